"""Figures for the whole pack. Each is None when a value that it needs is stale."""

from collections.abc import Sequence
from enum import IntEnum

from bms_modbus.battery.alarms import NOTICE, Flow, Kind, warning
from bms_modbus.battery.snapshot import Snapshot, Wiring


class State(IntEnum):
    DISCONNECTED = 0
    CONNECTED = 1
    FAULT = 2


def pack_state(snapshot: Snapshot) -> State | None:
    """None also where no event is active and the BMS does not tell of its switches."""
    # Every full charge comes with warnings of high voltage, and a fault would stop an inverter.
    is_harmless = snapshot.alarms and snapshot.alarms <= {warning(Kind.OVERVOLTAGE), NOTICE}
    if any(snapshot.events.values()) and not is_harmless:
        return State.FAULT
    return None if snapshot.connected is None else State(snapshot.connected)


def alarm_state(snapshot: Snapshot) -> State | None:
    """Like `pack_state`, but only an alarm is a fault. A warning is not."""
    if not all(alarm.is_warning for alarm in snapshot.alarms):
        return State.FAULT
    return None if snapshot.connected is None else State(snapshot.connected)


def possible_flow(snapshot: Snapshot) -> Flow | None:
    """Which way the BMS's switches let current through. None if it does not tell."""
    charge, discharge = map(snapshot.data.get, ("charge_mosfet_on", "discharge_mosfet_on"))
    if charge is None or discharge is None:
        charge = discharge = snapshot.connected
    return None if charge is None else Flow(bool(charge) | bool(discharge) << 1)


def in_series(layout: tuple[int, ...], wiring: Wiring) -> float:
    return sum(layout) / (len(layout) if wiring == "parallel" else 1)


def module_voltage(snapshot: Snapshot, index: int) -> float | None:
    module, cells = snapshot.modules[index], snapshot.cells[index]
    if module and module.voltage is not None:
        return module.voltage
    return None if cells is None else sum(cells)


def pack_voltage(snapshot: Snapshot, wiring: Wiring) -> float | None:
    voltages = [module_voltage(snapshot, index) for index in range(len(snapshot.layout))]
    return _combine(voltages, add=wiring == "series")


def pack_current(snapshot: Snapshot, wiring: Wiring) -> float | None:
    currents = [module.current if module else None for module in snapshot.modules]
    return _combine(currents, add=wiring == "parallel")


def all_cells(snapshot: Snapshot) -> list[float] | None:
    """Every cell's voltage, in the order of their numbers."""
    if not snapshot.layout or None in snapshot.cells:
        return None
    return [voltage for cells in snapshot.cells for voltage in cells or ()]


def all_temperatures(snapshot: Snapshot) -> list[float] | None:
    if not snapshot.layout or not all(snapshot.modules):
        return None
    return [degrees for module in snapshot.modules if module for degrees in module.temperatures]


def check_cells(cells: Sequence[float], voltage: float) -> None:
    """Raises ValueError unless the cells add up to the voltage measured across them all.

    Weak checksums, misread layouts and blank records all show here. The margin covers a step in
    the load between two replies, and is well below one cell in 24.
    """
    if not any(cells):
        raise ValueError("the record has no cell with a voltage")
    if abs(sum(cells) - voltage) > 0.1 + 0.03 * voltage:
        raise ValueError(f"the cells add up to {sum(cells):.2f} V, and the pack has {voltage:g} V")


def _combine(values: Sequence[float | None], *, add: bool) -> float | None:
    """Their sum, or else their mean: each module then measures the same quantity."""
    known = [value for value in values if value is not None]
    if not known or len(known) < len(values):
        return None
    return sum(known) if add else sum(known) / len(known)
