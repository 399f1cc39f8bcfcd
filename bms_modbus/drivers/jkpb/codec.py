"""JK PB frames: Modbus RTU, and the records that some writes bring. No I/O.

A record names no pack, and its checksum passes one damaged record in 256. So it is a frame only
together with the acknowledgement behind it, which has an address and a CRC.
"""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass

from pymodbus.framer import FramerRTU

from bms_modbus.battery.snapshot import Reading
from bms_modbus.drivers.jkpb import identity, settings, status
from bms_modbus.link.frames import FrameFormat

START = b"\x55\xaa\xeb\x90"
READ, WRITE, REFUSED = 0x03, 0x10, 0x80
HEAD_SIZE, RECORD_SIZE, ACK_SIZE, NAME_SIZE = 6, 300, 8, 16
EXCHANGE_SIZE = 11 + RECORD_SIZE + ACK_SIZE

_COMMANDS = 0x16  # the high byte of the registers that bring a record
# What a line makes of its own turning round, between a record and its acknowledgement.
_PADDING, _MOST_PADDING = b"\x00\xff", 10
_ANY_START = re.compile(
    re.escape(START)
    + rb"|[\x00-\x0f](?:"  # an address, then
    + rb"\x10[\x10\x16]"  # a write of a setting or a command, or its acknowledgement
    + rb"|\x03[\x10\x14]"  # the model name, or the request for it
    + rb"|[\x83\x90][\x01-\x0b])"  # or an exception
)


@dataclass(frozen=True)
class Record:
    kind: str
    type: int
    register: int
    decode: Callable[[bytes], Reading]


STATUS = Record("status", 2, 0x1620, status.decode)
SETTINGS = Record("settings", 1, 0x161E, settings.decode)
IDENTITY = Record("identity", 3, 0x161C, identity.decode)
RECORDS = {record.type: record for record in (STATUS, SETTINGS, IDENTITY)}


def with_crc(covered: bytes) -> bytes:
    return covered + FramerRTU.compute_CRC(covered).to_bytes(2)


def with_sum(covered: bytes) -> bytes:
    return covered + bytes([sum(covered) & 0xFF])


def record_request(address: int, record: Record) -> bytes:
    return with_crc(struct.pack(">BBHHBH", address, WRITE, record.register, 1, 2, 0))


def write_request(address: int, register: int, number: int) -> bytes:
    return with_crc(struct.pack(">BBHHBi", address, WRITE, register, 2, 4, number))


def name_request(address: int) -> bytes:
    """For the model name, which ends well before the first secret."""
    return with_crc(struct.pack(">BBHH", address, READ, 0x1400, NAME_SIZE // 2))


def written_by(frame: bytes) -> tuple[int, int] | None:
    """The register and the number, if the frame is a `write_request`."""
    if len(frame) != 13:
        return None
    register, number = struct.unpack_from(">H3xi", frame, 2)
    return (register, number) if frame == write_request(frame[0], register, number) else None


def acknowledgement(request: bytes) -> bytes:
    return with_crc(request[:6])


def record_in(frame: bytes) -> Record | None:
    return RECORDS.get(frame[4]) if frame.startswith(START) else None


def sender_of(frame: bytes) -> int:
    return frame[-ACK_SIZE if frame.startswith(START) else 0]


def name_in(frame: bytes) -> bytes | None:
    return frame[3:-2] if frame[1:3] == bytes([READ, NAME_SIZE]) else None


def refuses(frame: bytes, request: bytes) -> bool:
    return frame[:2] == bytes([request[0], request[1] | REFUSED])


def _size_of(header: bytes) -> int | None:
    if header.startswith(START):
        return RECORD_SIZE + ACK_SIZE if record_in(header) else None
    if header[1] & REFUSED:
        return 5
    return 5 + NAME_SIZE if name_in(header) is not None else ACK_SIZE


def _lacks(frame: bytes) -> int:
    if frame.startswith(START):
        rest = frame[RECORD_SIZE:].lstrip(_PADDING)
        # The address 0 is stripped too.
        lacking = max(ACK_SIZE - len(rest) - (not rest or rest[0] == WRITE), 0)
        return lacking if len(frame) + lacking <= RECORD_SIZE + _MOST_PADDING + ACK_SIZE else 0
    # A write, such as our own echo, begins like its acknowledgement.
    is_write = len(frame) == ACK_SIZE and frame[1] == WRITE and frame[6] == 2 * frame[5] <= 4
    return frame[6] + 1 if is_write else 0


def _is_intact(frame: bytes) -> bool:
    if record := record_in(frame):
        return (
            frame[-ACK_SIZE:] == acknowledgement(record_request(sender_of(frame), record))
            and sum(frame[: RECORD_SIZE - 1]) & 0xFF == frame[RECORD_SIZE - 1]
            and not frame[RECORD_SIZE:-ACK_SIZE].strip(_PADDING)
            # Else it was cut, and the next record has made up its length.
            and frame.rfind(START) == 0
        )
    has_lost_its_record = len(frame) == ACK_SIZE and frame[2] == _COMMANDS
    return not has_lost_its_record and frame == with_crc(frame[:-2])


def _is_request(frame: bytes) -> bool:
    return len(frame) > ACK_SIZE if frame[1] == WRITE else frame[1] == READ and not name_in(frame)


def _subject_of(frame: bytes) -> bytes | None:
    """A record's acknowledgement has the pack's address and the record's register."""
    return frame[-ACK_SIZE:] if frame.startswith(START) else None


FRAMES = FrameFormat(
    START,
    5,
    _size_of,
    _is_intact,
    any_start=_ANY_START,
    lacks=_lacks,
    is_request=_is_request,
    subject_of=_subject_of,
)
