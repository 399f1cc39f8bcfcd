"""python-can's interfaces, each kept from storing frames that would go out when they are old.

Every call here may block, and raises when the bus does not take a frame.
"""

import contextlib
import logging
import os
import re
import time
from collections import deque
from typing import Any

import can
from can.interfaces.slcan import slcanBus
from can.util import cast_from_string
from serial import Serial, SerialTimeoutException

from bms_modbus.can.profile import Packet
from bms_modbus.can.settings import CanSettings
from bms_modbus.link.opening import PortSettings, open_serial

# A frame takes 1 ms at 125 kbit/s, so this is ample even for a crowded bus.
_PATIENCE = 0.25
_MOST_RECEIVED = 2000
_OPENING_COMMANDS = 5
_ID_MASKS = {False: 0x7FF, True: 0x1FFFFFFF}  # by whether the id is extended
_SLCAN_BAUD = 115200  # only until python-can sets the one in the settings
# The start of a received data frame, with an id of 11 or of 29 bits.
_SLCAN_FRAME = re.compile(rb"t([0-9A-Fa-f]{3})|[Tx]([0-9A-Fa-f]{8})")
_LONGEST_SLCAN_LINE = 160
_UNACKNOWLEDGED = "nobody acknowledges our frames; check the cable, its terminators and the bitrate"

# It would repeat a fault at each attempt, and bypass the log's format.
logging.getLogger("can").addHandler(logging.NullHandler())


class Adapter:
    # Whether a frame that was not sent outlasts closing, and goes out once the bus is back.
    keeps_frames = False

    def __init__(self, settings: CanSettings) -> None:
        options = {name: cast_from_string(text) for name, text in (settings.options or {}).items()}
        # Each id with whether it is extended: those that we have sent, and those of other senders.
        self._own_ids: set[tuple[int, bool]] = set()
        self._heard_ids: set[tuple[int, bool]] = set()
        # These hand our own frames back, and `is_rx` does not reliably tell them from others.
        self._echoes = settings.interface in ("socketcan", "udp_multicast") or bool(
            options.get("receive_own_messages")
        )
        self._awaited_echoes: deque[Packet] = deque(maxlen=_MOST_RECEIVED)
        self._bus = self._open(settings, {**options, "bitrate": settings.bits_per_second})

    def _open(self, settings: CanSettings, options: dict[str, Any]) -> can.BusABC:
        channel: Any = cast_from_string(settings.channel)
        return can.Bus(channel, settings.interface, ignore_config=True, **options)

    def send(self, packet: Packet) -> None:
        message = can.Message(
            arbitration_id=packet.id, is_extended_id=packet.extended, data=packet.data
        )
        self._bus.send(message, _PATIENCE)
        self._own_ids.add((packet.id, packet.extended))
        if self._echoes:
            self._awaited_echoes.append(packet)

    def end_cycle(self) -> list[int]:
        """Returns those of our ids that another sender has used since the last call."""
        self._receive()
        heard, self._heard_ids = self._heard_ids, set()
        return sorted(number for number, _ in heard & self._own_ids)

    def _receive(self) -> None:
        """Nothing that an inverter says is needed, but it must not pile up."""
        for _ in range(_MOST_RECEIVED):
            if (message := self._bus.recv(0)) is None:
                break
            self._note_sender(message)

    def _note_sender(self, message: can.Message) -> None:
        if message.is_error_frame or message.is_remote_frame:
            return
        if (packet := _packet_of(message)) in self._awaited_echoes:
            self._awaited_echoes.remove(packet)
        elif message.is_rx or self._echoes:
            self._heard_ids.add((packet.id, packet.extended))

    def close(self) -> None:
        self._bus.shutdown()


def _packet_of(message: can.Message) -> Packet:
    return Packet(message.arbitration_id, message.is_extended_id, bytes(message.data))


class SocketCan(Adapter):
    """Linux would queue ten frames behind one that nobody acknowledges.

    It hands a frame back once that was on the bus, so the next is only sent after that.
    """

    keeps_frames = True
    _is_backlog_over = False

    def _open(self, settings: CanSettings, options: dict[str, Any]) -> can.BusABC:
        echo = dict.fromkeys(("receive_own_messages", "local_loopback"), True)
        return super()._open(settings, options | echo | {"ignore_rx_error_frames": True})

    def send(self, packet: Packet) -> None:
        if (own := (packet.id, packet.extended)) not in self._own_ids:
            self._bus.set_filters(
                [
                    {"can_id": number, "can_mask": _ID_MASKS[extended], "extended": extended}
                    for number, extended in (*self._own_ids, own)
                ]
            )
        super().send(packet)
        deadline = time.monotonic() + _PATIENCE
        while message := self._bus.recv(max(deadline - time.monotonic(), 0)):
            self._note_sender(message)
            if not message.is_rx and _packet_of(message) == packet:
                return
        raise can.CanOperationError(_UNACKNOWLEDGED)

    def end_cycle(self) -> list[int]:
        """What an earlier socket of ours left in the queue goes out ahead of the first cycle.

        It would look like the frames of a second gateway on this computer.
        """
        contested = super().end_cycle()
        was_over, self._is_backlog_over = self._is_backlog_over, bool(self._own_ids)
        return contested if was_over else []


class _SlcanBus(slcanBus):
    """python-can cannot lock a port, so it opens a stand-in, and is given our locked port."""

    def __init__(self, port: Serial, channel: str, options: dict[str, Any]) -> None:
        self._port = port
        _, at, baud = channel.partition("@")
        super().__init__(f"loop://{at}{baud}", **options)

    @property
    def serialPortOrig(self) -> Serial:  # noqa: N802, as python-can names it
        return self._port

    @serialPortOrig.setter
    def serialPortOrig(self, stand_in: Serial) -> None:  # noqa: N802
        with stand_in:
            self._port.apply_settings(stand_in.get_settings())

    def _write(self, string: str) -> None:
        """Its own waits without end for a port that takes nothing, and pyserial spins meanwhile."""
        port, data = self.serialPortOrig, string.encode() + self.LINE_TERMINATOR
        deadline = time.monotonic() + _PATIENCE
        with contextlib.suppress(BlockingIOError, SerialTimeoutException):
            taken = os.write(port.fileno(), data) if os.name == "posix" else port.write(data)
            while (unsent := getattr(port, "out_waiting", 0)) and time.monotonic() < deadline:
                time.sleep(0.002)
            if taken == len(data) and not unsent:
                return
        port.reset_output_buffer()
        raise can.CanOperationError("the adapter takes no more bytes")


class Slcan(Adapter):
    _bus: _SlcanBus
    _rings = 0
    _unfinished_line = b""

    def _open(self, settings: CanSettings, options: dict[str, Any]) -> can.BusABC:
        port = open_serial(PortSettings(settings.port, _SLCAN_BAUD), read_timeout=0)
        try:
            return _SlcanBus(port, settings.channel, options)
        except Exception:
            port.close()  # or the next attempt would find it locked
            raise

    def _receive(self) -> None:
        """An adapter rings for what it refuses: a frame while its queue is full, or a command."""
        received = self._bus.serialPortOrig.read(16 * _MOST_RECEIVED)
        lines, _, rest = (self._unfinished_line + received).rpartition(b"\r")
        self._unfinished_line = rest[-_LONGEST_SLCAN_LINE:]
        for standard, extended in _SLCAN_FRAME.findall(lines):
            self._heard_ids.add((int(standard or extended, 16), bool(extended)))
        self._rings += received.count(b"\a")
        if self._rings > _OPENING_COMMANDS:
            raise can.CanOperationError(_UNACKNOWLEDGED)

    def close(self) -> None:
        with contextlib.closing(self._bus.serialPortOrig):  # also if it takes no last command
            super().close()


def open_adapter(settings: CanSettings) -> Adapter:
    return {"socketcan": SocketCan, "slcan": Slcan}.get(settings.interface, Adapter)(settings)
