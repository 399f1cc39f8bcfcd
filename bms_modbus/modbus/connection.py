"""What all TCP connections share: taking turns, and back-pressure."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import cast

from bms_modbus.modbus.clients import Client

# Unsent replies at which a client that does not read is no longer read from.
_MOST_UNSENT = 32 * 1024


class Connection(asyncio.Protocol, ABC):
    """Reading stops while there is a backlog, so the inbox never holds more than one chunk."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.transport: asyncio.Transport
        # Both set by the listener.
        self.on_made: Callable[[], None]
        self.on_lost: Callable[[str], None]
        self.farewell = "disconnected"
        self._inbox = bytearray()
        self._awaited: asyncio.Task[bytes] | None = None  # later requests wait behind a write
        self._clogged = False
        self._reading = True
        self._next_turn: asyncio.Handle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.transport.set_write_buffer_limits(_MOST_UNSENT)
        self.on_made()

    def connection_lost(self, exc: Exception | None) -> None:
        self.on_lost(self.farewell)

    def data_received(self, data: bytes) -> None:
        self._inbox += data
        self._advance()

    def pause_writing(self) -> None:
        self._clogged = True
        self._set_reading(False)

    def resume_writing(self) -> None:
        self._clogged = False
        self._schedule_turn()

    @abstractmethod
    def _take_turn(self) -> bool:
        """Do a short stretch of the work in the inbox. Returns whether more is ready."""

    def _advance(self) -> None:
        if self.transport.is_closing() or self._next_turn:
            return
        more = not (self._clogged or self._awaited) and self._take_turn()
        if more:
            self._schedule_turn()
        self._set_reading(not (more or self._clogged or self._awaited))

    def _schedule_turn(self) -> None:
        if not self._next_turn:
            self._next_turn = asyncio.get_running_loop().call_soon(self._on_turn)

    def _on_turn(self) -> None:
        self._next_turn = None
        self._advance()

    def _set_reading(self, wanted: bool) -> None:
        if wanted != self._reading and not self.transport.is_closing():
            self._reading = wanted
            (self.transport.resume_reading if wanted else self.transport.pause_reading)()
