"""What the numeric sources measure, and the units that people write for them."""

import math
import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Quantity:
    unit: str
    # Values that even a small battery reaches. A larger one shows what it needs by saturating.
    low: float
    high: float
    coarsest: float  # the largest step that still tells something
    usual: float  # the scale to propose


_CELL = r"(module\.\d+\.)?cell\.\d+\.voltage|(pack|module\.\d+)\.cell_(min|max|mean)"
# Of a BMS's own keys, only those whose unit the shipped drivers fix.
_CELL_KEYS = r"config\.v_cell_(ov|uv|nominal)(_release|_hardware)?"
_AMP_KEYS = r"data\.i_batt"
_DEGREE_KEYS = r"data\.c_(batt|mosfet|probe_\d+)|config\.c_cell_ut(_charge)?(_release)?"
_QUANTITIES = {
    f"{_CELL}|{_CELL_KEYS}": Quantity("V", 3, 3.65, 0.1, 0.001),
    r"pack\.cell_spread": Quantity("V", 0, 0.2, 0.01, 0.001),
    r"(pack|module\.\d+)\.voltage|limit\..*_voltage": Quantity("V", 12, 15, 1, 0.01),
    rf"(pack|module\.\d+)\.current|{_AMP_KEYS}": Quantity("A", -10, 10, 1, 0.1),
    r"limit\..*_current": Quantity("A", 0, 10, 1, 0.1),
    r"pack\.(capacity|remaining)_ah": Quantity("Ah", 1, 7, 1, 0.1),
    r"pack\.power": Quantity("W", -100, 100, 1000, 1),
    rf"(pack|module\.\d+)\.temperature(_min|_max)?|{_DEGREE_KEYS}": Quantity("°C", -10, 60, 1, 0.1),
    r"pack\.(cell_temperature_(min|max|mean)|mosfet_temperature)": Quantity("°C", -10, 60, 1, 0.1),
    r"(pack|estimate)\.(soc|dod|soh)(_uncertainty)?": Quantity("%", 0, 100, 1, 0.1),
    r"estimate\.(ah_in|ah_out)": Quantity("Ah", 0, 100, 1000, 1),
    r"estimate\.(remaining_ah|(rated_)?capacity)|rating\.capacity_ah": Quantity("Ah", 1, 7, 1, 0.1),
    r"estimate\.(remaining_wh|wh_in|wh_out)|rating\.energy_wh": Quantity("Wh", 1, 100, 1e6, 1),
    r"rating\.max_(dis)?charge_w": Quantity("W", 1, 100, 1000, 1),
    r"estimate\..*resistance": Quantity("ohm", 0, 0.005, 0.001, 0.00001),
    r"estimate\.time_to_.*|gateway\.(uptime|data_age)": Quantity("s", 0, 10, math.inf, 1),
}

_PREFIXES = {"": 1, "m": 0.001, "u": 1e-6, "μ": 1e-6, "k": 1000}
_SPELLINGS = {unit: unit for unit in ("V", "A", "W", "Ah", "Wh", "ohm", "s")} | {"Ω": "ohm"}
# By case-folded spelling: the unit of the sources, and how many of that one of these is.
_UNITS: dict[str, tuple[str, float]] = {
    f"{prefix}{spelling}".casefold(): (unit, factor)
    for prefix, factor in _PREFIXES.items()
    for spelling, unit in _SPELLINGS.items()
}
_UNITS |= {"min": ("s", 60), "h": ("s", 3600), "%": ("%", 1), "‰": ("%", 0.1), "°c": ("°C", 1)}
_MEGA = {"MW": ("W", 1e6), "MWh": ("Wh", 1e6)}

# The scale and offset that make a register count tenths of these.
OTHER_DEGREES = {"K": (0.1, -273.15), "°F": (0.0555556, -17.7778), "F": (0.0555556, -17.7778)}


def quantity_of(source: str) -> Quantity | None:
    source = source.replace("-", "_")
    return next((q for names, q in _QUANTITIES.items() if re.fullmatch(names, source)), None)


def parse_unit(text: str) -> tuple[str, float] | None:
    return _MEGA.get(text) or _UNITS.get(text.casefold())
