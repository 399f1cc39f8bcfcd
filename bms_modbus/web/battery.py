"""What the web side needs of a gateway's battery."""

from collections.abc import Callable, Set
from enum import IntEnum
from typing import Protocol

from bms_modbus.battery.snapshot import Snapshot, Value
from bms_modbus.link.channel import Channel
from bms_modbus.registers.image import Image
from bms_modbus.registers.points import RegisterMap
from bms_modbus.registers.values import Values


class Settings(Protocol):
    @property
    def unit(self) -> int: ...
    @property
    def poll_interval(self) -> float: ...
    @property
    def stale_after(self) -> float: ...


class Status(Protocol):
    cause: str
    polls: int
    outages: int
    writes: int
    failed_writes: int

    @property
    def link(self) -> IntEnum: ...
    @property
    def fault(self) -> IntEnum: ...


class Battery(Protocol):
    name: str
    model: str
    channel: Channel
    register_map: RegisterMap
    snapshot: Snapshot
    values: Values
    poll_listeners: list[Callable[[], None]]

    @property
    def settings(self) -> Settings: ...
    @property
    def status(self) -> Status: ...
    @property
    def latched(self) -> Set[str]: ...
    @property
    def data_age(self) -> float | None: ...
    def image(self) -> Image: ...
    def status_values(self) -> dict[str, Value]: ...


def link_of(battery: Battery) -> str:
    """offline, connecting or online."""
    return battery.status.link.name.lower()
