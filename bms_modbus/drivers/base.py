"""What the gateway asks of a driver."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Field

from bms_modbus.battery.alarms import Alarm
from bms_modbus.battery.snapshot import Part, Reading, Value
from bms_modbus.drivers.alternation import Alternation
from bms_modbus.drivers.simulation.device import Device
from bms_modbus.files.schema import Number, Schema
from bms_modbus.link.channel import Channel
from bms_modbus.link.errors import ReplyError
from bms_modbus.link.frames import FrameFormat


@dataclass(frozen=True, eq=False)
class Request:
    """Something to poll. Each goes stale on its own, and is known by identity."""

    kind: str
    provides: Part
    module: int | None = None  # from 0, where one kind is asked once for each module
    interval: float = 0  # the least seconds from one asking to the next; 0 is every poll
    retry_after: float = 2  # the same once it keeps failing
    trusted_for: float = 1  # seconds for which a write may go by its config without reading again
    background: bool = False  # takes so long that a poll must not wait for it
    takes: float = 0  # and so many seconds at most, for which the last answer still counts
    # A board may lack it. Once it has been answered it is like any other, also after an outage.
    optional: bool = False
    has_trips: bool = True  # False for config that the limits need not wait for


Change = tuple[str, Value]
Publish = Callable[[Request, Reading], None]


class WriteRefusedError(Exception):
    """The BMS answered, and said no or holds another value."""


class Driver(ABC):
    """One conversation with a BMS, over a channel that the gateway opens and closes.

    Polls, background polls and writes come from separate tasks: hold `channel.turn` for each
    exchange, and not across a long pause. Any coroutine may raise LinkError.
    """

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        channel.may_send = self.may_send
        self.attempts = 3  # the most that a poll gives one request
        # The cell count of each module. When it changes, the gateway drops the poll under way.
        self.layout: tuple[int, ...] = ()
        # In the order of asking: a module's cells come before its current, or in one reply with it,
        # which the resistance estimate relies on. Replacing it drops the poll under way too.
        self.requests: Sequence[Request] = ()
        self._alternation = Alternation()

    @abstractmethod
    async def connect(self) -> Mapping[Request, Reading] | None:
        """Make contact by harmless reads, and set `layout` and `requests`.

        It may return what those reads have brought, which the first poll then does not ask for.
        A driver for a bus gives up at the first silence, for which the other packs have to wait.
        """

    @abstractmethod
    async def read_once(self, request: Request) -> Reading:
        """One try, which raises ReplyError if it fails."""

    @abstractmethod
    async def write(self, changes: Sequence[Change], publish: Publish) -> None:
        """Change config keys in order, and stop at the first that the BMS does not then hold.

        Hands every read-back to `publish`, as the whole reading of the request that provides the
        key, and has read back all it sent when it returns or raises WriteRefusedError. After
        ReplyError or LinkError the gateway takes the config for unknown until it is read again.
        """

    async def identify(self) -> None:
        """Like `connect`, on a line that may lead to any device, with what is safe for them all."""
        await self.connect()

    def may_send(self, frame: bytes) -> bool:
        """The allow-list. The channel puts no other frame on the line."""
        return True

    def can_write(self, key: str) -> bool:
        """Whether this driver would ever send the key, whatever a map says."""
        return True

    def check_writable(self, changes: Sequence[Change]) -> None:
        """For `write` to call before it sends the first of them."""
        for key, _ in changes:
            if not self.can_write(key):
                raise WriteRefusedError(f"this driver never writes {key}")

    def is_saved(self, key: str) -> bool:
        """Whether the value last read is known to be in force and to outlast a power cycle.

        If not, a write of that very value is passed to `write` rather than skipped as unchanged.
        """
        return True

    async def keep_alive(self) -> float:
        """Called while there is nothing to poll. Returns the seconds until it is next needed."""
        return float("inf")

    async def leave(self) -> None:  # noqa: B027 - a protocol may have nothing to say
        """The last words before the port closes."""

    async def read_afresh(self, request: Request) -> Reading:
        """From the BMS itself, for a driver that otherwise spares it by remembering."""
        return await self.read(request, self.attempts)

    async def read(self, request: Request, attempts: int) -> Reading:
        reading = await self._read_with_retries(request, attempts)
        if self.channel.address is not None:
            self.channel.on_reading(
                jumped_back=self._alternation.jumps_back(reading, time.monotonic()),
                alternates=self._alternation.current_alternates(reading),
            )
        return reading

    async def _read_with_retries(self, request: Request, attempts: int) -> Reading:
        for _ in range(attempts - 1):
            try:
                return await self.read_once(request)
            except ReplyError as error:
                self.channel.log.debug("asking again", request=request.kind, cause=str(error))
        return await self.read_once(request)


Pause = Annotated[Number, Field(ge=0, le=10)]
Interval = Annotated[Number, Field(ge=0.01, le=604800)]


class BusOptions(Schema):
    """The options that every driver for a bus has. Each gives its own default gap."""

    frame_gap: Pause  # the least silence before a request
    config_interval: Interval = 60


@dataclass(frozen=True)
class BusRules:
    addresses: range
    usual_address: int  # of a pack that is alone, and of the first of several
    # What a poll of one pack of 16 cells puts on the line, for the time that a sweep will take.
    poll_requests: int
    poll_bytes: int
    master_cycle: float = 0  # the longest that a master pack takes; 0 if none can be listened to


@dataclass(frozen=True)
class DriverKind:
    name: str  # also that of its folder and of its map
    baud: int
    timeout: float
    replies: FrameFormat
    options: type[Schema]
    driver: Callable[[Channel, Any], Driver]  # takes an instance of `options`
    device: type[Device]
    write_takes: float = 0  # seconds to confirm one setting; `init` sets acknowledge_after by it
    alarms: Mapping[str, Alarm] = field(default_factory=dict)  # what each event means
    bus: BusRules | None = None  # if boards have addresses; `options` are BusOptions then
    # From a request and an intact reply, an intact reply without secrets and serial numbers.
    scrub: Callable[[bytes, bytes], bytes] | None = None
    may_tell_limits: bool = False  # whether boards report current limits of their own
