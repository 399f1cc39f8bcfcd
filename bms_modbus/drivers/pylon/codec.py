"""What is Pylontech's own in the shared frames. No I/O."""

from collections.abc import Sequence

from bms_modbus.battery.snapshot import Reading, Value
from bms_modbus.drivers.ascii_frames import events
from bms_modbus.drivers.ascii_frames.dialect import Dialect, stand_in
from bms_modbus.drivers.ascii_frames.fields import KELVIN, Field, Layout, text, unpack
from bms_modbus.drivers.ascii_frames.framing import Frame
from bms_modbus.drivers.ascii_frames.records import HIGH, LOW, Levels, Record, percent

PARAMETERS, MAKER, LIMITS, SERIAL, FIRMWARE = 0x47, 0x51, 0x92, 0x93, 0x96
_SERIAL_SIZE = 17
_TAIL_OF_AN_IMITATION = 10  # two unknown bytes, three levels and five bytes of flags
_SURELY_WARM = range(100, 1000)  # in 0.1 °C

BITS: events.Bits = {
    0: (
        *("pack_overvoltage", "cell_undervoltage", "charge_overcurrent", "unknown_protection"),
        *("discharge_overcurrent", "discharge_overtemperature", "charge_overtemperature"),
        "pack_undervoltage",
    ),
    3: ["cell_fault"] * 8,
    4: ["cell_fault"] * 8,
}
ALARMS = events.alarms_of(
    BITS, "cell_overvoltage", "charge_undertemperature", "discharge_undertemperature"
)
# These are trips, far above what the pack asks for in its limits.
SETTINGS = Layout(
    Field("", code="B"),
    *(Field(key, 1000) for key in ("v_cell_ov", "v_cell_uv_warning", "v_cell_uv")),
    *(Field(key, 10, zero=KELVIN) for key in ("c_cell_ot_charge", "c_cell_ut_charge")),
    Field("i_charge_max", 10, "h"),
    *(Field(key, 1000) for key in ("v_pack_ov", "v_pack_uv_warning", "v_pack_uv")),
    *(Field(key, 10, zero=KELVIN) for key in ("c_cell_ot", "c_cell_ut")),
    Field("i_out_max", -10, "h"),
)


def capacity_unit(record: Record, maker: str) -> int | None:
    """The mAh of one count, or None if the evidence is missing or disagrees.

    With 15 or 8 cells Pylontech makes 50 Ah, and with 16 cells nobody makes less than 35 Ah.
    """
    if record.p == 4:
        return 1
    units = {unit for name, unit in (("PYLON", 1), ("PACE", 10)) if name in maker.upper()}
    if len(record.cells) == 16 and record.full < 35_000:
        units.add(10)
    elif not units and len(record.cells) in (8, 15) and 40_000 <= record.full <= 55_000:
        units.add(1)
    return units.pop() if len(units) == 1 else None


def measurements(
    record: Record, mah: int | None, milliamps: int, *, sixth_is_mosfet: bool = False
) -> Reading:
    """Takes the units of the capacities and of the current."""
    has_own_mosfet_probe = sixth_is_mosfet and len(record.probes) == 6
    first, last = (["c_pcb"], ["c_mosfet"]) if has_own_mosfet_probe else (["c_mosfet"], [])
    remaining, full = record.remaining, record.full
    if record.p == 4:
        remaining, full = map(int.from_bytes, unpack(">2x3s3s", record.rest))
    data: dict[str, Value] = {"cycles": unpack(">H", record.rest)[0]}
    if mah:
        data |= {"a_rem": remaining * mah / 1000, "a_full": full * mah / 1000}
    return record.reading(
        record.current * milliamps / 1000,
        record.voltage / 1000,
        record.degrees(KELVIN, first, last),
        percent(remaining, full),
        data,
    )


def status(levels: Levels, probes: Sequence[int] = ()) -> Reading:
    """`probes` are the raw temperatures that were measured last, if they are known."""
    if len(levels.tail) > _TAIL_OF_AN_IMITATION:
        raise ValueError("the status is longer than any that is known")
    is_imitation = len(levels.tail) == _TAIL_OF_AN_IMITATION
    charge, pack, discharge, flags = unpack(">BBB5s", levels.tail[2 * is_imitation :])
    charges, discharges = flags[1] & 0x02, flags[1] & 0x04
    active = events.set_in(BITS, flags) | events.raised_by(levels, charge, pack, discharge)
    # One imitation calls 17 °C too low. A level that its own probe contradicts is only a warning.
    is_warm = {n for n, raw in enumerate(probes) if raw - KELVIN in _SURELY_WARM}
    is_cold = any(level == LOW and n not in is_warm for n, level in enumerate(levels.probes))
    # These trips have no bit. An imitation may raise the level early, as on any full charge.
    if not (is_imitation and charges):
        if HIGH in levels.cells:
            active.add("cell_overvoltage")
        if is_cold:
            active.add("charge_undertemperature")
    if is_cold and not discharges:
        active.add("discharge_undertemperature")
    data = {"fully_charged": bool(flags[2] & 0x08)}
    return events.status_reading(ALARMS, active, charges, discharges, data)


def limits(info: bytes) -> Reading:
    """Pylontech's discharge limit is negative, and that of an imitation positive."""
    high, low, charge, discharge, flags = unpack(">xHHhhB", info)
    return Reading(
        data={
            "v_charge_limit": high / 1000,
            "v_discharge_limit": low / 1000,
            "i_charge_limit": max(charge, 0) / 10,
            "i_discharge_limit": abs(discharge) / 10,
            "charge_allowed": bool(flags & 0x80),
            "discharge_allowed": bool(flags & 0x40),
            "charge_now": bool(flags & 0x30),
            "full_charge_wanted": bool(flags & 0x08),
        }
    )


def serial(info: bytes) -> dict[str, Value]:
    return {"serial_number": text(info[1:])}


def firmware(info: bytes) -> dict[str, Value]:
    return {"firmware": "{}.{}".format(*info[1:3]), "firmware_line": "{}.{}.{}".format(*info[3:])}


def _anonymous(command: int, reply: Frame) -> bytes:
    if len(reply.info) == _SERIAL_SIZE or (command == SERIAL and len(reply.info) > _SERIAL_SIZE):
        return reply.info[:1] + stand_in(reply.info[1:], reply.address)
    return reply.info


DIALECT = Dialect(
    "pylon",
    version=0x20,
    return_codes={*range(0x0A), 0x90, 0x91},
    reads={
        PARAMETERS: (SETTINGS.size,),
        MAKER: (32,),
        LIMITS: (10,),
        SERIAL: (_SERIAL_SIZE,),
        FIRMWARE: (6,),
    },
    addressed=(LIMITS, SERIAL, FIRMWARE),
    anonymous=_anonymous,
)
