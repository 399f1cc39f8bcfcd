"""Removes our own replies from what an echoing RS-485 adapter gives back. No I/O.

The confirmation of functions 5, 6, 8 and 22 equals its request, so its echo would be answered
again, without end. Any other reply shows whether the adapter echoes. Until one has, such a copy
counts as an echo if it comes promptly: a master repeats a request that it misses the answer to.
"""

import math


class EchoFilter:
    def __init__(self, echoes: bool | None) -> None:
        self._echoes = echoes
        self._expected = b""
        self._held = b""  # received, and so far equal to what is expected
        self._telling = False  # whether the expected bytes could only be an echo
        self._until = math.inf

    def sent(self, reply: bytes, *, equals_request: bool, prompt_until: float) -> None:
        if equals_request and self._echoes is False:
            return
        # Replies to requests that came in one chunk go out before the first echo is back.
        self._expected = (self._expected + reply)[-4096:] if self._echoes is not False else reply
        self._telling = not equals_request
        self._until = prompt_until if equals_request and self._echoes is None else math.inf

    def feed(self, data: bytes, now: float) -> bytes:
        if now > self._until and not self._held:
            self._expected = b""
        data, self._held = self._held + data, b""
        expected = self._expected
        if not expected:
            return data
        if len(data) < len(expected) and expected.startswith(data):
            self._held = data
            return b""
        self._expected = b""
        if data.startswith(expected):
            self._echoes = self._echoes or self._telling or None
            return data[len(expected) :]
        self._echoes = bool(self._echoes)
        return data

    def silence(self) -> bytes:
        """What only began like an echo."""
        held, self._held = self._held, b""
        if held:
            self._expected = b""
        return held
