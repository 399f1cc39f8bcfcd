"""A bounded queue from the event loop to the journal's thread."""

import itertools
import threading
from collections import deque
from typing import Generic, TypeVar

T = TypeVar("T")


class Backlog(Generic[T]):
    """When it is full the oldest item goes. An item stays in it until it is safely written."""

    def __init__(self, limit: int) -> None:
        self.dropped = 0
        self._items: deque[T] = deque(maxlen=limit)
        self._dropped_at_peek = 0
        self._lock = threading.Lock()  # never held during I/O

    def __len__(self) -> int:
        return len(self._items)

    def add(self, item: T) -> None:
        with self._lock:
            self.dropped += len(self._items) == self._items.maxlen
            self._items.append(item)

    def peek(self, most: int) -> list[T]:
        with self._lock:
            self._dropped_at_peek = self.dropped
            return list(itertools.islice(self._items, most))

    def written(self, count: int) -> None:
        """The items of the last `peek`. Those pushed out meanwhile were not lost after all."""
        with self._lock:
            gone = min(count, self.dropped - self._dropped_at_peek)
            self.dropped -= gone
            for _ in range(count - gone):
                self._items.popleft()
