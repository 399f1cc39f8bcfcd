"""The fields of a profile file."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from bms_modbus.errors import quoted
from bms_modbus.files.schema import (
    AnyCase,
    Boolean,
    ExactNumber,
    Integer,
    Number,
    OneOrMany,
    Schema,
    also_spelled,
    format_version,
)
from bms_modbus.registers.coding import Order, Rounding
from bms_modbus.registers.schema import (
    TYPE_SPELLINGS,
    ByNumber,
    Description,
    Name,
    Source,
    TypeName,
)

FORMAT = 1
MAX_FRAMES = 64
# SMA forbids faster updates.
SHORTEST_PERIOD = 0.2


def _identifier(name: str) -> str:
    if not (name.isascii() and name.isidentifier()):
        raise ValueError(
            f"{quoted(name)} would not fit a DBC file; use letters, digits and _, a letter first"
        )
    return name


Identifier = Annotated[Name, AfterValidator(_identifier)]
Bitrate = Annotated[Integer, Field(ge=10_000, le=1_000_000)]
Period = Annotated[Number, Field(ge=SHORTEST_PERIOD, le=60)]
ByteOrder = Annotated[Order, also_spelled({"abcd": "big", "dcba": "little"})]
_PLC_TYPES = also_spelled(TYPE_SPELLINGS | {"byte": "uint8", "usint": "uint8", "sint": "int8"})


class SignalSchema(Schema):
    byte: Annotated[Integer, Field(ge=0, le=7)]
    bit: Annotated[Integer, Field(ge=0, le=63)] | None = None
    name: Identifier
    source: Annotated[list[Source], OneOrMany, Field(max_length=32)] | None = None
    value: str | None = None
    type: Annotated[Literal["uint8", "int8", TypeName, "pair"], _PLC_TYPES] | None = None
    length: Annotated[Integer, Field(ge=1, le=8)] | None = None
    scale: ExactNumber = 1
    offset: ExactNumber = 0
    round: Annotated[Rounding, AnyCase] | None = None
    min: ExactNumber | None = None
    max: ExactNumber | None = None
    accepted: Annotated[list[ExactNumber], Field(min_length=2, max_length=2)] | None = None
    enum: Annotated[dict[Integer, Name], ByNumber] | None = None
    byte_order: ByteOrder | None = None
    stale: str | None = None
    absent: str | None = None
    unit: Annotated[str | None, Field(max_length=20)] = None
    description: Description = None


class FrameSchema(Schema):
    id: Annotated[Integer, Field(ge=0, le=0x1FFFFFFF)]
    extended: Boolean = False
    name: Identifier | None = None
    length: Annotated[Integer, Field(ge=1, le=8)] | None = None
    when_stale: Annotated[Literal["send", "withhold"], AnyCase] | None = None
    description: Description = None
    signals: Annotated[list[SignalSchema], Field(min_length=1, max_length=64)]


class ProfileSchema(Schema):
    format: Annotated[int, format_version(FORMAT)] = FORMAT
    include: Annotated[list[Source], OneOrMany] | None = None
    bitrate: Bitrate | None = None
    period: Period | None = None
    alone: Boolean | None = None
    pad_frames: Boolean | None = None
    byte_order: ByteOrder = "little"
    frames: Annotated[list[FrameSchema], Field(max_length=MAX_FRAMES)] | None = None
