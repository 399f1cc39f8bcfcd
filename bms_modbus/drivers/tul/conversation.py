"""Matching replies to requests, in a protocol whose replies do not say what they answer.

The BMS answers in order, but a reply may be late, lost or doubled. After any doubt the
conversation goes back to HANDSHAKE and through LEARNING, which together flush the line:

    HANDSHAKE  repeat the handshake until an echo arrives: all earlier replies are now past.
    LEARNING   repeat device info until it is answered: all echoes are now past too, so none can
               end a later HANDSHAKE early.
    READY      one request at a time. Leftover echoes and device info are known on sight.

A doubled reply needs no timeout to do harm, but it equals a reply already taken. So a reply that
equals the one before it, or another request's latest, is asked for again behind a flush.
"""

import time
from collections.abc import Callable
from enum import Enum, auto
from typing import TypeVar

from bms_modbus.drivers.tul import codec
from bms_modbus.drivers.tul.options import TulOptions
from bms_modbus.link.channel import Channel
from bms_modbus.link.errors import LinkError, ReplyTimeoutError

T = TypeVar("T")

_HANDSHAKE = codec.frame(codec.HANDSHAKE)
_INFO = codec.request(codec.INFO)


class State(Enum):
    CLOSED = auto()
    HANDSHAKE = auto()
    LEARNING = auto()
    READY = auto()
    WAITING = auto()  # left only by a good reply: a failure or a cancellation leads to a flush


class _LatestReplies:
    def __init__(self) -> None:
        self._by_request: dict[bytes, bytes] = {}
        self._askers: dict[bytes, set[bytes]] = {}

    def note(self, request: bytes, body: bytes) -> None:
        if (old := self._by_request.get(request)) is not None:
            self._askers[old].discard(request)
            if not self._askers[old]:
                del self._askers[old]
        self._by_request[request] = body
        self._askers.setdefault(body, set()).add(request)

    def is_anothers(self, request: bytes, body: bytes) -> bool:
        askers = self._askers.get(body, ())
        return len(askers) > (request in askers)


class Conversation:
    """The caller holds the channel's turn."""

    def __init__(
        self, channel: Channel, options: TulOptions, on_layout: Callable[[tuple[int, ...]], None]
    ) -> None:
        self.state = State.CLOSED
        self._channel = channel
        self._options = options
        self._on_layout = on_layout
        self._info = b""  # the body of the device info that we go by
        self._previous: bytes | None = None  # the body of the last reply since the last flush
        self._latest = _LatestReplies()
        self._twins: set[bytes] = set()  # requests seen to share their true reply with another
        self._heard_own_request = False

    async def open(self) -> None:
        self._latest = _LatestReplies()
        self._twins.clear()
        await self._flush()

    def close(self) -> None:
        if self.state is not State.CLOSED:
            self.state = State.CLOSED
            self._channel.send(codec.frame(bytes([self._options.close_type])))

    def ping_if_due(self) -> float:
        """Returns the seconds until the next ping. An answer, if there is one, is skipped."""
        due_in = self._channel.sent_at + self._options.ping_interval - time.monotonic()
        if due_in > 0:
            return due_in
        self._channel.send(codec.frame(bytes([self._options.ping_type])))
        return self._options.ping_interval

    async def ask(self, request: bytes, decode: Callable[[bytes], T]) -> T:
        body = await self._exchange(request)
        if self._previous is not None and self._may_be_a_copy(request, body):
            body = await self._exchange(request)
        if self._previous is None and self._latest.is_anothers(request, body):
            self._twins.add(request)
        result = self._accept(body, decode)
        self._latest.note(request, body)
        return result

    async def tell(self, request: bytes, decode: Callable[[bytes], T]) -> T:
        """Like `ask`, for a request that must not be repeated blindly."""
        return self._accept(await self._exchange(request), decode)

    async def check_layout(self) -> None:
        """A module that was added shows in no other reply."""
        try:
            info = await self._exchange(_INFO)
        except ReplyTimeoutError:
            # LEARNING would wait for this very reply, and no other is under way to be flushed.
            await self._handshake()
            self.state = State.READY
            raise
        if info == self._info:
            self.state = State.READY
        else:
            await self._flush()

    def _may_be_a_copy(self, request: bytes, body: bytes) -> bool:
        if body == self._previous:
            return True
        return request not in self._twins and self._latest.is_anothers(request, body)

    def _accept(self, body: bytes, decode: Callable[[bytes], T]) -> T:
        try:
            result = decode(body)
        except ValueError as error:
            raise self._channel.reject(error) from None
        self._previous = body
        self.state = State.READY
        return result

    async def _exchange(self, request: bytes) -> bytes:
        strays = {self._body_of(frame) for frame in self._channel.take_unread()}
        if self.state is not State.READY or strays - {None, self._info, self._previous}:
            await self._flush()
        self.state = State.WAITING
        self._channel.send(request)
        while True:
            body = self._body_of(await self._channel.receive())
            if body is not None and (body != self._info or request == _INFO):
                return body

    def _body_of(self, frame: bytes) -> bytes | None:
        """None for all that is never a reply: echoes, requests, and answers to a ping."""
        payload = codec.payload_of(frame)
        self._heard_own_request |= payload[0] == codec.REQUEST
        return payload[1:] if payload[0] == codec.RESPONSE and len(payload) > 1 else None

    async def _flush(self) -> None:
        # An echoing line passes the handshake early, and then a late reply may look like device
        # info. So a new layout has to be given twice.
        proposed = b""
        for _ in range(self._options.retries + 3):
            await self._handshake()
            info = await self._learn()
            if not self._info or info in (self._info, proposed):
                break
            proposed = info
        else:
            raise self._give_up()
        self._previous = None
        self.state = State.READY
        if info != self._info:
            self._info = info
            self._latest = _LatestReplies()
            self._on_layout(codec.decode_layout(info))

    async def _handshake(self) -> None:
        self.state = State.HANDSHAKE
        self._heard_own_request = False
        await self._repeat(_HANDSHAKE, lambda frame: frame == _HANDSHAKE)

    async def _learn(self) -> bytes:
        self.state = State.LEARNING
        return codec.payload_of(await self._repeat(_INFO, self._is_info))[1:]

    def _is_info(self, frame: bytes) -> bool:
        try:
            return bool(codec.decode_layout(self._body_of(frame) or b""))
        except ValueError:
            return False

    async def _repeat(self, request: bytes, is_answer: Callable[[bytes], bool]) -> bytes:
        """Send until the answer comes, and discard everything else."""
        self._channel.take_unread()
        for _ in range(self._options.retries + 1):
            self._channel.send(request)
            try:
                while not is_answer(frame := await self._channel.receive(despite_damage=True)):
                    pass
            except ReplyTimeoutError:
                continue
            return frame
        raise self._give_up()

    def _give_up(self) -> LinkError:
        error = self._channel.unanswered(looped_back=self._heard_own_request)
        if self.state is State.LEARNING and not self._heard_own_request:
            return LinkError(
                error.fault,
                f"the BMS on {self._channel.settings.name} shakes hands but gives no steady "
                "device info; check its firmware and that its modules are connected",
            )
        return error
