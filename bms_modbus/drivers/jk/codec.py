"""JK frames. No I/O."""

from bms_modbus.drivers.jk import tags
from bms_modbus.link.frames import FrameFormat

START, END = b"NW", b"\x68"
WAKE, WRITE, READ_ONE, UNLOCK, READ_ALL = 0x01, 0x02, 0x03, 0x05, 0x06
BMS, GPS_UNIT, PC = 0x00, 0x02, 0x03
REQUEST, REPLY = 0x00, 0x01

_HEAD, _TAIL = 11, 9
# The reply for 32 cells has 339 bytes.
_SIZES = range(_HEAD + _TAIL, 600)


def frame(command: int, sender: int, kind: int, body: bytes) -> bytes:
    length = (_HEAD + len(body) + _TAIL - len(START)).to_bytes(2)
    covered = START + length + bytes(4) + bytes([command, sender, kind]) + body + bytes(4) + END
    return covered + bytes(2) + _checksum(covered)


def _checksum(covered: bytes) -> bytes:
    return (sum(covered) & 0xFFFF).to_bytes(2)


def command_of(whole: bytes) -> int:
    return whole[8]


def kind_of(whole: bytes) -> int:
    return whole[10]


def body_of(whole: bytes) -> bytes:
    return whole[_HEAD:-_TAIL]


def _size_of(header: bytes) -> int | None:
    size = int.from_bytes(header[2:4]) + len(START)
    return size if size in _SIZES else None


def _is_intact(whole: bytes) -> bool:
    return whole[-5:-4] == END and whole[-2:] == _checksum(whole[:-4])


def _redact(whole: bytes) -> bytes:
    """Hides all that is not known to lie before the password, and the checksum that sums it."""
    body = body_of(whole)
    if len(body) <= 2:  # one tag, with a switch at most
        return whole
    return whole[: _HEAD + tags.bytes_before_password(body)].ljust(len(whole), b"*")


def _is_request(whole: bytes) -> bool:
    return kind_of(whole) == REQUEST and whole[9] != BMS


FRAMES = FrameFormat(START, 4, _size_of, _is_intact, _redact, is_request=_is_request)

READ_ALL_REQUEST = frame(READ_ALL, PC, REQUEST, bytes(1))
WAKE_REQUEST = frame(WAKE, PC, REQUEST, bytes(1))
UNLOCK_REQUEST = frame(UNLOCK, GPS_UNIT, REQUEST, bytes(2))


def switch_request(tag: int, *, on: bool) -> bytes:
    return frame(WRITE, GPS_UNIT, REQUEST, bytes([tag, on]))


def is_data(whole: bytes) -> bool:
    """Some firmware labels the whole data set as the reply for one tag."""
    return kind_of(whole) == REPLY and command_of(whole) in (READ_ALL, READ_ONE)


def acknowledges(whole: bytes, tag: int) -> bool:
    is_reply = kind_of(whole) == REPLY and command_of(whole) == WRITE
    return is_reply and body_of(whole).startswith(bytes([tag]))
