"""Whole replies to reads, by their whole requests. Masters repeat a few reads without end."""

import asyncio

# The data age in the status block moves by itself, in steps of 0.1 s.
_LIFETIME = 0.05
_MOST_REPLIES = 4096


class ReplyCache:
    """Whoever replaces an image calls `clear`, before any other request can be served."""

    def __init__(self) -> None:
        # Both without their transaction id. Connections hold this very dict.
        self.replies: dict[bytes, bytes] = {}
        self._expiry: asyncio.TimerHandle | None = None

    def remember(self, request: bytes, reply: bytes) -> None:
        if len(self.replies) < _MOST_REPLIES:
            self.replies[request] = reply
        if self._expiry is None:
            self._expiry = asyncio.get_running_loop().call_later(_LIFETIME, self._expire)

    def clear(self) -> None:
        self.replies.clear()

    def _expire(self) -> None:
        self._expiry = None
        self.replies.clear()
