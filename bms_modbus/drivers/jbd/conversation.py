"""One request and its own reply.

Basic data and cells are known on sight, and a late reply to the same request is still a true
measurement. Settings and acknowledgements all look alike, so one is taken only if the ledger
proves it ours. Where it could not, measurements are asked for first, to put the doubt in the past.
"""

import asyncio
import time

from bms_modbus.drivers.jbd import codec
from bms_modbus.drivers.jbd.codec import Question, Reply, Shape
from bms_modbus.drivers.jbd.ledger import Ledger, Verdict
from bms_modbus.link.channel import Channel
from bms_modbus.link.errors import ReplyError, ReplyTimeoutError

TRIES = 3
_KNOWN_ON_SIGHT = (Shape.BASIC, Shape.CELLS)
_FENCES = (codec.READ_BASIC, codec.read(codec.CELLS, Shape.CELLS))
# Polls wait meanwhile.
_MOST_FENCES = 4
# One board fell asleep after 30 s, and lost the request that woke it.
_MAY_SLEEP_AFTER = 10.0


class Conversation:
    def __init__(self, channel: Channel, patience: float) -> None:
        self.heard_own_request = False
        self._channel = channel
        self._patience = patience
        self._ledger = Ledger()

    async def ask(self, question: Question) -> Reply:
        """One try. The reply has the shape that the question expects, or is a refusal."""
        async with self._channel.turn:
            may_sleep = 0 < self._channel.sent_at < time.monotonic() - _MAY_SLEEP_AFTER
            if question.expects not in _KNOWN_ON_SIGHT:
                await self._clear_way(question.expects)
            elif may_sleep:
                try:
                    return await self._exchange(question)
                except ReplyTimeoutError:
                    pass
            return await self._exchange(question)

    async def insist(self, question: Question) -> Reply:
        """For what may be repeated. Polls get their turn between the tries."""
        give_up_at, tries, refused = time.monotonic() + self._patience, 0, False
        while True:
            tries += 1
            try:
                reply = await self.ask(question)
                if reply.status == codec.BAD_CHECKSUM:
                    raise ReplyError("the request was damaged on its way")
            except ReplyError as error:
                if isinstance(error, ReplyTimeoutError):
                    # Or each request of a poll would wait for a timeout of its own.
                    await asyncio.sleep(self._channel.timeout / 2)
                if tries >= TRIES and time.monotonic() >= give_up_at:
                    raise
                continue
            if reply.signed or refused:
                return reply
            refused = True

    def send(self, question: Question) -> None:
        """Without waiting for the turn or for a reply."""
        self._channel.send(question.frame)
        self._ledger.sent(question.expects)

    async def _clear_way(self, shape: Shape) -> None:
        for _ in range(_MOST_FENCES):
            self._take_unread()
            previous = self._ledger.previous
            # Settings seldom equal their neighbours, so they are asked again only when they do.
            looks_doubled = (
                shape is not Shape.WORD and previous and previous.shape in (shape, Shape.REFUSAL)
            )
            if not (looks_doubled or self._ledger.awaits(shape)):
                return
            await self._exchange(max(_FENCES, key=lambda fence: self._ledger.reach(fence.expects)))
        raise ReplyError("earlier replies may still be on their way")

    def _take_unread(self) -> None:
        for frame in self._channel.take_unread():
            if reply := codec.decode_reply(frame):
                self._ledger.received(reply)

    async def _exchange(self, question: Question) -> Reply:
        self._take_unread()
        self.send(question)
        while True:
            reply = codec.decode_reply(await self._channel.receive())
            self.heard_own_request = reply is None
            if reply and self._answers(question, reply, self._ledger.received(reply)):
                return reply

    def _answers(self, question: Question, reply: Reply, verdict: Verdict) -> bool:
        fits = reply.shape in (question.expects, Shape.REFUSAL)
        if not (fits and reply.may_be_for(question.register)):
            if verdict is Verdict.LATEST or reply.register == question.register:
                raise self._channel.reject("the reply does not fit the request")
            return False
        if verdict is Verdict.LATEST or reply.shape in _KNOWN_ON_SIGHT:
            return True
        if question.expects in _KNOWN_ON_SIGHT:
            return False
        # It may well be ours, and then no other will come.
        raise ReplyError("the reply may answer an earlier request")
