"""Keeps all web work together to a small share of the interpreter, which Modbus reads need."""

import asyncio
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

SHARE = 0.05
# After this many idle seconds, a page's first dozen requests need not wait for one another.
_MOST_SAVED = 1.0
# One slow query must not freeze every page for long.
_LONGEST_PAUSE = 1.0


class Pacer:
    """Work is paid for afterwards, with a pause before the next. Turns go in order of asking."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._free_at = clock() - _MOST_SAVED
        self._queue = asyncio.Lock()

    @property
    def pause(self) -> float:
        return max(self._free_at - self._clock(), 0)

    def charge(self, seconds: float) -> None:
        self._free_at = max(self._free_at, self._clock() - _MOST_SAVED)
        self._free_at += min(seconds / SHARE, _LONGEST_PAUSE)

    async def turn(self) -> None:
        """Always lets the loop run first, so that no two pieces of work are back to back."""
        async with self._queue:
            await asyncio.sleep(self.pause)

    async def run(self, work: Callable[[], T]) -> T:
        await self.turn()
        began = time.thread_time()
        try:
            return work()
        finally:
            self.charge(time.thread_time() - began)
