"""One look at all that a BMS tells without being put into another mode."""

from dataclasses import dataclass, field

from bms_modbus.battery.snapshot import ModuleData, Part, Reading, Value
from bms_modbus.drivers.base import Driver, DriverKind
from bms_modbus.link.errors import ReplyError
from bms_modbus.link.opening import PortSettings

# What one request misses is missing from the map for good, so it gets more tries than a poll's.
_ATTEMPTS = 4


@dataclass
class Found:
    kind: DriverKind
    line: PortSettings
    layout: tuple[int, ...]
    cells: list[float] = field(default_factory=list)
    modules: list[ModuleData] = field(default_factory=list)
    config: dict[str, Value] = field(default_factory=dict)
    data: dict[str, Value] = field(default_factory=dict)
    events: dict[str, bool] = field(default_factory=dict)
    unanswered: dict[str, str] = field(default_factory=dict)  # the cause, by kind of request
    not_asked: Part = Part.NONE

    def add(self, reading: Reading) -> None:
        self.cells += [volts for module in reading.cells.values() for volts in module]
        self.modules += reading.modules.values()
        self.config.update(reading.config)
        self.data.update(reading.data)
        self.events.update(reading.events)


async def survey(kind: DriverKind, driver: Driver) -> Found:
    """Of a driver that has connected. Raises LinkError."""
    found = Found(kind, driver.channel.settings, driver.layout)
    for request in driver.requests:
        # A background request is slow because it is more than a read: a JBD board has to be sent
        # into factory mode. Such a board's keys are fixed, so its shipped map has them already.
        if request.background:
            found.not_asked |= request.provides
        elif request.kind not in found.unanswered:
            try:
                found.add(await driver.read(request, _ATTEMPTS))
            except ReplyError as error:
                found.unanswered[request.kind] = str(error)
    return found
