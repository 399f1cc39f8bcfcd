"""How the packs of one bus take turns, and how long that makes their values last.

A poll has the bus to itself, so that it sees its pack at one moment. Beside it, one exchange at a
time, run at most one background request, one call to a dead pack, and the writes. So a write never
waits for a sweep. Dead packs that come back one after another go ahead of the polls.

Values last for two sweeps, and nothing that the gateway does of its own accord stretches that time.
Instead, background requests give way once the polls run late. Trips that a limit is waiting for go
first among them, and the polls leave them all the time that they can spare.

When no pack answers at all, the wire is cut, and nobody's values last for the rest of the sweep.
Neighbours often die together, so packs from further down the queue are asked before that is judged.
"""

import asyncio
import contextlib
import math
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal

import structlog

from bms_modbus.gateway.settings import BatterySettings
from bms_modbus.gateway.turns import Turns
from bms_modbus.link.bus import Bus

# A dead pack is called at least so often. With the waits behind other dead ones and its first
# poll, that finds it within 30 s.
_LONGEST_DELAY = 18.0
# For retries, on top of a turn that was missed.
_MARGIN = 3.0
# Polls that take this many times their bytes and pauses are slow, and their values last longer.
_SLOW = 1.2
_SWEEPS_REMEMBERED = 8
# A bus that is slower than so many times its bytes and pauses is at fault, and its values stale.
MOST_SLOWED = 4
# The part of the values' lifetime after which a waiting poll goes ahead of background requests.
_LATE = 0.65
# Times a sweep: while trips are awaited, and the least that leaves room for background requests.
_STRETCHED, _LEAST_STRETCHED = 2.1, 1.35
# So many requests in a row may time out while some packs are still there.
_TIMEOUTS_OF_A_CUT = 6
# Where in the queue the next pack is taken from, after so many turns without an answer.
_PLACES = (0, 0, 1 / 2, 1, 1 / 4, 3 / 4)
_LOOK_AGAIN = 0.1


def calling_delays() -> Iterator[float]:
    delay = 1.0
    while True:
        yield delay
        delay = min(2 * delay, _LONGEST_DELAY)


@dataclass(eq=False)
class Claim:
    """One poll or one background request."""

    kind: Literal["poll", "background", "awaited"]
    asked_at: float
    line_time: float = 0
    is_typical: bool = True  # not for a poll that connects, or in which a request fails


_claim: ContextVar[Claim | None] = ContextVar("claim", default=None)


class _Line(asyncio.Lock):
    """The bus's lock for one exchange. It counts the time of each claim, and can hold one back."""

    def __init__(self, clock: Callable[[], float], admit: Callable[[Claim], Awaitable[None]]):
        super().__init__()
        self._clock, self._admit, self._taken_at = clock, admit, 0.0

    async def acquire(self) -> Literal[True]:
        if claim := _claim.get():
            await self._admit(claim)
        await super().acquire()
        self._taken_at = self._clock()
        return True

    def release(self) -> None:
        if claim := _claim.get():
            claim.line_time += self._clock() - self._taken_at
        super().release()


class Sweep:
    def __init__(
        self, packs: Sequence[BatterySettings], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._clock = clock
        self.bus = Bus(packs[0].line, packs[0].kind.replies, {pack.bus_address for pack in packs})
        self.bus.turn = _Line(clock, self._admit)
        self.packs = len(packs)
        self.dead: set[object] = set()
        self.heard_at = -math.inf  # when a poll last had an answer
        self.unanswered_turns = 0  # since then
        self.seconds = self._expected = sum(pack.poll_time for pack in packs)
        self._settings = packs
        self._polls, self._asides = Turns(self._next_poll), Turns(_next_aside)
        self._calling = asyncio.Lock()
        self._callers = 0
        self._calm = asyncio.Event()  # clear while dead packs come back one after another
        self._calm.set()
        self._started: set[object] = set()  # the packs that have had a turn
        self._line_times: dict[object, float] = {}  # of the last typical poll of each pack
        self._sweep_times: deque[float] = deque(maxlen=_SWEEPS_REMEMBERED * self.packs)
        self._began_at = -math.inf  # the last poll
        self._next_call_at = 0.0
        self._told_lasting = stale_after(packs[0], self)

    @property
    def _lasting(self) -> float:
        """The shortest lifetime that the polls try to keep to while settings are read."""
        lifetimes = (stale_after(pack, self) for pack in self._settings if self.leaves_room(pack))
        return min(lifetimes, default=2 * self.seconds + _MARGIN)

    def leaves_room(self, pack: BatterySettings) -> bool:
        """Whether the pack's values last long enough for settings to be read between the polls."""
        return stale_after(pack, self) >= _LEAST_STRETCHED * self.seconds

    def heard(self) -> None:
        self.heard_at, self.unanswered_turns = self._clock(), 0

    @contextlib.asynccontextmanager
    async def turn(self, pack: object) -> AsyncIterator[Claim]:
        claim = Claim("poll", self._clock())
        async with self._call() if pack in self.dead else self._poll(claim):
            self._started.add(pack)
            with _as(claim):
                yield claim
        if claim.is_typical:
            self._line_times[pack] = claim.line_time
            self._measure()

    @contextlib.asynccontextmanager
    async def aside(self, *, is_awaited: bool = False) -> AsyncIterator[None]:
        """For a background request, which can wait until all packs that are back are served."""
        claim = Claim("awaited" if is_awaited else "background", self._clock())
        async with self._asides.take(claim):
            await self._calm.wait()
            with _as(claim):
                yield

    @contextlib.asynccontextmanager
    async def _poll(self, claim: Claim) -> AsyncIterator[None]:
        if not self._calm.is_set():  # no longer than if all had been there all along
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._calm.wait(), self._expected)
        async with self._polls.take(claim):
            await self._make_room_for_trips(claim)
            self._began_at = self._clock()
            try:
                yield
            finally:
                self.unanswered_turns += self.heard_at < self._began_at

    @contextlib.asynccontextmanager
    async def _call(self) -> AsyncIterator[None]:
        self._callers += 1
        try:
            async with self._calling:
                await asyncio.sleep(max(self._next_call_at - self._clock(), 0))
                # Spread out, so that no sweep bears the timeouts of them all.
                living = len(self.dead) < self.packs
                apart = min(_LONGEST_DELAY / len(self.dead), self.seconds) if living else 0
                self._next_call_at = self._clock() + apart
                yield
                self._next_call_at = 0  # it answered, so the others may be back too
            self._calm.clear()
        except BaseException:
            self._calm.set()
            raise
        finally:
            self._callers -= 1
            if not self._callers:
                self._calm.set()

    def _next_poll(self, waiting: Sequence[Claim]) -> Claim:
        return waiting[round(_PLACES[self.unanswered_turns % len(_PLACES)] * (len(waiting) - 1))]

    async def _make_room_for_trips(self, claim: Claim) -> None:
        """Spread the polls over a stretched sweep, as far as every pack's values last."""
        aside = self._asides.holder
        if aside and aside.kind == "awaited" and not self.unanswered_turns:
            slot = _STRETCHED * self.seconds / (self.packs - len(self.dead))
            begin_at = min(self._began_at + slot, claim.asked_at + self._lasting - _MARGIN)
            await asyncio.sleep(max(begin_at - self._clock(), 0))

    async def _admit(self, claim: Claim) -> None:
        """A background request waits for the first sweep and for late polls, but not for ever."""
        if claim.kind == "poll":
            return
        lasting = self._lasting
        spare = lasting - _MARGIN if claim.kind == "awaited" else 0
        late = max(_LATE * lasting, spare, self.seconds)
        give_up_at = self._clock() + max(lasting, 2 * self.seconds)
        while self._polls.holder and (now := self._clock()) < give_up_at:
            is_late = any(now - poll.asked_at > late for poll in self._polls.waiting)
            is_starting = claim.kind == "background" and len(self._started) < self.packs
            if not (is_late or is_starting or self.unanswered_turns):
                return
            await asyncio.sleep(_LOOK_AGAIN)

    def _measure(self) -> None:
        """Only the polls' own exchanges count, with their retries."""
        each = self._line_times.values()
        self._sweep_times.append(sum(each) + self._expected * (1 - len(each) / self.packs))
        taken = max(self._sweep_times)
        is_slow = taken > _SLOW * self._expected
        self.seconds = min(taken, MOST_SLOWED * self._expected) if is_slow else self._expected
        first = self._settings[0]
        if (lasting := stale_after(first, self)) > self._told_lasting + 1:
            self._told_lasting = lasting
            structlog.get_logger().info(
                f"the packs answer slowly or lose replies: a sweep takes {taken:.1f} s, and values "
                f"are stale after {first.poll_interval + lasting:.0f} s",
                port=first.port,
            )


def _next_aside(waiting: Sequence[Claim]) -> Claim:
    return next((claim for claim in waiting if claim.kind == "awaited"), waiting[0])


@contextlib.contextmanager
def _as(claim: Claim) -> Iterator[None]:
    """The exchanges of this task belong to the claim."""
    token = _claim.set(claim)
    try:
        yield
    finally:
        _claim.reset(token)


def stale_after(settings: BatterySettings, sweep: Sweep | None, slowed: float = 1) -> float:
    """Unless the settings name it, long enough for a pack on a bus to miss one turn."""
    if "stale_after" in settings.model_fields_set or not (rules := settings.kind.bus):
        return settings.stale_after
    turn = rules.master_cycle if settings.listen_only else slowed * sweep.seconds if sweep else 0
    return max(settings.stale_after, 2 * turn + _MARGIN)


def stale_after_silence(settings: BatterySettings) -> float:
    """How long a pack's values last beyond its poll interval, once its whole bus is silent."""
    return max(settings.stale_after, _TIMEOUTS_OF_A_CUT * settings.timeout_time)
