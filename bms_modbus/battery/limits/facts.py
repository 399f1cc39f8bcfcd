"""What the limits go by: each thing in a snapshot that can hold one down, as a named number.

A name always means the same thing, so that a fact can be missed when it is no longer reported.
The names are stored in the file of what is known, and appear in the log.
"""

import functools
import re
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import NamedTuple, TypeAlias

from bms_modbus.battery import pack, probes
from bms_modbus.battery.alarms import Flow
from bms_modbus.battery.snapshot import Part, Snapshot, Wiring

Facts: TypeAlias = Mapping[str, float]

FLOWS = {"charge": Flow.CHARGE, "discharge": Flow.DISCHARGE}
IN_SERIES, MEAN_CELL, HAS_CELL_PROBE = "cells_in_series", "mean_cell_voltage", "has_cell_probe"


class TripKeys(NamedTuple):
    """The settings of a BMS at which it stops the current in one direction."""

    cell: str
    pack: str
    current: str
    cold: tuple[str, ...]
    hot: tuple[str, ...]


_COLD, _HOT = ("c_cell_ut", "c_pcb_ut", "c_ambient_ut"), ("c_cell_ot", "c_ambient_ot")
TRIP_KEYS = {
    "charge": TripKeys(
        *("v_cell_ov", "v_pack_ov", "i_charge_max"),
        cold=("c_cell_ut_charge", *_COLD),
        hot=("c_cell_ot_charge", *_HOT),
    ),
    "discharge": TripKeys("v_cell_uv", "v_pack_uv", "i_out_max", _COLD, _HOT),
}
BOARD_TRIP = "c_pcb_ot"
TRIPS = frozenset(
    (BOARD_TRIP, *(key for own in TRIP_KEYS.values() for key in (*own[:3], *own.cold, *own.hot)))
)
_TRIP_SPELLINGS = {spelling: key for key in TRIPS for spelling in (key, key.replace("_", "-"))}

OWN_CURRENTS = frozenset(f"i_{way}_limit" for way in FLOWS)
OWN_VOLTAGES = frozenset(f"v_{way}_limit" for way in FLOWS)
OWN_LIMITS = OWN_CURRENTS | OWN_VOLTAGES | {f"{way}_allowed" for way in FLOWS}
# The facts that come from a BMS's variables, and can change at any moment.
VARIABLES = OWN_LIMITS | {*probes.ON_THE_BOARD, *(f"{way}_switch" for way in FLOWS)}

# Cells, and probes that have no name, are known only as a group: by their extremes and their count.
_CELLS, _PROBES = ("lowest_cell_of_", "highest_cell_of_"), ("coldest_of_", "hottest_of_")
_SERIES_OF = "in_series_of_"
_UNITS = {("c_", "c-", *_PROBES): " °C", ("v_", *_CELLS): " V", ("i_",): " A"}
_PROBE = re.compile(rf"({'|'.join((*_PROBES, probes.NUMBERED))})\d+|{probes.AMBIENT}")


def facts_in(snapshot: Snapshot, wiring: Wiring) -> dict[str, float]:
    """The facts that are fresh, also where a part of the snapshot is stale."""
    config, data = snapshot.config, snapshot.data
    found = [
        *((key, config[name]) for name, key in _TRIP_SPELLINGS.items() if name in config),
        *((key, data[key]) for key in VARIABLES if key in data),
        *_cells(snapshot, wiring),
        *_probes(snapshot),
        *_alarms_and_switches(snapshot),
    ]
    return {
        name: float(value)
        for name, value in found
        # A voltage limit of 0 is a field that the BMS leaves blank.
        if not isinstance(value, str) and (value > 0 or name not in OWN_VOLTAGES)
    }


def cell_voltages(facts: Facts) -> list[float]:
    """The lowest and the highest cell are among these."""
    return [volts for name, volts in facts.items() if name.startswith(_CELLS)]


def most_in_series(facts: Facts) -> float:
    """The number of cells in series, with those that are no longer reported."""
    return max(value for name, value in facts.items() if name.startswith((IN_SERIES, _SERIES_OF)))


def temperatures(facts: Facts) -> list[float]:
    """The coldest and the hottest probe, apart from those on the board, are among these."""
    return [degrees for name, degrees in facts.items() if is_probe(name)]


@functools.lru_cache(maxsize=1024)
def is_probe(name: str) -> bool:
    """Whether the fact is a temperature that is not measured on the board."""
    return _PROBE.fullmatch(name) is not None


def is_replaced(name: str, snapshot: Snapshot) -> bool:
    """Whether the fact is about a group, and at least as many of its kind are reported now."""
    if name.startswith((*_CELLS, _SERIES_OF)):
        count = sum(map(len, filter(None, snapshot.cells)))
    elif name.startswith(_PROBES):
        count = sum(len(module.temperatures) for module in snapshot.modules if module)
    else:
        return False
    size = name.rpartition("_")[2]
    return not size.isdecimal() or int(size) <= count  # a stored name may be anything


def in_words(facts: Facts) -> str:
    def unit(name: str) -> str:
        return next((own for starts, own in _UNITS.items() if name.startswith(starts)), "")

    return ", ".join(f"{name} ({value:g}{unit(name)})" for name, value in sorted(facts.items()))


def _cells(snapshot: Snapshot, wiring: Wiring) -> Iterator[tuple[str, float]]:
    if cells := list(chain.from_iterable(filter(None, snapshot.cells))):
        yield from _group(_CELLS, cells, len(cells))
        series = pack.in_series(snapshot.layout, wiring)
        yield IN_SERIES, series
        yield f"{_SERIES_OF}{len(cells)}", series
        if (voltage := pack.pack_voltage(snapshot, wiring)) is not None:
            yield MEAN_CELL, voltage / series


def _probes(snapshot: Snapshot) -> Iterator[tuple[str, float]]:
    modules = [module for module in snapshot.modules if module]
    nameless = [degrees for module in modules for degrees in module.temperatures]
    count = len(nameless)
    if not any(module.only_extremes for module in modules):
        for key, degrees in snapshot.data.items():
            if (key in probes.NOT_ON_CELLS or is_probe(key)) and not isinstance(degrees, str):
                yield key, degrees
                if degrees in nameless:
                    nameless.remove(degrees)
    if nameless:
        yield from _group(_PROBES, nameless, count)
    if (on_cells := probes.cell_temperatures(snapshot)) is not None:
        yield HAS_CELL_PROBE, bool(on_cells)


def _group(names: tuple[str, str], values: list[float], count: int) -> Iterator[tuple[str, float]]:
    yield f"{names[0]}{count}", min(values)
    yield f"{names[1]}{count}", max(values)


def _alarms_and_switches(snapshot: Snapshot) -> Iterator[tuple[str, float]]:
    possible = pack.possible_flow(snapshot)
    for way, flow in FLOWS.items():
        stops = any(flow in alarm.concerns and not alarm.is_warning for alarm in snapshot.alarms)
        if stops or not snapshot.stale & Part.EVENTS:
            yield f"{way}_alarm", stops
        if possible is not None:
            yield f"{way}_switch", flow in possible
