"""Daly frames. No I/O."""

import re
from collections.abc import Iterable

from bms_modbus.link.frames import FrameFormat

START, SIZE, DATA_SIZE = b"\xa5", 13, 8
ADDRESSES = range(1, 17)
HOST = 0x3F  # a request to board N carries this plus N, and its reply carries N

PACK, EXTREME_PROBES, STATUS, COUNTS = 0x90, 0x92, 0x93, 0x94
CELLS, PROBES, BALANCING, ALARM_BITS = 0x95, 0x96, 0x97, 0x98
LIVE = (PACK, EXTREME_PROBES, STATUS, COUNTS, CELLS, PROBES, BALANCING, ALARM_BITS)
_IN_ONE_FRAME = set(LIVE) - {CELLS, PROBES}
SWITCHES = {"charge_mosfet": 0xDA, "discharge_mosfet": 0xD9}
_PRIVATE = (0x57, 0x6A)  # the owner's battery code, and a serial number

# The start of a reply or request, whole or as far as the end of the frame lets it show.
_INNER_HEADER = re.compile(
    rb"\xa5[\x01-\x10\x40-\x4f\x80]([\x50-\x63\x90-\x98\xd9\xda](\x08|\Z)|\Z)"
)


def frame(address: int, command: int, data: bytes = b"") -> bytes:
    covered = START + bytes([address, command, DATA_SIZE]) + data.ljust(DATA_SIZE, b"\0")
    return covered + bytes([sum(covered) & 0xFF])


def request(address: int, command: int, data: bytes = b"") -> bytes:
    return frame(HOST + address, command, data)


def address_of(whole: bytes) -> int:
    return whole[1]


def command_of(whole: bytes) -> int:
    return whole[2]


def data_of(whole: bytes) -> bytes:
    return whole[4:-1]


def _size_of(header: bytes) -> int | None:
    return SIZE if header[3] == DATA_SIZE else None


def _is_intact(whole: bytes) -> bool:
    """A frame that holds its own header again was cut short, and that is the next one."""
    return whole[-1] == sum(whole[:-1]) & 0xFF and whole[:4] not in whole[4:]


def _redact(whole: bytes) -> bytes:
    is_private = command_of(whole) in _PRIVATE and address_of(whole) in ADDRESSES
    return whole[:5].ljust(SIZE, b"*") if is_private else whole


def _is_request(whole: bytes) -> bool:
    return address_of(whole) > ADDRESSES[-1]


def _subject_of(whole: bytes) -> bytes | None:
    return whole[1:3] if command_of(whole) in _IN_ONE_FRAME and not _is_request(whole) else None


FRAMES = FrameFormat(
    START, 4, _size_of, _is_intact, _redact, is_request=_is_request, subject_of=_subject_of
)


def may_be_spliced(whole: bytes) -> bool:
    """One in 256 frames that are cut short gets a good checksum from the frame behind it."""
    found = _INNER_HEADER.search(whole, 4)
    is_harmless = found and command_of(whole) == CELLS and found.start() == SIZE - 2  # no cell's
    return bool(found) and not is_harmless


def last_run(parts: Iterable[bytes], count: int) -> bytes | None:
    """What frames 1 to `count` carry, from the last place where they follow each other."""
    whole: bytes | None = None
    run: list[bytes] = []
    for part in parts:
        if run and part == run[-1]:
            continue
        if part[0] == 1:
            run = [part]
        elif part[0] == len(run) + 1:
            run.append(part)
        else:
            run = []
        if len(run) == count:
            whole = b"".join(each[1:] for each in run)
    return whole


def scrub(_request: bytes, reply: bytes) -> bytes:
    """Takes one frame or several. Each says itself what it holds."""
    frames = [reply[at : at + SIZE] for at in range(0, len(reply), SIZE)]
    return b"".join(
        frame(address_of(each), command_of(each), data_of(each)[:1].ljust(DATA_SIZE, b"0"))
        if command_of(each) in _PRIVATE
        else each
        for each in frames
    )
