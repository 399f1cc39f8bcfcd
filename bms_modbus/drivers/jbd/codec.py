"""JBD frames and live data. No I/O. Data that makes no sense raises ValueError."""

import struct
from dataclasses import dataclass
from enum import Enum, auto

from bms_modbus.link.frames import FrameFormat

START, END = b"\xdd", b"\x77"
READ, WRITE = 0xA5, 0x5A
ENTER, EXIT, BASIC, CELLS, NAME, PASSWORD, MOSFETS = 0x00, 0x01, 0x03, 0x04, 0x05, 0x06, 0xE1
OK, UNKNOWN_REGISTER, NOT_ALLOWED, BAD_CHECKSUM, WRONG_PASSWORD = 0x00, 0x80, 0x81, 0x82, 0x83
_REFUSALS = range(UNKNOWN_REGISTER, WRONG_PASSWORD + 1)

MAX_CELLS = 32
ZERO_CELSIUS = 2731
MISSING_PROBE = 2431  # exactly -30.0 °C
HELD_OFF = 1 << 12  # among the protection bits: some MOSFET is held off by command
# In the MOSFET byte, or in the humidity byte of newer firmware: current and capacities in tenths.
COARSE_UNITS = 1 << 7
BASIC_FIELDS = struct.Struct(">HhHHHHHHHBBBBB")

EVENT_BITS = {
    "cell_overvoltage": 0,
    "cell_undervoltage": 1,
    "pack_overvoltage": 2,
    "pack_undervoltage": 3,
    "charge_overtemperature": 4,
    "charge_undertemperature": 5,
    "discharge_overtemperature": 6,
    "discharge_undertemperature": 7,
    "charge_overcurrent": 8,
    "discharge_overcurrent": 9,
    "short_circuit": 10,
    "frontend_fault": 11,
    "charge_mosfet_fault": 13,
    "discharge_mosfet_fault": 14,
    "unknown_protection": 15,
}

# No cell has more, while the basic data always holds larger words, such as its date.
_HIGHEST_CELL_MV = 6000
_REAL_DEGREES = (-100, 250)


def _checksum(covered: bytes) -> bytes:
    return (-sum(covered) & 0xFFFF).to_bytes(2)


def frame(first: int, second: int, data: bytes = b"") -> bytes:
    """A request has its operation and register first, a reply its register and status."""
    covered = bytes([second, len(data)]) + data
    return START + bytes([first]) + covered + _checksum(covered) + END


def data_of(whole: bytes) -> bytes:
    return whole[4:-3]


def _is_signed(whole: bytes) -> bool:
    return whole[-3:-1] == _checksum(whole[2:-3])


def _size_of(header: bytes) -> int | None:
    is_request = header[1] in (READ, WRITE)
    return header[3] + 7 if is_request or header[2] == OK or header[2] in _REFUSALS else None


def _is_intact(whole: bytes) -> bool:
    is_refusal = whole[2] in _REFUSALS and not whole[3]  # boards get their checksum wrong
    return whole.endswith(END) and (is_refusal or _is_signed(whole))


def _redact(whole: bytes) -> bytes:
    """The checksum goes too: it is the sum of the characters."""
    if PASSWORD not in whole[1:3] or not data_of(whole):
        return whole
    return whole[:4] + b"*" * (len(whole) - 5) + END


def _is_request(whole: bytes) -> bool:
    """A request has its register where a reply has its status. Old boards repeat the operation."""
    return whole == ENTER_FACTORY.frame or (whole[2] != OK and whole[2] not in _REFUSALS)


FRAMES = FrameFormat(START, 4, _size_of, _is_intact, _redact, is_request=_is_request)


class Shape(Enum):
    """What a reply can answer, by its content. Its register byte has no checksum, if it has one."""

    ACKNOWLEDGEMENT = auto()
    WORD = auto()
    BASIC = auto()
    CELLS = auto()
    TEXT = auto()
    REFUSAL = auto()  # of any request


@dataclass(frozen=True)
class Question:
    register: int
    frame: bytes
    expects: Shape


def read(register: int, expects: Shape = Shape.WORD) -> Question:
    return Question(register, frame(READ, register), expects)


def write(register: int, word: int) -> Question:
    return Question(register, frame(WRITE, register, word.to_bytes(2)), Shape.ACKNOWLEDGEMENT)


def passwords(text: str) -> list[Question]:
    """Each way in which a board may hold it: digits as their values, anything as ASCII."""
    codings = [bytes(map(int, text))] if text.isdigit() else []
    return [
        Question(PASSWORD, frame(WRITE, PASSWORD, bytes([len(data)]) + data), Shape.ACKNOWLEDGEMENT)
        for data in (*codings, text.encode())
    ]


def read_cells(count: int) -> Question:
    return read(CELLS, Shape.WORD if count == 1 else Shape.CELLS)


READ_BASIC, READ_NAME = read(BASIC, Shape.BASIC), read(NAME, Shape.TEXT)
ENTER_FACTORY, PLAIN_EXIT, SAVING_EXIT = write(ENTER, 0x5678), write(EXIT, 0), write(EXIT, 0x2828)


@dataclass(frozen=True)
class Reply:
    register: int
    status: int
    data: bytes
    shape: Shape
    signed: bool  # one flipped bit makes an acknowledgement into a refusal that is not

    @property
    def is_refusal(self) -> bool:
        return self.shape is Shape.REFUSAL

    @property
    def content(self) -> tuple[int, bytes]:
        return self.status, self.data


def decode_reply(whole: bytes) -> Reply | None:
    """None for a request, such as the echo of our own."""
    if _is_request(whole):
        return None
    register, status, data = whole[1], whole[2], data_of(whole)
    shape = _shape(register, data) if status == OK else Shape.REFUSAL
    return Reply(register, status, data, shape, _is_signed(whole))


def _shape(register: int, data: bytes) -> Shape:
    if len(data) in (0, 2):
        return Shape.WORD if data else Shape.ACKNOWLEDGEMENT
    if register == BASIC:
        return Shape.BASIC
    if data.isascii() and data.decode().isprintable():
        return Shape.TEXT
    if register == CELLS or (len(data) % 2 == 0 and max(_words(data)) <= _HIGHEST_CELL_MV):
        return Shape.CELLS
    return Shape.BASIC if _holds_basic(data) and register != NAME else Shape.TEXT


def _words(data: bytes) -> tuple[int, ...]:
    return struct.unpack(f">{len(data) // 2}H", data)


@dataclass(frozen=True)
class Basic:
    voltage: float
    current: float
    remaining: float
    nominal: float
    full: float  # the nominal capacity, on firmware that gives no other
    cycles: int
    built: int
    balancing: int  # bit 0 is cell 1
    protections: int
    version: int
    soc: int
    conducting: int  # bit 0 the charge MOSFET, bit 1 the discharge MOSFET
    coarse: bool
    cells: int
    temperatures: tuple[float | None, ...]  # None for a missing probe


def _holds_basic(data: bytes) -> bool:
    size = BASIC_FIELDS.size
    return len(data) >= size and 0 < data[21] <= MAX_CELLS and len(data) >= size + 2 * data[22]


def decode_basic(data: bytes) -> Basic:
    if not _holds_basic(data):
        raise ValueError(f"{len(data)} bytes do not hold the basic data of 1 to {MAX_CELLS} cells")
    fields = BASIC_FIELDS.unpack_from(data)
    voltage, current, remaining, nominal, cycles, built, low_cells, high_cells = fields[:8]
    protections, version, soc, mosfets, cells, probes = fields[8:]
    tail_at = BASIC_FIELDS.size + 2 * probes
    tail = data[tail_at:]
    full = int.from_bytes(tail[3:5]) if len(tail) >= 9 else 0
    coarse = any(byte & COARSE_UNITS for byte in (mosfets, *tail[:1]))
    per_unit = 10 if coarse else 100
    return Basic(
        voltage=voltage / 100,
        current=current / per_unit,
        remaining=remaining / per_unit,
        nominal=nominal / per_unit,
        full=(full or nominal) / per_unit,
        cycles=cycles,
        built=built,
        balancing=high_cells << 16 | low_cells,
        protections=protections,
        version=version,
        soc=soc,
        conducting=mosfets & 0b11,
        coarse=coarse,
        cells=cells,
        temperatures=tuple(map(_probe, _words(data[BASIC_FIELDS.size : tail_at]))),
    )


def _probe(raw: int) -> float | None:
    degrees = (raw - ZERO_CELSIUS) / 10
    is_real = raw != MISSING_PROBE and _REAL_DEGREES[0] < degrees < _REAL_DEGREES[1]
    return degrees if is_real else None


def decode_cells(data: bytes, count: int) -> tuple[float, ...]:
    if len(data) != 2 * count:
        raise ValueError(f"{len(data)} bytes do not hold {count} cell voltages")
    return tuple([millivolts / 1000 for millivolts in _words(data)])


def decode_name(data: bytes) -> str:
    return "".join(chr(byte) for byte in data.partition(b"\0")[0] if 32 <= byte < 127).strip()
