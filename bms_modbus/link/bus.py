"""One port and the frames on it, for the one BMS or the many that it leads to."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Collection
from typing import Protocol

from bms_modbus.link.babbling import PAUSE, Babbling
from bms_modbus.link.conflicts import ForeignRequests
from bms_modbus.link.errors import Fault, LinkError
from bms_modbus.link.frames import FrameFinder, FrameFormat
from bms_modbus.link.opening import PortSettings
from bms_modbus.link.port import Port, open_port

# Bounds what a device that never stops talking can cost.
_MAX_UNREAD_FRAMES = 64
# Reopening cures a wedged adapter or a half-open socket, but resets some boards: not too often.
_REOPEN_AFTER_SILENCE = 15.0
# A port that did not open for one pack of a bus is not tried for the others within so long.
_FAILURE_HOLDS = 0.5


class Asker(Protocol):
    def on_data(self, size: int, frames: list[bytes]) -> None: ...

    def wake(self) -> None: ...


class Bus:
    def __init__(
        self, settings: PortSettings, frame_format: FrameFormat, addresses: Collection[object] = ()
    ) -> None:
        self.settings = settings
        self.addresses = addresses  # of the packs that are known to share it
        self.turn = asyncio.Lock()
        self.lost = asyncio.Event()
        self.finder = FrameFinder(frame_format)
        self.unread: deque[bytes] = deque(maxlen=_MAX_UNREAD_FRAMES)
        self.asker: Asker | None = None  # whoever sent last
        self.listeners: list[Callable[[bytes], None]] = []  # each gets every intact frame
        self.foreign_requests = ForeignRequests()
        self.has_answered = False  # whether any pack ever has
        self.quiet_since = 0.0
        self.worked_at = 0.0  # when the port was opened, or last brought a whole poll
        self._format = frame_format
        self._babbling = Babbling()
        self._received_at = 0.0
        self._port: Port | None = None
        self._loss = LinkError(Fault.PORT_FAILED, f"port {settings.name} is closed")
        self._failure_holds_until = 0.0

    @property
    def is_open(self) -> bool:
        return self._port is not None and not self.lost.is_set()

    async def open(self) -> None:
        await self.close()
        self.lost.clear()
        self.finder = FrameFinder(self._format)
        self.unread.clear()
        self._port = await open_port(self.settings, self._on_data, self._on_lost)
        self.worked_at = time.monotonic()

    async def open_if_needed(self) -> None:
        def is_needed() -> bool:
            return not self.is_open or time.monotonic() - self.worked_at > _REOPEN_AFTER_SILENCE

        if is_needed():
            async with self.turn:
                if is_needed():  # another pack may have had its turn first
                    await self._open_for_all()

    async def _open_for_all(self) -> None:
        if len(self.addresses) > 1 and time.monotonic() < self._failure_holds_until:
            raise self.failure()
        try:
            await self.open()
        except LinkError as error:
            self._loss, self._failure_holds_until = error, time.monotonic() + _FAILURE_HOLDS
            raise

    async def close(self) -> None:
        port, self._port = self._port, None
        if self.asker:
            self.asker.wake()
        if port:
            await port.close()

    def write(self, frame: bytes, asker: Asker) -> None:
        self.check_usable()
        assert self._port
        self.asker, self.quiet_since = asker, time.monotonic()
        self._babbling.on_request(frame, self.quiet_since)
        self.foreign_requests.on_sent(frame, self.quiet_since)
        self._port.write(frame)

    def check_usable(self) -> None:
        """Raises LinkError if the port is closed or lost, or while a device babbles on the line."""
        if not self.is_open:
            raise self.failure()
        if self._babbling.is_going_on(time.monotonic()):
            raise LinkError(
                Fault.BABBLING,
                f"a device on {self.settings.name} keeps sending frames that nobody asked for; "
                "restart it, or unplug the packs one by one to find it",
            )

    def failure(self) -> LinkError:
        # A new one each time: an exception that is raised again grows its traceback.
        return LinkError(self._loss.fault, str(self._loss))

    def _on_data(self, data: bytes) -> None:
        frames, now, wire_time = self.finder.feed(data), time.monotonic(), self.settings.wire_time
        if now - self._received_at > PAUSE + wire_time(len(data)):
            self._babbling.on_pause(now)
        self.quiet_since = self._received_at = now
        for frame in frames:
            is_request = self._format.is_request(frame)
            self._babbling.on_frame(frame, now, wire_time(len(frame)), is_request=is_request)
            self.foreign_requests.on_frame(frame, now, is_request=is_request)
        self.unread.extend(frames)
        for listener in self.listeners:
            for frame in frames:
                listener(frame)
        if self.asker:
            self.asker.on_data(len(data), frames)

    def _on_lost(self, error: LinkError) -> None:
        self._loss = error
        self.lost.set()
        if self.asker:
            self.asker.wake()
