"""Frames to and from one BMS, with one request in flight on its bus."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from structlog.typing import FilteringBoundLogger

from bms_modbus.link.babbling import MOST_FRAMES
from bms_modbus.link.bus import Bus
from bms_modbus.link.conflicts import (
    ADDRESS_CONFLICT,
    CURRENT_ALTERNATES,
    MESSAGES,
    SECOND_HOST,
    DoubleAnswers,
    Evidence,
)
from bms_modbus.link.errors import BadReplyError, Fault, LinkError, ReplyError, ReplyTimeoutError
from bms_modbus.link.frames import FrameFormat
from bms_modbus.link.noise import Noise
from bms_modbus.link.opening import PortSettings

# Bounds the time that a device that never stops talking is waited for.
_MAX_REPLY_BYTES = 70_000
# So often must readings jump back to earlier values, before they count as those of two packs.
_JUMPS_BACK = 4
_NOISE_MEND = "check the cable, its ground and shield, the termination, and what runs beside it"


@dataclass
class Counters:
    requests: int = 0
    timeouts: int = 0
    bad_replies: int = 0


class Channel:
    """Hold `turn` from a `send` to the end of its reply. It is a queue: first come, first served.

    On a shared bus, `receive` also gives other boards' late replies. Every method but `close`
    raises LinkError once the port is lost, and while a device babbles on the line.
    """

    def __init__(
        self,
        settings: PortSettings,
        frame_format: FrameFormat,
        timeout: float,
        log: FilteringBoundLogger,
        *,
        bus: Bus | None = None,
        address: int | None = None,
        listen_only: bool = False,
    ) -> None:
        self.settings = settings
        self.timeout = timeout
        self.log = log
        self.bus = bus = bus or Bus(settings, frame_format)
        self.turn, self.lost = bus.turn, bus.lost
        self.address = address  # of the board, in a protocol that has them
        self.listen_only = listen_only
        self.may_send: Callable[[bytes], bool] = lambda frame: True  # the driver's allow-list
        self.counters = Counters()
        self.sent_at = 0.0
        self.echoed = False  # whether the last frame that came was our own request
        self._format = frame_format
        self._tracing = log.is_enabled_for(logging.DEBUG)
        self._waiter: asyncio.Future[None] | None = None
        self._alarm_at = 0.0
        self._damaged_before = 0
        self._wire_bytes = 0  # of the request in flight, and of what may be its reply
        self._frames = 0  # that have come since that request
        self._noise_bytes = 0  # since the last intact frame
        self._noise = Noise()
        self._double_answers = DoubleAnswers(frame_format.subject_of)
        self._jumps_back, self._alternates = Evidence(_JUMPS_BACK), Evidence(1)
        self._conflicts: Mapping[str, bool] = dict.fromkeys(MESSAGES, False)
        self._request = self._request_before = b""  # each until a reply has come
        self.garbled = False  # whether what last came for that request was no intact frame
        bus.asker = bus.asker or self

    @property
    def is_open(self) -> bool:
        return self.bus.is_open

    def conflicts(self) -> Mapping[str, bool]:
        """The events that tell of another device that uses this line or this address."""
        return self._conflicts

    def on_reading(self, *, jumped_back: bool | None, alternates: bool | None) -> None:
        """Takes whether a slow value has jumped back, and whether the current alternates.

        Either is None if the reading has no value to tell it by.
        """
        for evidence, found in ((self._jumps_back, jumped_back), (self._alternates, alternates)):
            if found is not None:
                evidence.add(time.monotonic(), found=found)
        self._update_conflicts()

    async def open(self) -> None:
        await self.bus.open()

    async def close(self) -> None:
        await self.bus.close()

    def take_unread(self) -> list[bytes]:
        """Frames that nobody waited for. They cannot answer a request that is yet to be sent."""
        frames = list(self.bus.unread)
        self.bus.unread.clear()
        return frames

    async def ask(self, frame: bytes, is_answer: Callable[[bytes], bool], gap: float = 0) -> bytes:
        """One exchange, for replies that say what they answer. All others are skipped."""
        await self.pause(gap)
        self.bus.unread.clear()
        self.send(frame)
        while not is_answer(reply := await self.receive()):
            pass
        return reply

    async def pause(self, gap: float) -> None:
        """Until the line has been quiet for so long, or has shown that it never will be."""
        give_up_at = time.monotonic() + gap + self.timeout
        while gap:
            if (left := min(self.bus.quiet_since + gap, give_up_at) - time.monotonic()) <= 0:
                return
            self.bus.check_usable()
            await asyncio.sleep(max(left, 0.001))

    def send(self, frame: bytes) -> None:
        """Put a frame on the line and start the time limit for its reply. The only way there."""
        if self.listen_only or not self.may_send(frame):
            raise ReplyError(f"the driver may not send {self._in_words(frame)}")
        self.bus.write(frame, self)
        if self._tracing:
            self.log.debug("to BMS", frame=self._in_words(frame))
        if self.garbled:
            self._noise.damaged()
        self._double_answers.on_next_request(self.bus.quiet_since, was_answered=not self._request)
        self._update_conflicts()
        self._request_before, self._request, self.garbled = self._request, frame, False
        self.counters.requests += 1
        self.sent_at = self.bus.quiet_since
        self._wire_bytes, self._frames = len(frame), 0
        self._damaged_before = self.bus.finder.damaged

    async def receive(self, *, despite_damage: bool = False) -> bytes:
        """The next intact frame. Call again to skip one: the time limit runs from `send`."""
        bus = self.bus
        while not bus.unread:
            bus.check_usable()
            if bus.finder.damaged > self._damaged_before and not despite_damage:
                raise self.reject("the reply was damaged")
            allowed = self.timeout + self.settings.wire_time(self._wire_bytes)
            deadline, now = self.sent_at + allowed, time.monotonic()
            if now >= deadline:
                self.counters.timeouts += 1
                bus.foreign_requests.on_timeout(now)
                raise ReplyTimeoutError(f"no reply within {self.timeout:g} s")
            self._wake_by(deadline, now)
            self._waiter = asyncio.Future()
            await self._waiter
        return bus.unread.popleft()

    def reject(self, cause: object) -> BadReplyError:
        """Count a reply that cannot be used, and make the error to raise for it."""
        self.counters.bad_replies += 1
        return BadReplyError(str(cause))

    def not_understood(self, why: object) -> LinkError:
        """The error for a BMS whose replies are intact and of no use."""
        where = self._with_address(self.settings.name)
        return LinkError(Fault.GARBLED, f"the BMS on {where} answers, but {why}")

    def unanswered(self, *, looped_back: bool = False) -> LinkError:
        """The error for a BMS that does not answer, by what was heard instead."""
        where = self._with_address(f"{self.settings.name} at {self.settings.baud} baud")
        noise, self._noise_bytes = self._noise_bytes, 0
        # Where other packs answer, the wiring is sound and the adapter merely echoes.
        if looped_back and not (self.bus.has_answered and len(self.bus.addresses) > 1):
            return LinkError(
                Fault.LOOPED_BACK,
                f"{where} only echoes our own requests: TX is looped back to RX, or the adapter "
                "echoes and no BMS answers; check the wiring",
            )
        if noise and self._noise.explains_failure:
            return LinkError(
                Fault.GARBLED, f"the line to {where} is noisy: {self._noise}; {_NOISE_MEND}"
            )
        if noise:
            return LinkError(
                Fault.GARBLED,
                f"only garbage arrives on {where}; check the baud rate (--baud) and --driver",
            )
        wiring = "the wiring (TX to RX)" if self.address is None else "its address, the wiring"
        return LinkError(
            Fault.SILENT,
            f"no answer from the BMS on {where}; check its power, {wiring}, "
            "the baud rate (--baud) and --driver",
        )

    def on_data(self, size: int, frames: list[bytes]) -> None:
        finder = self.bus.finder
        self._noise_bytes = 0 if frames else self._noise_bytes + size
        self._watch_noise(frames)
        self._frames += len(frames)
        # More frames than any reply has are other traffic, which must not extend the time limit.
        if (frames or finder.mid_frame) and self._frames <= MOST_FRAMES:
            self._wire_bytes = min(self._wire_bytes + size, _MAX_REPLY_BYTES)
        for frame in frames:
            wire_time = self.settings.wire_time(len(frame))
            self._double_answers.on_frame(frame, self.bus.quiet_since, wire_time)
            if self._tracing:
                self.log.debug("from BMS", frame=self._in_words(frame))
        if frames or finder.damaged > self._damaged_before:
            self.wake()

    def wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    def _update_conflicts(self) -> None:
        is_proven = self._double_answers.evidence.is_enough or self._jumps_back.is_enough
        active = {
            ADDRESS_CONFLICT: is_proven,
            CURRENT_ALTERNATES: self._alternates.is_enough and not is_proven,
            # A pack that is only listened to depends on another host.
            SECOND_HOST: self.bus.foreign_requests.evidence.is_enough and not self.listen_only,
        }
        if active == self._conflicts:
            return
        for event, (beginning, end) in MESSAGES.items():
            if active[event] and not self._conflicts[event]:
                self.log.warning(f"{self._with_address(self.settings.name)}: {beginning}")
            elif self._conflicts[event] and not active[event] and end:
                self.log.info(f"{self._with_address(self.settings.name)}: {end}")
        self._conflicts = active

    def _with_address(self, where: str) -> str:
        return where if self.address is None else f"{where}, address {self.address}"

    def _in_words(self, frame: bytes) -> str:
        return self._format.redact(frame).hex(" ").upper()

    def _wake_by(self, deadline: float, now: float) -> None:
        """An alarm left from an earlier exchange will do: waking early costs less than a timer."""
        if not now < self._alarm_at <= deadline:
            self._alarm_at = deadline
            asyncio.get_running_loop().call_later(max(deadline - now, 0.001), self._on_alarm)

    def _on_alarm(self) -> None:
        self._alarm_at = 0
        self.wake()

    def _watch_noise(self, frames: list[bytes]) -> None:
        """Once a request has its reply, what follows is no damage to it."""
        if not self._request:
            return
        self.garbled = not frames
        self.echoed = frames[-1] in (self._request, self._request_before) if frames else self.echoed
        if frames and not self.echoed:  # an echo proves nothing about the BMS's side
            self._request, self.bus.has_answered = b"", True
            if self._noise.intact():
                if self._noise.is_high:
                    self.log.warning(f"the line is noisy: {self._noise}; {_NOISE_MEND}")
                else:
                    self.log.info("the line is no longer noisy")
