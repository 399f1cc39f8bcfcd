"""One request and its reply. Replies say what they are, so all others are simply skipped."""

import asyncio
import time
from collections.abc import Callable

from bms_modbus.drivers.jk import codec
from bms_modbus.drivers.jk.options import JkOptions
from bms_modbus.link.channel import Channel
from bms_modbus.link.errors import ReplyError


class Conversation:
    def __init__(self, channel: Channel, options: JkOptions) -> None:
        self.heard_own_request = False
        self._channel = channel
        self._options = options
        self._quiet_since = 0.0

    async def read_all(self) -> bytes:
        async with self._channel.turn:
            await self._send(codec.READ_ALL_REQUEST, self._options.frame_gap)
            return codec.body_of(await self._receive(codec.is_data))

    async def wake(self) -> None:
        async with self._channel.turn:
            await self._send(codec.WAKE_REQUEST, self._options.frame_gap)

    async def switch(self, tag: int, *, on: bool) -> bool:
        """Returns whether it was acknowledged, which does not mean that it was done."""
        async with self._channel.turn:  # nobody knows whether an unlock outlasts another request
            await self._send(codec.UNLOCK_REQUEST, self._options.frame_gap)
            await self._send(codec.switch_request(tag, on=on), self._options.unlock_pause)
            try:
                await self._receive(lambda frame: codec.acknowledges(frame, tag))
            except ReplyError:
                return False
            return True

    async def _send(self, request: bytes, gap: float) -> None:
        if (left := self._quiet_since + gap - time.monotonic()) > 0:
            await asyncio.sleep(left)
        self._channel.take_unread()
        self._channel.send(request)
        self._quiet_since = time.monotonic()

    async def _receive(self, is_answer: Callable[[bytes], bool]) -> bytes:
        while True:
            frame = await self._channel.receive()
            self._quiet_since = time.monotonic()
            self.heard_own_request = codec.kind_of(frame) == codec.REQUEST
            if is_answer(frame):
                return frame
