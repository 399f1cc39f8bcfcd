"""`~`, VER, ADR, CID1, CID2, LENGTH, INFO, CHKSUM and CR, each byte as two hex digits. No I/O."""

import re
from typing import NamedTuple

from bms_modbus.link.frames import FrameFormat

LITHIUM = 0x46
SUCCESS, UNKNOWN_COMMAND = 0x00, 0x04
MEASUREMENTS, STATUS = 0x42, 0x44

_HEADER = re.compile(rb"~[0-9A-Fa-f]{12}")
_FRAME = re.compile(rb"~[0-9A-Fa-f]+\r")
_OVERHEAD = 18
_RETURN_CODES = {*range(0x10), 0x90, 0x91, *range(0xE1, 0xE5)}  # of all dialects


class Frame(NamedTuple):
    version: int
    address: int
    code: int  # the command in a request, and the return code in a reply
    info: bytes = b""
    device_type: int = LITHIUM

    def encode(self) -> bytes:
        head = bytes([self.version, self.address, self.device_type, self.code])
        text = (head + _length(2 * len(self.info)).to_bytes(2) + self.info).hex().upper().encode()
        return b"~%b%04X\r" % (text, _checksum(text))


def parse(intact: bytes) -> Frame:
    data = bytes.fromhex(intact[1:-5].decode())
    return Frame(data[0], data[1], data[3], data[6:], data[2])


def _length(digits: int) -> int:
    check = -((digits >> 8) + (digits >> 4 & 0xF) + (digits & 0xF)) % 16
    return check << 12 | digits


def _checksum(text: bytes) -> int:
    return -sum(text) & 0xFFFF


def _size_of(header: bytes) -> int | None:
    if not _HEADER.fullmatch(header):
        return None
    length = int(header[9:], 16)
    digits = length & 0xFFF
    return digits + _OVERHEAD if digits % 2 == 0 and length == _length(digits) else None


def _is_intact(frame: bytes) -> bool:
    return bool(_FRAME.fullmatch(frame)) and int(frame[-5:-1], 16) == _checksum(frame[1:-5])


def _is_request(frame: bytes) -> bool:
    """Whether CID2 is none of any dialect's return codes."""
    return int(frame[7:9], 16) not in _RETURN_CODES


def _subject_of(frame: bytes) -> bytes | None:
    """The header and the pack number. A reply does not name its command, so its length has to."""
    return None if _is_request(frame) else frame[:13] + frame[15:17]


FRAMES = FrameFormat(b"~", 13, _size_of, _is_intact, is_request=_is_request, subject_of=_subject_of)
