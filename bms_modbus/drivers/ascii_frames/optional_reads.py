"""Settings or identity: several reads, any of which a board may ignore or refuse."""

import asyncio
import time
from collections.abc import Callable, Mapping

from bms_modbus.battery.snapshot import Value
from bms_modbus.drivers.ascii_frames.conversation import (
    Conversation,
    RefusedError,
    UnknownCommandError,
)
from bms_modbus.link.errors import ReplyError

Decoder = Callable[[bytes], Mapping[str, Value]]

# For each read, and for all together until one is answered: a board seldom has only the last.
_TRIES = 3


class OptionalReads:
    def __init__(
        self,
        conversation: Conversation,
        decoders: Mapping[int, Decoder],
        beside: "OptionalReads | None" = None,
    ) -> None:
        """A board that gives none of the reads `beside` these is not asked for these either."""
        self.decoders = decoders
        self.gives_none = False
        self.is_partial = False  # whether a read of the last round was neither answered nor refused
        self._conversation = conversation
        self._beside = beside
        self._answered: set[int] = set()  # in the last round
        self._unknown: set[int] = set()  # in this round; the limits are waiting for its end
        self._refused: set[int] = set()  # in this round, for whatever reason

    async def read(self) -> dict[str, Value]:
        """What there is. If that is less than last time, the round fails once.

        So the gateway keeps the values that it has, until a second round shows them to be gone.
        """
        if self._beside and self._beside.gives_none:
            return {}
        values: dict[str, Value] = {}
        answered: set[int] = set()
        tried_commands: set[int] = set()
        self._unknown.clear()
        self._refused.clear()
        for tried, command in enumerate([*self.decoders] * _TRIES):
            if not answered and tried == _TRIES:
                break
            tried_commands.add(command)
            is_open = command not in answered | self._unknown
            if is_open and (found := await self._try(command)) is not None:
                values |= found
                answered.add(command)
        missing, self._answered = self._answered - answered, answered
        if missing:
            raise ReplyError(f"the BMS no longer answers {min(missing):02X}")
        self.gives_none = not answered
        self.is_partial = bool(tried_commands - answered - self._refused)
        return values

    async def _try(self, command: int) -> Mapping[str, Value] | None:
        """Raises ReplyError if the board does not even answer 42."""
        conversation, channel = self._conversation, self._conversation.channel
        async with channel.turn:
            await conversation.prove()
            began = time.monotonic()
            try:
                return self.decoders[command](await conversation.ask(command))
            except (ReplyError, ValueError) as error:
                channel.log.debug("no answer", command=f"{command:02X}", cause=str(error))
                if isinstance(error, RefusedError | ValueError):
                    self._refused.add(command)
                if isinstance(error, UnknownCommandError):
                    self._unknown.add(command)
        # The polls have had to wait, and get the line for as long.
        await asyncio.sleep(time.monotonic() - began)
        return None
