"""The status record. No I/O. One that makes no sense raises ValueError."""

import struct
from collections.abc import Mapping

from bms_modbus.battery.alarms import Flow, Kind, alarm, warning
from bms_modbus.battery.pack import check_cells
from bms_modbus.battery.snapshot import ModuleData, Reading, Value

CELLS = struct.Struct("<6x32H")
# Offsets. The fields are in mV, mA, mAh, 0.1 °C, s and %.
FIELDS = {
    name: (offset, struct.Struct(f"<{layout}"))
    for name, offset, layout in (
        ("cells_present", 70, "I"),
        ("c_mosfet", 144, "h"),
        ("bad_wires", 146, "I"),
        ("voltage", 150, "I"),
        ("current", 158, "i"),
        ("c_probe_1", 162, "h"),
        ("c_probe_2", 164, "h"),
        ("alarms", 166, "I"),
        ("i_balance", 170, "h"),
        ("balancing", 172, "B"),
        ("soc", 173, "B"),
        ("a_rem", 174, "i"),
        ("a_full", 178, "I"),
        ("cycles", 182, "I"),
        ("a_throughput", 186, "I"),
        ("soh", 190, "B"),
        ("t_running", 194, "I"),
        ("charge_mosfet_on", 198, "B"),
        ("discharge_mosfet_on", 199, "B"),
        ("sensors_present", 214, "B"),
        ("heating", 215, "B"),
        ("i_heater", 236, "H"),
        ("c_mosfet_again", 254, "h"),
        ("c_probe_3", 256, "h"),
        ("c_probe_4", 258, "h"),
    )
}
SENSOR_BITS = {"c_mosfet": 0, "c_probe_1": 1, "c_probe_2": 2, "c_probe_3": 4, "c_probe_4": 5}

# The alarm bits of each event, and what it means.
EVENTS = {
    "wire_resistance": (1 << 0, warning(Kind.SENSOR)),
    "mosfet_overtemperature": (1 << 1, alarm(Kind.HOT)),
    "cell_count_mismatch": (1 << 2, alarm(Kind.SENSOR)),
    "current_sensor_fault": (1 << 3, alarm(Kind.SENSOR)),
    "cell_overvoltage": (1 << 4, alarm(Kind.OVERVOLTAGE)),
    "pack_overvoltage": (1 << 5, alarm(Kind.OVERVOLTAGE)),
    "charge_overcurrent": (1 << 6, alarm(Kind.CHARGE_OVERCURRENT)),
    "charge_short_circuit": (1 << 7, alarm(Kind.CHARGE_OVERCURRENT)),
    "charge_overtemperature": (1 << 8, alarm(Kind.HOT, Flow.CHARGE)),
    "charge_undertemperature": (1 << 9, alarm(Kind.COLD, Flow.CHARGE)),
    "internal_link_fault": (1 << 10, alarm(Kind.OTHER)),
    "cell_undervoltage": (1 << 11, alarm(Kind.UNDERVOLTAGE)),
    "pack_undervoltage": (1 << 12, alarm(Kind.UNDERVOLTAGE)),
    "discharge_overcurrent": (1 << 13 | 1 << 25 | 1 << 26, alarm(Kind.DISCHARGE_OVERCURRENT)),
    "short_circuit": (1 << 14 | 1 << 24, alarm(Kind.DISCHARGE_OVERCURRENT)),
    "discharge_overtemperature": (1 << 15, alarm(Kind.HOT, Flow.DISCHARGE)),
    "charge_mosfet_fault": (1 << 16, alarm(Kind.SWITCH)),
    "discharge_mosfet_fault": (1 << 17, alarm(Kind.SWITCH)),
    "gps_missing": (1 << 18, warning(Kind.OTHER)),
    "discharge_start_failed": (1 << 20, alarm(Kind.SWITCH, Flow.DISCHARGE)),
    "overtemperature": (1 << 21, alarm(Kind.HOT)),
    "probe_fault": (1 << 22, alarm(Kind.SENSOR)),
    "limiter_fault": (1 << 23, alarm(Kind.OTHER)),
    "discharge_undertemperature": (1 << 27, alarm(Kind.COLD, Flow.DISCHARGE)),
    "unknown_protection": (0b111 << 29, alarm(Kind.OTHER)),
}
NOTICES = {"password_reminder": 1 << 19, "remote_lock": 1 << 28}  # alarm bits that are no fault

# Boards add up their cells to within 10 mV, so an error in the high byte of any one shows.
_MOST_MILLIVOLTS_APART = 200
_LEAST_MILLIVOLTS = 1000  # for a whole pack; far below it, the margin would let anything add up
_MEASURABLE = range(-1000, 2001)  # a missing probe reads -200 °C
_NEAR_FREEZING = 100
_SWITCHES = ("charge_mosfet_on", "discharge_mosfet_on")
_IN_THOUSANDTHS = ("i_balance", "i_heater", "a_full", "a_throughput")


def decode(record: bytes) -> Reading:
    raw = {name: field.unpack_from(record, offset)[0] for name, (offset, field) in FIELDS.items()}
    if any(raw[key] > 1 for key in _SWITCHES):
        raise ValueError("the status record has a MOSFET neither on nor off")
    cells, temperatures, alarms = _cells(record, raw), _temperatures(raw), raw["alarms"]
    data: dict[str, Value] = {
        **temperatures,
        **{key: bool(raw[key]) for key in (*_SWITCHES, "balancing", "heating")},
        **{key: raw[key] for key in ("cycles", "t_running", "bad_wires")},
        **{key: raw[key] / 1000 for key in _IN_THOUSANDTHS},
        **{key: bool(alarms & mask) for key, mask in NOTICES.items()},
        "a_rem": max(raw["a_rem"], 0) / 1000,
        "probes": len(temperatures.keys() - {"c_mosfet"}),
        "alarm_bits": alarms & 0xFFFF,
        "all_alarm_bits": alarms,
    }
    if raw["soh"] <= 100:
        data["soh"] = float(raw["soh"])
    module = ModuleData(raw["current"] / 1000, tuple(temperatures.values()), raw["voltage"] / 1000)
    return Reading(
        cells={0: cells},
        modules={0: module},
        events={key: bool(alarms & mask) for key, (mask, _) in EVENTS.items()},
        data=data,
        soc=float(raw["soc"]) if raw["soc"] <= 100 else None,
        connected=any(raw[key] for key in _SWITCHES),
    )


def _cells(record: bytes, raw: Mapping[str, int]) -> tuple[float, ...]:
    present, slots = raw["cells_present"], CELLS.unpack_from(record)
    millivolts = [each for slot, each in enumerate(slots) if present >> slot & 1]
    if abs(sum(millivolts) - raw["voltage"]) > _MOST_MILLIVOLTS_APART:
        raise ValueError("the cells do not add up to the pack's voltage")
    cells = tuple([each / 1000 for each in millivolts])
    check_cells(cells, raw["voltage"] / 1000)
    if raw["voltage"] < _LEAST_MILLIVOLTS:
        raise ValueError("the cells have next to no voltage")
    return cells


def _temperatures(raw: Mapping[str, int]) -> dict[str, float]:
    present = raw["sensors_present"] or 0xFF  # no board is without any sensor
    keys = [k for k, bit in SENSOR_BITS.items() if present >> bit & 1 and raw[k] in _MEASURABLE]
    if _lacks_last_probes(raw):
        keys = [key for key in keys if key not in ("c_probe_3", "c_probe_4")]
    return {key: raw[key] / 10 for key in keys}


def _lacks_last_probes(raw: Mapping[str, int]) -> bool:
    """Firmware 11 sends 0 for both. So does a board that has them, as a frost sets in."""
    is_cold = min(abs(raw["c_probe_1"]), abs(raw["c_probe_2"])) <= _NEAR_FREEZING
    # Firmware 11 also sends 0 as the repeated MOSFET temperature, so a match at 0 °C proves little.
    is_telling = raw["c_mosfet"] != 0 or raw["c_probe_1"] == raw["c_probe_2"] == 0
    could_be_true = is_cold and is_telling and raw["c_mosfet_again"] == raw["c_mosfet"]
    return raw["c_probe_3"] == raw["c_probe_4"] == 0 and not could_be_true
