"""The data of the replies 90 to 97. No I/O. Nonsense raises ValueError.

Bytes that a reply does not define hold pieces of earlier replies, and are never looked at.
"""

import struct
from collections.abc import Iterable
from dataclasses import dataclass

from bms_modbus.battery.snapshot import Value

NO_CURRENT, ZERO_DEGREES = 30000, 40
MOST_CELLS, MOST_PROBES = 48, 21
CELLS_A_FRAME, PROBES_A_FRAME = 3, 7
_FLOW = {0: 0, 1: 1, 2: -1}
_NO_PROBE = (0x00, 0xFF)
# A cell whose sense wire is loose reads 5 V.
_MOST_CELL_VOLTS = 5.5


@dataclass(frozen=True)
class Counts:
    cells: int
    probes: int
    cycles: int


@dataclass(frozen=True)
class Totals:
    voltage: float
    raw_current: float  # in A; which way is positive depends on the board
    soc: float | None


@dataclass(frozen=True)
class Status:
    flow: int  # 1 charging, -1 discharging, 0 idle
    conducts: dict[str, bool]  # by the key of each MOSFET's switch
    a_rem: float


def counts(data: bytes) -> Counts:
    found = Counts(*struct.unpack(">BB3xHx", data))
    if not 1 <= found.cells <= MOST_CELLS or found.probes > MOST_PROBES:
        raise ValueError(f"no board has {found.cells} cells and {found.probes} probes")
    return found


def totals(data: bytes, cell_count: int) -> Totals:
    decivolts, current, permille = struct.unpack(">H2xHH", data)
    if not 0 < decivolts / 10 <= cell_count * _MOST_CELL_VOLTS:
        raise ValueError(f"{cell_count} cells cannot have {decivolts / 10:g} V")
    if current in (0, 0xFFFF):
        raise ValueError("the current is blank")
    soc = permille / 10 if permille <= 1000 else None
    return Totals(decivolts / 10, (current - NO_CURRENT) / 10, soc)


def status(data: bytes) -> Status:
    state, charge, discharge, milliamp_hours = struct.unpack(">BBBxI", data)
    if state not in _FLOW or max(charge, discharge) > 1:
        raise ValueError("the state of the MOSFETs makes no sense")
    conducts = {"charge_mosfet": bool(charge), "discharge_mosfet": bool(discharge)}
    return Status(_FLOW[state], conducts, milliamp_hours / 1000)


def cells(run: bytes, count: int) -> tuple[float, ...]:
    millivolts = [each for three in struct.iter_unpack(">3Hx", run) for each in three]
    return tuple(each / 1000 for each in millivolts[:count])


def probes(run: bytes, count: int) -> dict[str, float]:
    return dict(_working(enumerate(run, 1), count))


def extreme_probes(data: bytes, count: int) -> list[tuple[str, float]]:
    """The hottest and the coldest reading with their keys. Both may be of the same probe."""
    return _working([(data[1], data[0]), (data[3], data[2])], count)


def _working(numbered: Iterable[tuple[int, int]], count: int) -> list[tuple[str, float]]:
    return [
        (f"c_probe_{number}", float(raw - ZERO_DEGREES))
        for number, raw in sorted(numbered)
        if 1 <= number <= count and raw not in _NO_PROBE
    ]


def balancing(data: bytes, cell_count: int) -> dict[str, Value]:
    flags = int.from_bytes(data[:6], "little") % (1 << cell_count)
    return {"balancing": bool(flags), "balancing_cells": flags & 0xFFFF_FFFF}
