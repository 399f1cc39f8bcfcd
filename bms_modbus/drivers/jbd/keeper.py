"""Reads and changes the settings, with as few visits to factory mode as will do."""

import asyncio
import math
import time
from collections.abc import Callable, Mapping, Sequence

from structlog.typing import FilteringBoundLogger

from bms_modbus.battery.snapshot import Value, same_value
from bms_modbus.drivers.base import Change, WriteRefusedError
from bms_modbus.drivers.jbd.conversation import TRIES
from bms_modbus.drivers.jbd.factory import FactoryMode, FactoryRefusedError
from bms_modbus.drivers.jbd.settings import REGISTERS, SETTINGS, decode_settings
from bms_modbus.link.errors import ReplyError

# A line that flaps gets one fresh reading in this time, and the last one otherwise.
_FLAP_PERIOD = 600.0
_FIRST_DELAY = 1.0  # after a failed reading; it grows fourfold with each


class SettingsKeeper:
    def __init__(self, factory: FactoryMode, interval: float, log: FilteringBoundLogger) -> None:
        self.coarse = False  # as the basic data has it
        self._factory = factory
        self._interval = interval
        self._log = log
        self._busy = asyncio.Lock()
        self._known: Mapping[str, Value] | None = None
        self._read_at = self._doubted_at = self._next_try_at = -math.inf
        self._delay = _FIRST_DELAY
        self._refusal = ""

    def forget(self) -> None:
        """This may be another board."""
        self._known, self._next_try_at = None, -math.inf

    def doubt(self) -> None:
        """The link was down for a moment."""
        if self._known is not None and time.monotonic() - self._doubted_at >= _FLAP_PERIOD:
            self._doubted_at = time.monotonic()
            self.forget()

    async def read(self) -> Mapping[str, Value]:
        """Empty for a board that refuses factory mode."""
        async with self._busy:
            now = time.monotonic()
            if self._known is not None and now - self._read_at < min(self._interval, _FLAP_PERIOD):
                return self._known
            if now < self._next_try_at:
                raise ReplyError("the BMS has not given its settings")
            try:
                return await self._read_all()
            except FactoryRefusedError as refusal:
                if self._refusal != str(refusal):
                    self._log.warning(f"serving no settings: {refusal}")
                self._refusal = str(refusal)
                return self._remember({})
            finally:
                if self._read_at < now:
                    self._next_try_at = time.monotonic() + self._delay
                    self._delay = min(4 * self._delay, max(self._interval, _FIRST_DELAY))

    async def write(
        self, changes: Sequence[Change], publish: Callable[[Mapping[str, Value]], None]
    ) -> None:
        for key, value in changes:
            self._encode(key, value, 0)
        async with self._busy:
            async with self._factory.visit():
                self.forget()
                changed, failure = await self._change_all(changes)
                if changed:
                    await self._factory.save()
            # Only a new visit shows what has outlasted the exit.
            try:
                held = await self._read_all()
            except FactoryRefusedError as refusal:
                raise ReplyError(f"no read-back: {refusal}") from None
            publish(held)
        if failure:
            raise failure
        for key, value in changes:
            if not same_value(value, held.get(key)):
                raise WriteRefusedError(f"the BMS took {key} but holds {held.get(key)} once saved")

    async def _change_all(
        self, changes: Sequence[Change]
    ) -> tuple[bool, WriteRefusedError | ReplyError | None]:
        """Whether there is anything to save, and why not everything."""
        changed = False
        for key, value in changes:
            register = SETTINGS[key].register
            # Many registers hold more than one setting, and the others must stay as they are now.
            if (before := await self._read_again(register)) is None:
                return changed, WriteRefusedError(f"the BMS has no setting {key}")
            if (wanted := self._encode(key, value, before)) != before:
                if failure := await self._change(key, wanted):
                    return changed, failure
                changed = True
        return changed, None

    async def _change(self, key: str, word: int) -> WriteRefusedError | ReplyError | None:
        register = SETTINGS[key].register
        for _ in range(TRIES):
            entries = self._factory.entries
            answered = await self._factory.write(register, word)
            if await self._read_again(register) == word:
                return None
            if answered and entries == self._factory.entries:
                return WriteRefusedError(f"the BMS did not take {key}")
        return ReplyError("the BMS does not answer updates")

    async def _read_again(self, register: int) -> int | None:
        """A refusal is no answer here: the gateway must take what was sent for unconfirmed."""
        try:
            return await self._factory.read(register)
        except FactoryRefusedError as refusal:
            raise ReplyError(f"no read-back: {refusal}") from None

    def _encode(self, key: str, value: Value, word: int) -> int:
        if (encoded := SETTINGS[key].encode(value, word, coarse=self.coarse)) is None:
            raise WriteRefusedError(f"the BMS cannot hold {value} in {key}")
        return encoded

    async def _read_all(self) -> Mapping[str, Value]:
        async with self._factory.visit():
            read = {register: await self._factory.read(register) for register in REGISTERS}
        words = {register: word for register, word in read.items() if word is not None}
        self._refusal = ""
        return self._remember(decode_settings(words, coarse=self.coarse))

    def _remember(self, settings: Mapping[str, Value]) -> Mapping[str, Value]:
        self._known, self._read_at, self._delay = settings, time.monotonic(), _FIRST_DELAY
        return settings
