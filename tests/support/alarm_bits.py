"""Where each protocol's description has its alarms, and replies with one of them set.

A simulated device takes its bits from its driver's table, so it cannot show a mistake in that
table. Nothing here uses a driver's code.
"""

import json
import zlib

_VOLTAGES = ("cell_overvoltage", "cell_undervoltage", "pack_overvoltage", "pack_undervoltage")
_CURRENTS = ("charge_overcurrent", "discharge_overcurrent")
_CHARGING = ("charge_overtemperature", "charge_undertemperature")
_DISCHARGING = ("discharge_overtemperature", "discharge_undertemperature")
_MOSFETS = ("charge_mosfet_fault", "discharge_mosfet_fault")
_AMBIENT = ("ambient_overtemperature", "ambient_undertemperature")


def _from(first, *events):
    return {event: bit for bit, event in enumerate(events, first) if event}


def _pairs(*events):
    return [event + suffix for event in events for suffix in ("_warning", "")]


# The bit of each event. In a status of several bytes, bit 8 is the lowest of the second byte.
BITS = {
    "tul": _from(0, "Cell connection", "FET O.T.P", "CHG O.C.P", "PCB O.T.P", "Max cell V delta"),
    "jbd": _from(0, *_VOLTAGES, *_CHARGING, *_DISCHARGING, *_CURRENTS, "short_circuit")
    | _from(11, "frontend_fault", "", *_MOSFETS),
    "jk": _from(0, "low_capacity", "mosfet_overtemperature", *_VOLTAGES[:2], "overtemperature")
    | _from(5, *_CURRENTS, "cell_imbalance", "box_overtemperature", "undertemperature"),
    "jkpb": _from(0, "wire_resistance", "mosfet_overtemperature", "cell_count_mismatch")
    | _from(3, "current_sensor_fault", *_VOLTAGES[::2], _CURRENTS[0], "charge_short_circuit")
    | _from(8, *_CHARGING, "internal_link_fault", *_VOLTAGES[1::2], _CURRENTS[1], "short_circuit")
    | _from(15, _DISCHARGING[0], *_MOSFETS),
    # Without the trip of charge overcurrent, which counts as both while the pack discharges.
    "daly": _from(0, *_pairs(*_VOLTAGES, *_CHARGING, *_DISCHARGING), "charge_overcurrent_warning")
    | _from(18, *_pairs(_CURRENTS[1], "high_capacity", "low_capacity", "cell_imbalance")),
    "pace": _from(0, *_VOLTAGES, *_CURRENTS, "short_circuit")
    | _from(8, _CHARGING[0], _DISCHARGING[0], _CHARGING[1], _DISCHARGING[1])
    | _from(12, "mosfet_overtemperature", *_AMBIENT),
    "pylon": _from(0, "pack_overvoltage", "cell_undervoltage", _CURRENTS[0], "", _CURRENTS[1])
    | _from(5, _DISCHARGING[0], _CHARGING[0], "pack_undervoltage"),
    "seplos": _from(8, *_pairs(*_VOLTAGES, *_CHARGING, *_DISCHARGING, *_AMBIENT))
    | _from(32, *_pairs(*_CURRENTS)),
}
# Which of the bytes behind the levels of a reply to 44 hold alarms.
_STATUS = {"pace": (0, 1, 4, 7, 8), "pylon": (0,), "seplos": range(6)}


def with_alarm(driver, kind, reply, event):
    """The reply to a request of this kind. If it tells of alarms, this is the only one."""
    bits = 1 << BITS[driver][event]
    if (driver, kind) == ("tul", "events"):
        return tul_reply([{"k": key, "v": "err" * (key == event)} for key in BITS[driver]])
    if (driver, kind) == ("jbd", "basic"):
        held_off = int.from_bytes(reply[20:22]) & 1 << 12
        covered = reply[2:20] + (bits | held_off).to_bytes(2) + reply[22:-3]
        return reply[:2] + covered + (-sum(covered) % 65536).to_bytes(2) + reply[-1:]
    if (driver, kind) == ("jk", "all"):
        at = 13 + reply[12] + 31  # behind the cells, tags 80 to 8A, and its own tag 8B
        covered = reply[:at] + bits.to_bytes(2) + reply[at + 2 : -4]
        return covered + (sum(covered) % 65536).to_bytes(4)
    if (driver, kind) == ("jkpb", "status"):
        return _summed(reply[:166] + bits.to_bytes(4, "little") + reply[170:299]) + reply[300:]
    if (driver, kind) == ("daly", "alarms"):
        held_off = int.from_bytes(reply[4:12], "little") & 1 << 52
        return _summed(reply[:4] + (bits | held_off).to_bytes(8, "little"))
    if driver in _STATUS and kind == "status":
        return _ascii_status(reply, bits, _STATUS[driver])
    return reply


def tul_reply(entries):
    payload = b"\x01" + json.dumps(entries).encode()
    return b"\xbc" + len(payload).to_bytes(2, "little") + payload + zlib.crc32(payload).to_bytes(4)


def _summed(covered):
    return covered + bytes([sum(covered) % 256])


def _ascii_status(reply, bits, alarm_bytes):
    info = bytearray.fromhex(reply[13:-5].decode())
    cells = info[2]
    levels_end = 4 + cells + info[3 + cells]
    info[levels_end : levels_end + 2] = bytes(2)  # no level of the current or the pack's voltage
    for index in alarm_bytes:
        info[levels_end + 3 + index] = bits >> 8 * index & 0xFF
    text = reply[1:13] + info.hex().upper().encode()
    return b"~%b%04X\r" % (text, -sum(text) % 65536)
