"""What is PACE's own in the shared frames. No I/O."""

import re

from bms_modbus.battery.alarms import Flow, Kind, alarm
from bms_modbus.battery.snapshot import Reading, Value
from bms_modbus.drivers.ascii_frames import events
from bms_modbus.drivers.ascii_frames.dialect import Dialect, stand_in
from bms_modbus.drivers.ascii_frames.fields import text, unpack
from bms_modbus.drivers.ascii_frames.framing import Frame
from bms_modbus.drivers.ascii_frames.records import Levels, Record, percent
from bms_modbus.drivers.pace.settings import SETTINGS, ZERO_CELSIUS

MODEL, SERIAL = 0xC1, 0xC2
MASTER = 1
_TEXT_SIZES = (20, 40)
_MODEL_NAME = re.compile(rb"P\d+S\d+A-")

_ELECTRICAL = (
    "cell_overvoltage",
    "cell_undervoltage",
    "pack_overvoltage",
    "pack_undervoltage",
    "charge_overcurrent",
    "discharge_overcurrent",
)
_THERMAL = (
    "charge_overtemperature",
    "discharge_overtemperature",
    "charge_undertemperature",
    "discharge_undertemperature",
)
_AMBIENT = ("ambient_overtemperature", "ambient_undertemperature")
_MOSFET = "mosfet_overtemperature"
BITS: events.Bits = {
    0: (*_ELECTRICAL, "short_circuit", "unknown_protection"),
    1: (*_THERMAL, _MOSFET, *_AMBIENT),
    2: ("", "", "", "", "reversed_polarity"),
    4: (
        *("charge_mosfet_fault", "discharge_mosfet_fault", "probe_fault", ""),
        *("cell_fault", "frontend_fault"),
    ),
    7: [f"{key}_warning" for key in _ELECTRICAL],
    8: (*(f"{key}_warning" for key in (*_THERMAL, *_AMBIENT, _MOSFET)), "low_capacity"),
}
# One vendor's text leaves that bit undefined, and the other calls it charger overvoltage.
ALARMS = events.alarms_of(BITS) | {"unknown_protection": alarm(Kind.OTHER, Flow.CHARGE)}


def measurements(record: Record) -> Reading:
    cycles, design = unpack(">HH", record.rest)
    # Only of six probes is it known which is which.
    named = ("c_mosfet", "c_ambient") if len(record.probes) == 6 else ()
    own_soc = record.rest[4:5]
    return record.reading(
        record.current / 100,
        record.voltage / 1000,
        record.degrees(ZERO_CELSIUS, (), named),
        own_soc[0] if own_soc and own_soc[0] <= 100 else percent(record.remaining, record.full),
        {
            "cycles": cycles,
            "a_rem": record.remaining / 100,
            "a_full": record.full / 100,
            "a_factory": design / 100,
        },
    )


def status(levels: Levels) -> Reading:
    charge, pack, discharge, flags = unpack(">BBB9s", levels.tail)
    active = events.set_in(BITS, flags) | events.raised_by(levels, charge, pack, discharge)
    data = {
        "fully_charged": bool(flags[1] & 0x80),
        "heater_on": bool(flags[2] & 0x80),
        "charge_held_off": bool(flags[3] & 0x02),
        "discharge_held_off": bool(flags[3] & 0x04),
        **events.balancing(flags[5:7]),
    }
    return events.status_reading(ALARMS, active, flags[2] & 0x02, flags[2] & 0x04, data)


def model(info: bytes) -> dict[str, Value]:
    name = text(info[:20])
    version = re.search(r"-(\d+\.\d+\w*)$", name)
    return {"model_name": name} | ({"firmware": version[1]} if version else {})


def serial(info: bytes) -> dict[str, Value]:
    return {"serial_number": text(info[:20])}


def _anonymous(command: int, reply: Frame) -> bytes:
    """A late serial number may come for a model, so a model must also look like one."""
    is_model = command == MODEL and len(reply.info) == 20 and _MODEL_NAME.match(reply.info)
    is_text = len(reply.info) >= min(_TEXT_SIZES)
    return stand_in(reply.info, reply.address) if is_text and not is_model else reply.info


DIALECT = Dialect(
    "pace",
    version=0x25,
    return_codes=range(0x0A),
    reads={MODEL: _TEXT_SIZES, SERIAL: _TEXT_SIZES}
    | {command: (layout.size,) for command, layout in SETTINGS.items()},
    anonymous=_anonymous,
)
