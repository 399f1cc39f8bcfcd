"""The first tab of a unit: its figures, limits, estimates, cells and events."""

from collections.abc import Iterable, Iterator
from typing import Any

from bms_modbus.battery.limits.limit import Rule
from bms_modbus.errors import printable
from bms_modbus.estimate.sources import CELL_RESISTANCE
from bms_modbus.gateway.unit import HOW_TO_RELEASE, Unit
from bms_modbus.web.last_seen import SUMMARY, LastSeen
from bms_modbus.web.views.events import event_list


def overview(watch: LastSeen) -> dict[str, Any]:
    return {
        "summary": watch.figures(SUMMARY),
        "limits": list(_limits(watch)),
        "modules": list(_modules(watch)),
        "events": event_list(watch),
    }


def _limits(watch: LastSeen) -> Iterator[dict[str, Any]]:
    """Never the last that is known: with no fresh data, every output allows no current."""
    unit = watch.battery
    for way in ("charge", "discharge"):
        source, known = f"limit.{way}_current", unit.values.known
        was_there = unit.has_limits or source in watch.last_valid.known
        if source in known or (was_there and unit.values.is_stale(source)):
            rule = Rule(int(known.get(f"limit.{way}_rule", Rule.NO_DATA)))
            yield {
                "way": way,
                "amps": known.get(source, 0),
                "volts": known.get(f"limit.{way}_voltage"),
                "reason": " ".join(_reasons(unit, rule)),
            }


def _reasons(unit: Unit, rule: Rule) -> Iterator[str]:
    yield rule.sentence
    # The limits are also stale while a BMS that has limits of its own does not tell them.
    if rule in (Rule.LAST_KNOWN, Rule.NO_DATA) and (held := unit.last_known):
        yield f"Last known: {printable(held)}. If that will not return, {HOW_TO_RELEASE}."
    if released := unit.released:
        yield f"Released by coil 500, and not taken into account: {printable(released)}."


def _modules(watch: LastSeen) -> Iterator[dict[str, Any]]:
    unit, before = watch.battery, 0
    snapshot = unit.snapshot
    is_current = snapshot.layout == watch.layout
    for index, module in enumerate(watch.modules):
        pack = unit.members[index] if unit.members else None
        yield {
            "name": pack and pack.name,
            "count": module.count,
            "cellsStale": not is_current or snapshot.cells[index] is None,
            "dataStale": not is_current or snapshot.modules[index] is None,
            "temperature": max(module.data.temperatures, default=None) if module.data else None,
            "cells": _millivolts(module.cells),
            "lowest": _millivolts(module.lowest),
            "highest": _millivolts(module.highest),
            "microohms": _microohms(pack or unit, 0 if pack else before, module.count),
        }
        before += module.count


def _millivolts(volts: Iterable[float]) -> list[int]:
    """Integers are also much quicker to encode than floats."""
    return [round(value * 1000) for value in volts]


def _microohms(unit: Unit, before: int, count: int) -> list[int | None]:
    known = unit.values.known
    if "estimate.mean_resistance" not in known:
        return []
    found = (known.get(CELL_RESISTANCE.format(n=before + cell + 1)) for cell in range(count))
    return [None if ohms is None else round(float(ohms) * 1e6) for ohms in found]
