"""TUL frames and bodies. No I/O. A body that makes no sense raises ValueError."""

import functools
import json
import struct
import sys
import zlib
from collections.abc import Iterator, Mapping

from bms_modbus.battery.snapshot import ModuleData, Value
from bms_modbus.link.frames import FrameFormat

START = b"\xbc"
HANDSHAKE = bytes.fromhex("6f9a3e8d")
REQUEST, RESPONSE = 0, 1
INFO, CELLS, UPDATE = 1, 2, 5


def frame(payload: bytes) -> bytes:
    size = len(payload).to_bytes(2, "little")
    return START + size + payload + zlib.crc32(payload).to_bytes(4, "big")


def payload_of(whole: bytes) -> bytes:
    return whole[3:-4]


def _size_of(header: bytes) -> int | None:
    size = int.from_bytes(header[1:3], "little")
    # Only requests and responses can be long, which rules out most false starts at once.
    return size + 7 if size and (header[3] <= RESPONSE or size <= len(HANDSHAKE)) else None


def _is_intact(whole: bytes) -> bool:
    return zlib.crc32(payload_of(whole)) == int.from_bytes(whole[-4:], "big")


def _is_request(whole: bytes) -> bool:
    return whole[3] == REQUEST


FRAMES = FrameFormat(START, 4, _size_of, _is_intact, is_request=_is_request)


@functools.lru_cache(maxsize=1024)
def request(code: int, argument: bytes = b"") -> bytes:
    return frame(bytes([REQUEST, code]) + argument)


def response(body: bytes) -> bytes:
    return frame(bytes([RESPONSE]) + body)


def update_request(key: str, value: Value) -> bytes:
    return request(UPDATE, _compact({"k": key, "v": value}))


def encode_pairs(pairs: Mapping[str, Value]) -> bytes:
    return _compact([{"k": key, "v": value} for key, value in pairs.items()])


def _compact(data: object) -> bytes:
    return json.dumps(data, separators=(",", ":")).encode("ascii")


def decode_layout(body: bytes) -> tuple[int, ...]:
    if len(body) < 2 or body[0] != len(body) - 1:
        raise ValueError("device info does not list one cell count for each module")
    return tuple(body[1:])


def decode_cells(body: bytes, count: int) -> tuple[float, ...]:
    if len(body) != 2 * count:
        raise ValueError(f"{len(body)} bytes do not hold {count} cell voltages")
    return tuple([millivolts / 1000 for millivolts in struct.unpack(f"<{count}H", body)])


def decode_module(body: bytes, *, signed: bool) -> ModuleData:
    if len(body) != 6:
        raise ValueError(f"module data has 6 bytes, not {len(body)}")
    decidegrees, milliamps = struct.unpack("<hi" if signed else "<hI", body)
    return ModuleData(milliamps / 1000, (decidegrees / 10,))


def decode_values(body: bytes) -> dict[str, Value]:
    """Config or BMS data, without the keys whose value is unusable or given in two ways."""
    found: dict[str, Value | None] = {}
    for key, raw in _pairs(body):
        value = _usable(raw)
        found[key] = value if found.get(key, value) == value else None
    return {key: value for key, value in found.items() if value is not None}


def decode_events(body: bytes) -> dict[str, bool]:
    events: dict[str, bool] = {}
    for key, value in _pairs(body):
        events[key] = events.get(key, False) or not (value is None or value == "")
    return events


def _pairs(body: bytes) -> Iterator[tuple[str, object]]:
    try:
        # Firmware in C may send the NUL that ends its string.
        entries = json.loads(body.rstrip(b"\0").decode("utf-8", "replace"), strict=False)
    except (ValueError, RecursionError):
        raise ValueError("the reply is not valid JSON") from None
    if not isinstance(entries, list):
        raise ValueError("the reply is not a JSON list")
    for entry in entries:
        if not isinstance(entry, dict) or not isinstance(key := entry.get("k"), str):
            raise ValueError("an entry of the reply has no key")
        yield _well_formed(key), entry.get("v")


def _usable(value: object) -> Value | None:
    if isinstance(value, str):
        return _well_formed(value)
    if isinstance(value, int | float) and abs(value) <= sys.float_info.max:  # false for NaN
        return value
    return None


def _well_formed(text: str) -> str:
    """JSON can spell a lone surrogate, which no log, page or database could take."""
    return text if text.isascii() else text.encode("utf-8", "replace").decode()
