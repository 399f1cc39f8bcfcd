"""The names that a map may take its values from."""

import re

from bms_modbus.battery.alarms import Kind
from bms_modbus.errors import did_you_mean, quoted
from bms_modbus.registers.coding import Rounding

CLEAR_LATCHED = "gateway.clear_latched"
CELL_TEMPERATURES = tuple(f"pack.cell_temperature_{name}" for name in ("min", "max", "mean"))
# A pack's requests to be charged: each source, and the variable of the BMS that it comes from.
CHARGE_REQUESTS = {f"pack.{key}": key for key in ("charge_now", "full_charge_wanted")}
# While stale these read 0. A master would take an old value, or the marker, for leave to go on.
NEVER_HELD = frozenset(
    name.format(way)
    for way in ("charge", "discharge")
    for name in (
        *("limit.{}_current", "limit.{}_allowed", "limit.{}_rule"),
        *("data.i_{}_limit", "data.{}_allowed"),
    )
).union(CHARGE_REQUESTS)

_KINDS = " ".join(kind.name.lower() for kind in Kind)
_ALARMS = f"{_KINDS} hot_to_charge hot_to_discharge cold_to_charge cold_to_discharge"
_NAMES = {
    "gateway": "link offline link_fault data_valid stale_parts heartbeat data_age last_write polls "
    "requests timeouts bad_replies outages writes failed_writes uptime seconds any_latched "
    "clear_latched unit name driver version",
    "rating": "capacity_ah energy_wh max_charge_w max_discharge_w manufacturer model serial "
    "firmware",
    "pack": "modules cells voltage current power cell_min cell_max cell_mean cell_spread "
    "cell_min_number cell_max_number temperature_min temperature_max active_events any_event "
    "state alarm_state dod soc alarms warnings switches charge_possible discharge_possible "
    "soh capacity_ah remaining_ah cycles charge_now full_charge_wanted "
    "cell_temperature_min cell_temperature_max cell_temperature_mean mosfet_temperature",
    "limit": "charge_voltage discharge_voltage charge_current discharge_current charge_rule "
    "discharge_rule charge_allowed discharge_allowed",
    "bank": "packs fresh_packs missing_packs blocking_charge blocking_discharge",
    "alarm": _ALARMS,
    "warning": _ALARMS,
    "shutdown": _KINDS,
    "module.{m}": "cells temperature current voltage cell_min cell_max cell.{c}.voltage",
    "cell.{n}": "voltage",
    "estimate": "state soc soc_uncertainty soc_source network_soc "
    "remaining_ah remaining_wh time_to_empty "
    "time_to_full ah_in ah_out wh_in wh_out ah_in_since_start ah_out_since_start "
    "wh_in_since_start wh_out_since_start rated_capacity capacity soh soh_uncertainty health_low "
    "worst_cell worst_resistance mean_resistance cell.{n}.resistance",
}
SOURCES = [f"{family}.{name}" for family, names in _NAMES.items() for name in names.split()]
# Their keys are the BMS's own: all that follows the first dot.
KEYED_FAMILIES = ("config", "data", "event", "latched")

_INDEX = re.compile(r"(?<=\.)(\{\w\}|[0-9]+)(?=\.)")
_BY_SHAPE = {_INDEX.sub("#", name): name for name in SOURCES}
_EVERYDAY = {"volts": "voltage", "amps": "current", "watts": "power"}
_EVERYDAY |= dict.fromkeys(("temp", "temperature"), "temperature_max")


def family_of(source: str) -> str:
    return source.partition(".")[0]


def is_never_stale(source: str) -> bool:
    """Whether the gateway knows it without a fresh answer from the BMS."""
    counts = ("bank.packs", "bank.fresh_packs", "bank.missing_packs")
    return source in counts or family_of(source) in ("gateway", "rating", "latched")


def safe_rounding(source: str, scale: float) -> Rounding:
    """A coarse step must not allow more than a limit does."""
    if not (source.startswith("limit.") and source.endswith(("_current", "_voltage"))):
        return "nearest"
    return "up" if (source == "limit.discharge_voltage") == (scale > 0) else "down"


def check_source(source: str) -> None:
    family, _, key = source.partition(".")
    if family in KEYED_FAMILIES and key:
        return
    if _INDEX.sub("#", source) not in _BY_SHAPE or "{" in source or "#" in source:
        choices = [*SOURCES, *(f"{name}.{key or 'KEY'}" for name in KEYED_FAMILIES)]
        mend = did_you_mean(source, choices, "docs/reference/maps.md lists the sources")
        if (meant := _in_everyday_words(source)) in SOURCES:
            mend = f"; did you mean {meant!r}?"
        if source in SOURCES:
            mend = "; put a number for each variable, or define it under `repeat`"
        raise ValueError(f"unknown source {quoted(source)}{mend}")
    if any(index.startswith("0") for index in _INDEX.findall(source)):
        raise ValueError(f"{quoted(source)}: modules and cells count from 1, with no leading zero")


def _in_everyday_words(source: str) -> str:
    """The pack's source that is meant by such as `amps`, `pack.temp` or `SOC`."""
    word = source.lower().removeprefix("pack.")
    return f"pack.{_EVERYDAY.get(word, word)}"
