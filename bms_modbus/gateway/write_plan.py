"""Checks a whole write request, and works out what of it has to be sent. No I/O."""

from dataclasses import dataclass

from bms_modbus.battery.snapshot import Part, Snapshot, Value
from bms_modbus.drivers.base import Driver
from bms_modbus.registers.points import Point, RegisterMap
from bms_modbus.registers.refusal import Code, RefusalError
from bms_modbus.registers.writing import Write, checked_value, in_kind


@dataclass(frozen=True)
class Update:
    key: str
    old: Value
    new: Value

    def reversed(self) -> "Update":
        return Update(self.key, self.new, self.old)


@dataclass(frozen=True)
class Plan:
    updates: list[Update]  # without the points that already read as written
    skipped: list[str]  # their keys
    clears_latched: bool


def plan_write(
    write: Write, register_map: RegisterMap, snapshot: Snapshot, driver: Driver, *, online: bool
) -> Plan:
    """Refuses in the order 02, 03, 0B: a master's own mistake is named even during an outage."""
    parts = write.split(register_map)
    settings = [(point, point.key, data) for point, data in parts if point.key]
    for _, key, _ in settings:
        if not driver.can_write(key):
            raise RefusalError(Code.ILLEGAL_ADDRESS, f"this driver never writes {key}")
        if key not in snapshot.config and not snapshot.stale & Part.CONFIG:
            raise RefusalError(Code.ILLEGAL_ADDRESS, f"this BMS has no setting {key}")
    clears = [checked_value(point, data) for point, data in parts if not point.key]
    updates: dict[str, Update] = {}
    for point, key, data in settings:
        update = _update(write, point, key, data, snapshot.config.get(key))
        if update and updates.setdefault(key, update) != update:
            raise RefusalError(Code.ILLEGAL_VALUE, f"the request gives {key} two values")
    if settings and not online:
        raise RefusalError(Code.NO_RESPONSE, "the BMS is offline")
    if any(key not in snapshot.config for _, key, _ in settings):
        raise RefusalError(Code.NO_RESPONSE, "the BMS has not given its config")
    skipped = [key for _, key, _ in settings if key not in updates]
    return Plan(list(updates.values()), skipped, any(clears))


def _update(write: Write, point: Point, key: str, data: bytes, held: Value | None) -> Update | None:
    if held is None:
        if not write.keep_mask:
            checked_value(point, data)
        return None
    present = point.entry.coding.encode(held)
    data = write.masked(data, present)
    # Even outside the limits: else a PLC could never write back a block that it has just read.
    if data == present and point.entry.coding.decode(data) is not None:
        return None
    return Update(key, held, in_kind(point, checked_value(point, data), held))
