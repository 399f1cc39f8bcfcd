"""A JK PB pack that is overheard, on a line where the master pack does the asking."""

import asyncio
import math
import time
from collections.abc import Sequence

from bms_modbus.battery.snapshot import Part, Reading
from bms_modbus.drivers.base import Change, Driver, Publish, Request, WriteRefusedError
from bms_modbus.drivers.jkpb import codec
from bms_modbus.drivers.jkpb.driver import STATUS, nonsense
from bms_modbus.drivers.jkpb.options import JkPbOptions
from bms_modbus.link.channel import Channel
from bms_modbus.link.errors import Fault, LinkError, ReplyError, ReplyTimeoutError

_SETTINGS = Request("settings", Part.CONFIG, retry_after=0, background=True)
_REQUESTS = {codec.STATUS: STATUS, codec.SETTINGS: _SETTINGS}
# The gateway dates a reading from when it gets it. For an older one, the next is waited for.
_JUST_NOW = 0.2
# While the event loop runs, this driver is called at least once a second. After a longer stall, the
# frames that have lain in the port meanwhile are of unknown age, and are dropped.
_LOOK_UP_EVERY, _STALL, _BACKLOG_TAKES = 1.0, 3.0, 0.5


class ListeningDriver(Driver):
    def __init__(self, channel: Channel, options: JkPbOptions) -> None:
        super().__init__(channel)
        self.attempts = 1
        self.requests = (STATUS, _SETTINGS)
        self._timeout = options.listen_timeout
        self._heard: dict[Request, tuple[float, Reading]] = {}  # and not yet handed over
        self._news = {request: asyncio.Event() for request in self.requests}
        self._complaint = ""
        self._awake_at, self._backlog_until = time.monotonic(), -math.inf
        channel.bus.listeners.append(self._overhear)

    def may_send(self, frame: bytes) -> bool:
        return False

    def can_write(self, key: str) -> bool:
        return False

    async def write(self, changes: Sequence[Change], publish: Publish) -> None:
        raise WriteRefusedError("this battery is only listened to")

    async def connect(self) -> None:
        self._complaint = ""
        try:
            await self._wait_for(STATUS)
        except ReplyError:
            if self._complaint:
                raise nonsense(self.channel, self._complaint) from None
            line = self.channel.settings
            raise LinkError(
                Fault.SILENT,
                f"nothing is overheard of address {self.channel.address} on {line.name} at "
                f"{line.baud} baud; check its power, the wiring, and that a pack has address 0, "
                "or else remove listen_only",
            ) from None

    async def keep_alive(self) -> float:
        self._look_up()
        return _LOOK_UP_EVERY

    async def read_once(self, request: Request) -> Reading:
        await self._wait_for(request)
        return self._heard.pop(request)[1]

    async def _wait_for(self, request: Request) -> None:
        """Until `_heard` has a reading that has only just come."""
        give_up_at = time.monotonic() + self._timeout
        while True:
            self.channel.bus.check_usable()
            if time.monotonic() - self._heard.get(request, (-math.inf,))[0] <= _JUST_NOW:
                break
            if (left := give_up_at - self._look_up()) <= 0:
                self.channel.counters.timeouts += 1
                raise ReplyTimeoutError(f"not overheard within {self._timeout:g} s")
            self._news[request].clear()
            waits = [
                asyncio.create_task(e.wait()) for e in (self._news[request], self.channel.lost)
            ]
            try:
                await asyncio.wait(
                    waits, timeout=min(left, _LOOK_UP_EVERY), return_when=asyncio.FIRST_COMPLETED
                )
            finally:
                for wait in waits:
                    wait.cancel()
        if cells := self._heard[request][1].cells:
            self.layout = (len(cells[0]),)

    def _look_up(self) -> float:
        """Notices a stall, and returns the time."""
        before, self._awake_at = self._awake_at, time.monotonic()
        if self._awake_at - before > _STALL:
            self._backlog_until = self._awake_at + _BACKLOG_TAKES
        return self._awake_at

    def _overhear(self, frame: bytes) -> None:
        if self._look_up() < self._backlog_until:
            return
        record = codec.record_in(frame)
        if record in _REQUESTS and codec.sender_of(frame) == self.channel.address:
            request = _REQUESTS[record]
            try:
                self._heard[request] = time.monotonic(), record.decode(frame)
            except ValueError as error:
                complaint = str(self.channel.reject(error))
                self._complaint = complaint if request is STATUS else self._complaint
            else:
                self._news[request].set()
