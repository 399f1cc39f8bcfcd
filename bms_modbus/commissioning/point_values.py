"""Choosing a gateway's points, and putting their values into words."""

import fnmatch
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bms_modbus.battery.snapshot import Value
from bms_modbus.commissioning.connecting import Reached
from bms_modbus.commissioning.point_numbers import find_point
from bms_modbus.errors import InputError, UserError, printable, quoted
from bms_modbus.modbus.client import RefusedError
from bms_modbus.registers.points import Point, RegisterMap
from bms_modbus.registers.refusal import Code
from bms_modbus.registers.sources import family_of
from bms_modbus.registers.typed_values import value_in_words
from bms_modbus.registers.values import Values

Found = Value | RefusedError | None

_BRIEF_FAMILIES = ("pack", "cell", "event")
_BRIEF_SOURCES = ("gateway.link", "gateway.link_fault", "gateway.data_age")


@dataclass(frozen=True)
class Shown:
    battery: Reached
    values: dict[Point, Found]
    failure: str  # empty if all that was asked for was served

    def plain(self) -> dict[str, Value | None]:
        return {p.name: None if isinstance(v, RefusedError) else v for p, v in self.values.items()}


class Selection:
    """A point asked for by name is always shown; the others only where they have a value."""

    def __init__(self, battery: Reached, words: Sequence[str], *, brief: bool) -> None:
        self._battery, register_map = battery, battery.register_map
        self._named: set[Point] = set()
        self._points: list[Point] = []
        for word in words:
            if "*" in word or "?" in word:
                self._points += _matching(register_map, word)
            else:
                self._points.append(find_point(register_map, word))
                self._named.add(self._points[-1])
        if not words:
            everything = list(register_map.points)
            self._points = (brief and list(filter(_is_brief, everything))) or everything
        self._canary = list(register_map.by_source.get("pack.cells", ())[:1])

    def read_or_explain(self) -> Shown:
        """Outlasts a restart of the gateway, and shows no old value meanwhile."""
        try:
            return self.read()
        except UserError as error:
            return Shown(self._battery, {}, str(error))

    def read(self) -> Shown:
        remote, points, failure = self._battery.remote, self._points, ""
        # With the whole BMS stale, finding that out for thousands of points would take seconds.
        for found in remote.read(self._canary if len(points) > len(self._named) else ()).values():
            if isinstance(found, RefusedError) and found.code == Code.NO_RESPONSE:
                points = [p for p in points if p in self._named or not _is_from_bms(p)]
                failure = str(found)
        values = remote.read(points)
        shown = {p: values[p] for p in points if p in self._named or values[p] not in (None, "")}
        refusals = (f"{p.name}: {v}" for p, v in shown.items() if isinstance(v, RefusedError))
        return Shown(self._battery, shown, failure or next(refusals, ""))


def _matching(register_map: RegisterMap, pattern: str) -> list[Point]:
    points = [point for point in register_map.points if fnmatch.fnmatchcase(point.name, pattern)]
    if not points:
        raise InputError(f"no point matches {quoted(pattern)}; `bms-modbus registers` lists them")
    return points


def _is_from_bms(point: Point) -> bool:
    return any(map(Values().is_stale, point.sources))


def _family(point: Point) -> str:
    return family_of(next(iter(point.sources), ""))


def _is_brief(point: Point) -> bool:
    return point.source in _BRIEF_SOURCES or _family(point) in _BRIEF_FAMILIES


def in_words(point: Point, value: Found) -> str:
    if isinstance(value, RefusedError):
        return "stale" if value.code == Code.NO_RESPONSE else f"exception {value.code:02X}"
    return value_in_words(point, value)


def as_rows(results: Sequence[Shown]) -> list[tuple[str, str, bool]]:
    """Each point's name, its value in words, and whether the gateway refused to give it."""
    return [
        (shown.battery.named(printable(p.name)), in_words(p, v), isinstance(v, RefusedError))
        for shown in results
        for p, v in shown.values.items()
    ]


def as_lines(results: Sequence[Shown]) -> Iterator[str]:
    rows = as_rows(results)
    width = max((len(name) for name, _, _ in rows), default=0)
    for name, text, _ in rows:
        yield f"{name:{width}}  {text}"


def as_json_text(results: Sequence[Shown]) -> str:
    """One object of values by name. Several batteries each get one, under their own name."""
    by_battery = {shown.battery.name: shown.plain() for shown in results}
    return json.dumps(by_battery if len(results) > 1 else results[0].plain())


def failures(results: Sequence[Shown]) -> list[str]:
    return [shown.battery.named(printable(shown.failure)) for shown in results if shown.failure]
