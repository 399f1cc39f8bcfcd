"""Replies built without the codec."""

import struct

PASSWORD = b"Zq7wK3xv"
_ONE_BYTE = {0x85, 0x86, 0x9D, 0xA9, 0xAB, 0xAC, 0xAE, 0xAF, 0xB1, 0xB3, 0xB8, 0xC0}
_LONGER = {0x89: 4, 0xAA: 4, 0xB2: 10, 0xB4: 8, 0xB5: 4, 0xB6: 4, 0xB7: 15, 0xB9: 4, 0xBA: 24}


def body(cells=(3300,) * 4, last=0xC0, **given):
    """Tags are given as x84=0x80D0. All others hold zero, but for the password and the version."""
    values = {0xB2: PASSWORD, 0xC0: 1} | {int(name[1:], 16): v for name, v in given.items()}
    data = bytes([0x79, 3 * len(cells)])
    data += b"".join(struct.pack(">BH", n, mv) for n, mv in enumerate(cells, 1))
    for tag in (*range(0x80, 0x88), *range(0x89, 0x8D), *range(0x8E, 0xBB), 0xC0):
        size, value = _LONGER.get(tag, 1 if tag in _ONE_BYTE else 2), values.get(tag, 0)
        if tag <= last:
            coded = value.ljust(size, b"\0") if isinstance(value, bytes) else value.to_bytes(size)
            data += bytes([tag]) + coded
    return data


def reply(data, command=6, kind=1):
    covered = b"NW" + struct.pack(">HI3B", len(data) + 18, 0, command, 0, kind) + data
    covered += b"\0\0\0\0\x68"
    return covered + struct.pack(">I", sum(covered) % 65536)
