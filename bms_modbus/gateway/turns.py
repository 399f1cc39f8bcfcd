"""A lock whose next holder is chosen among those that wait, rather than always the first."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Sequence
from typing import Generic, TypeVar

Claim = TypeVar("Claim")


class Turns(Generic[Claim]):
    def __init__(self, choose: Callable[[Sequence[Claim]], Claim]) -> None:
        """`choose` gets the claims that wait, in the order of their arrival."""
        self.holder: Claim | None = None
        self.waiting: dict[Claim, asyncio.Event] = {}
        self._choose = choose

    @contextlib.asynccontextmanager
    async def take(self, claim: Claim) -> AsyncIterator[None]:
        self.waiting[claim] = granted = asyncio.Event()
        try:
            self._grant()
            await granted.wait()
            yield
        finally:
            self.waiting.pop(claim, None)
            if self.holder is claim:
                self.holder = None
                self._grant()

    def _grant(self) -> None:
        if self.holder is None and self.waiting:
            self.holder = self._choose(list(self.waiting))
            self.waiting.pop(self.holder).set()
