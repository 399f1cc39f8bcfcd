"""A loaded profile, and how a value becomes the bits of a frame. No I/O."""

from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

from bms_modbus.battery.snapshot import Value
from bms_modbus.registers.coding import Coding, Order, is_set

# Some receivers lose frames that are less than 10 ms apart.
FRAME_GAP = 0.015
FLAG_BITS = {"bit": 1, "pair": 2}
# In a pair, 0 says nothing, so it would never end an alarm.
PAIR_LABELS = {1: "raised", 2: "clear"}
CURRENT_LIMITS = ("limit.charge_current", "limit.discharge_current")


class StandIn(Enum):
    """What a signal may carry in place of a value, besides a constant."""

    LAST = "last"
    MARKER = "marker"
    OMIT = "omit"  # the frame ends before it


class Packet(NamedTuple):
    id: int
    extended: bool
    data: bytes


@dataclass(frozen=True, eq=False)
class Signal:
    name: str
    type: str
    start: int  # in bits, from the lowest of the first byte
    size: int  # in bits
    byte_order: Order
    coding: Coding
    sources: tuple[str, ...]
    constant: Value | StandIn | None
    stale: Value | StandIn | None
    absent: Value | StandIn | None
    minimum: float | None
    maximum: float | None
    accepted: tuple[float, ...]  # the lowest and highest that the receiver heeds, if known
    unit: str
    description: str

    @property
    def is_flag(self) -> bool:
        return self.type in FLAG_BITS

    @property
    def mask(self) -> int:
        return ((1 << self.size) - 1) << self.start

    def bits(self, value: Value | StandIn) -> int | None:
        """In their place in the frame, as a little-endian number. None if it does not fit."""
        if isinstance(value, StandIn):
            data = self.coding.no_value
        elif self.is_flag:
            return (1 if is_set(value) else 2 if self.type == "pair" else 0) << self.start
        elif self.type == "string":
            data = self.coding.encode(value)[: self.size // 8]
        else:
            if not isinstance(value, str):
                value = value if self.minimum is None else max(value, self.minimum)
                value = value if self.maximum is None else min(value, self.maximum)
            # A current limit that saturates is still safe. Anything else would be wrong.
            if not self.coding.holds(value) and set(self.sources).isdisjoint(CURRENT_LIMITS):
                return None
            data = self.coding.encode(value)
        return int.from_bytes(data, "little") << self.start


@dataclass(frozen=True, eq=False)
class Frame:
    id: int
    extended: bool
    name: str
    length: int
    sent_when_stale: bool
    signals: tuple[Signal, ...]
    description: str

    @property
    def label(self) -> str:
        return f"0x{self.id:0{8 if self.extended else 3}X}"

    def padded(self) -> "Frame":
        """The frame with 8 bytes. It is withheld where it would otherwise have ended early.

        Zeros in place of a signal that is left off would pass for a measurement.
        """
        signals = (replace(s, absent=None) if s.absent is StandIn.OMIT else s for s in self.signals)
        return replace(self, length=8, signals=tuple(signals))

    def constant_packet(self) -> Packet | None:
        """None unless the frame has nothing but constants."""
        number = 0
        for signal in self.signals:
            if signal.constant is None:
                return None
            number |= signal.bits(signal.constant) or 0
        return Packet(self.id, self.extended, number.to_bytes(self.length, "little"))


@dataclass(frozen=True, eq=False)
class Profile:
    name: str
    frames: tuple[Frame, ...]  # by id
    bitrate: int = 500_000
    period: float = 1
    alone: bool = False  # its receiver forbids other ids
    hints: tuple[str, ...] = ()

    @property
    def needs_limits(self) -> bool:
        signals = [signal for frame in self.frames for signal in frame.signals]
        return any(
            source.startswith("limit.")
            for signal in signals
            if signal.absent is None
            for source in signal.sources
        )
