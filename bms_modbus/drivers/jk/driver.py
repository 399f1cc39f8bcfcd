"""A JK board tells everything in one reply, and takes two switches."""

import contextlib
import time
from collections.abc import Sequence

from bms_modbus.battery.snapshot import Part, Reading
from bms_modbus.drivers.base import Change, Driver, Publish, Request, WriteRefusedError
from bms_modbus.drivers.jk import codec, tags
from bms_modbus.drivers.jk.conversation import Conversation
from bms_modbus.drivers.jk.options import JkOptions
from bms_modbus.drivers.jk.restart import RestartFilter
from bms_modbus.link.channel import Channel
from bms_modbus.link.errors import ReplyError

_TRIES = 3
# Writes to other tags restart the board, reset its settings or start a firmware update.
_ALLOWED = {
    codec.READ_ALL_REQUEST,
    codec.WAKE_REQUEST,
    codec.UNLOCK_REQUEST,
    *(codec.switch_request(tag, on=on) for tag in tags.SWITCHES.values() for on in (False, True)),
}


class JkDriver(Driver):
    def __init__(self, channel: Channel, options: JkOptions) -> None:
        super().__init__(channel)
        self._conversation = Conversation(channel, options)
        self._patience = options.patience
        self._restart = RestartFilter(options.restart_time)
        self._all = Request(
            "all", Part.CELLS | Part.MODULES | Part.EVENTS | Part.CONFIG | Part.DATA
        )
        self.requests = (self._all,)
        self._complaint = ""

    def may_send(self, frame: bytes) -> bool:
        return frame in _ALLOWED

    async def connect(self) -> None:
        self._restart.link_was_down(time.monotonic())
        for tries_left in reversed(range(_TRIES)):
            if not tries_left:  # the vendor asks for it, and boards are not known to need it
                await self._conversation.wake()
            with contextlib.suppress(ReplyError):
                await self.read_once(self._all)
                return
        if self._complaint:
            raise self.channel.not_understood(f"{self._complaint}; check its firmware")
        raise self.channel.unanswered(looped_back=self.channel.echoed)

    async def read_once(self, request: Request) -> Reading:
        self._complaint = ""
        body = await self._conversation.read_all()
        try:
            reading = tags.decode(body)
        except ValueError as error:
            self._complaint = str(error)
            raise self.channel.reject(error) from None
        self.layout = (len(reading.cells[0]),)
        return self._restart.filtered(reading, time.monotonic())

    def can_write(self, key: str) -> bool:
        return key in tags.SWITCHES

    async def write(self, changes: Sequence[Change], publish: Publish) -> None:
        self.check_writable(changes)
        for key, value in changes:
            await self._switch(key, bool(value), publish)

    async def _switch(self, key: str, on: bool, publish: Publish) -> None:
        """Replies come in order, so one that shows the new value is newer than the old value."""
        for _ in range(_TRIES):
            acknowledged = await self._conversation.switch(tags.SWITCHES[key], on=on)
            give_up_at = time.monotonic() + self._patience
            while True:
                reading = await self._read_back()
                publish(self._all, reading)
                if reading.config.get(key) == on:
                    return
                if not acknowledged or time.monotonic() >= give_up_at:
                    break
            if acknowledged:
                raise WriteRefusedError(f"the BMS acknowledged {key} but did not change it")
        raise ReplyError("the BMS does not answer updates")

    async def _read_back(self) -> Reading:
        give_up_at = time.monotonic() + self._patience
        while True:
            try:
                return await self.read(self._all, _TRIES)
            except ReplyError:
                if time.monotonic() >= give_up_at:
                    raise
