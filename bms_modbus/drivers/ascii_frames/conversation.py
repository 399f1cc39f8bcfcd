"""One pack's requests and replies. Nothing but 42 is sent to a board of unproven dialect.

What one dialect reads, another takes for a write. So the proof lapses with every silence in which
the pack may have been swapped, and the next request then has a 42 ahead of it.
"""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from bms_modbus.drivers.ascii_frames.dialect import Dialect, Shape
from bms_modbus.drivers.ascii_frames.framing import (
    LITHIUM,
    MEASUREMENTS,
    STATUS,
    SUCCESS,
    UNKNOWN_COMMAND,
    Frame,
    parse,
)
from bms_modbus.drivers.ascii_frames.records import Record, dialect_of, packs_in, record_of
from bms_modbus.drivers.reply_matching import InOrder
from bms_modbus.link.channel import Channel
from bms_modbus.link.errors import BadReplyError, ReplyError, ReplyTimeoutError

# Less than it takes to move a plug to another pack, and more than most waits for the line.
_PROOF_LASTS = 2.0
_MASTERS = (1, 2)  # of PACE and of Pylontech's console, and of Pylontech's RS-485 socket


class UnusableError(BadReplyError):
    """Intact, and from this pack: the line is not to blame."""


class RefusedError(ReplyError):
    """The board has heard the request, and has answered with a return code."""


class UnknownCommandError(RefusedError):
    """Asking again would be of no use."""


class Question(NamedTuple):
    frame: bytes
    expects: Shape


class Reply(NamedTuple):
    content: Frame
    shape: Shape
    is_refusal: bool


class Conversation(InOrder[Question, Reply]):
    """The caller holds the channel's turn."""

    def __init__(
        self,
        channel: Channel,
        dialect: Dialect,
        address: int,
        gap: float,
        is_ours: Callable[[int, int], bool],
    ) -> None:
        """`is_ours` judges a reply to 42 or 44 by its ADR and its pack number."""
        self._questions = {
            command: Question(dialect.request(command, address), dialect.expects(command))
            for command in (MEASUREMENTS, STATUS, *dialect.reads)
        }
        # 44 is no fence, as it may not be sent without proof.
        super().__init__(channel, [self._questions[MEASUREMENTS]], gap)
        self.known_on_sight.add(dialect.expects(STATUS))
        self.address = address
        self.answers_as: int | None = None  # the ADR of its replies, and then of no others
        self.pack_number: int | None = None
        self.stranger: Frame | None = None  # the last frame that was not from this pack
        self._dialect = dialect
        self._is_ours = is_ours
        self._allowed = {question.frame for question in self._questions.values()}
        self._proven_until = -math.inf

    @property
    def is_proven(self) -> bool:
        return time.monotonic() < self._proven_until

    def may_send(self, frame: bytes) -> bool:
        is_probe = frame == self._questions[MEASUREMENTS].frame
        return is_probe or (self.is_proven and frame in self._allowed)

    def start_over(self) -> None:
        self.answers_as = self.stranger = None
        self._set_proven(False)

    async def measure(self) -> Record:
        """Raises LinkError if the board speaks another dialect."""
        self._set_proven(False)
        frame = (await self.exchange(self._questions[MEASUREMENTS])).content
        record = record_of(frame.info) if frame.code == SUCCESS else None
        if record and not any(record.cells):
            raise self.reject("its record is all zeros, as for a pack that is not there")
        if not (record and self._is_proof(frame)):
            raise self._misfit(frame, record)
        self._set_proven(True)
        self.answers_as, self.pack_number = frame.address, frame.info[1]
        return record

    async def prove(self) -> None:
        await self._take_unread()
        if not self.is_proven:
            await self.measure()

    async def ask(self, command: int) -> bytes:
        """The INFO of the reply. Call `prove` first."""
        try:
            frame = (await self.exchange(self._questions[command])).content
        except ReplyTimeoutError:
            self._set_proven(False)
            raise
        if frame.version != self._dialect.version:
            raise self.reject("the reply is in another dialect")
        if frame.code != SUCCESS:
            error = UnknownCommandError if frame.code == UNKNOWN_COMMAND else RefusedError
            raise error(f"the BMS refuses {command:02X} with return code {frame.code:02X}")
        return frame.info

    def decode(self, frame: bytes) -> Reply | None:
        if frame in self._allowed:  # an echo
            return None
        found = parse(frame)
        reply = self._own_reply(found) if found.code in self._dialect.return_codes else None
        if reply is None or found.device_type != LITHIUM:
            self.stranger = found
            return None
        # A frame may have lain unread for long, so it only keeps up a proof that still holds.
        fits = found.version == self._dialect.version
        if reply.shape == "measurements":
            fits = self._is_proof(reply.content)
        self._set_proven(fits and self.is_proven)
        return reply

    def _set_proven(self, is_proven: bool) -> None:
        self._proven_until = time.monotonic() + self._gap + _PROOF_LASTS if is_proven else -math.inf

    def _own_reply(self, frame: Frame) -> Reply | None:
        if self.answers_as not in (None, frame.address):
            return None
        shape = self._dialect.shape_of(frame.info) if frame.code == SUCCESS else "refusal"
        if shape not in self.known_on_sight:
            is_ours = frame.address == self.address
            return Reply(frame, shape, frame.code != SUCCESS) if is_ours else None
        if shape == "measurements" and (packs := packs_in(frame.info)):
            index = max(self.address - frame.address, 0)
            if frame.address not in _MASTERS or index >= len(packs):
                return None
            frame = frame._replace(info=bytes([0, self.address]) + packs[index])
        is_ours = self._is_ours(frame.address, frame.info[1])
        return Reply(frame, shape, is_refusal=False) if is_ours else None

    def _is_proof(self, frame: Frame) -> bool:
        record = record_of(frame.info)
        if not (record and any(record.cells)):
            return False
        return dialect_of(frame, record) == self._dialect.name

    def _misfit(self, frame: Frame, record: Record | None) -> Exception:
        if record and record.adds_up and (other := dialect_of(frame, record)):
            return self.channel.not_understood(
                f"in the dialect of another driver; use --driver {other}"
            )
        if frame.version != self._dialect.version:
            others = {0x25: "try --driver pace", 0x20: "try --driver pylon or seplos"}
            mend = others.get(frame.version, "no driver speaks it")
            return self.channel.not_understood(f"in protocol version {frame.version:02X}; {mend}")
        if record:
            return self.reject(f"its record (P = {record.p}) is of no known dialect")
        return self.reject(f"it refuses 42 with return code {frame.code:02X}")

    def reject(self, cause: object) -> UnusableError:
        return UnusableError(self.channel.reject(cause))
