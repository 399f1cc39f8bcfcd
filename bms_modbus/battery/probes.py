"""Which of a pack's temperatures are those of its cells, of its board and of the air. No I/O.

A module lists the temperatures of all its working probes. A driver says where a probe sits by
reporting the same temperature as a variable too, under one of the keys below.
"""

from bms_modbus.battery import pack
from bms_modbus.battery.snapshot import Snapshot

NUMBERED = "c_probe_"  # and a number: a probe on the cells
AMBIENT = "c_ambient"
_MOSFET = ("c_mosfet", "c-t")
NOT_ON_CELLS = ("c_mosfet", "c_pcb", AMBIENT)
# TUL spells its keys with -, and does not list these among the temperatures of a module.
ON_THE_BOARD = (*_MOSFET, "c_pcb", "c-afe", "c-r")


def cell_temperatures(snapshot: Snapshot) -> list[float] | None:
    """The temperatures of all probes that are not known to sit elsewhere. None while stale."""
    if (temperatures := pack.all_temperatures(snapshot)) is None:
        return None
    for key in NOT_ON_CELLS:
        if key in snapshot.data and snapshot.data[key] in temperatures:
            temperatures.remove(float(snapshot.data[key]))
    return temperatures


def mosfet_temperature(snapshot: Snapshot) -> float | None:
    """None if the BMS has no such probe, or if its reading is stale."""
    readings = (snapshot.data.get(key, "") for key in _MOSFET)
    return next((degrees for degrees in readings if not isinstance(degrees, str)), None)
