"""Finding length-prefixed, unescaped frames in a byte stream. No I/O."""

import re
from bisect import insort
from collections.abc import Callable, Hashable
from dataclasses import dataclass

# Each byte is checksummed at most once for each open candidate, which keeps the time linear.
MAX_CANDIDATES = 16


@dataclass(frozen=True)
class FrameFormat:
    start: bytes
    header_size: int
    # A frame's whole size from its header, or None if no frame begins like that.
    size_of: Callable[[bytes], int | None]
    is_intact: Callable[[bytes], bool]
    # A frame as it may be logged. Bytes outside intact frames never are.
    redact: Callable[[bytes], bytes] = bytes
    # Where `start` is only the usual one: matches every start, within the header.
    any_start: re.Pattern[bytes] | None = None
    # Where the header gives only the least size: the bytes that a frame which is not intact so far
    # still lacks, or 0. It must come to 0 after a few times.
    lacks: Callable[[bytes], int] = lambda frame: 0
    # Whether a host sent this intact frame. That is how a second host on the line is noticed.
    is_request: Callable[[bytes], bool] = lambda frame: False
    # On a bus: who sent this intact frame and what kind of reply it is, so that two packs that
    # answer one request are noticed. None for a request, and for one part of a longer reply.
    subject_of: Callable[[bytes], Hashable] = lambda frame: None


class FrameFinder:
    """Takes every start marker for a candidate, and yields whichever is first complete and intact.

    So a false start with a large length hides nothing behind it, and the result does not depend
    on how the stream is cut into chunks.
    """

    def __init__(self, frame_format: FrameFormat) -> None:
        self.damaged = 0  # candidates that failed their check with no other still open
        self._format = frame_format
        self._buffer = bytearray()
        self._dropped = 0  # the stream position of the buffer's first byte
        self._scanned = 0  # the stream position at which the search for a marker resumes
        self._candidates: list[tuple[int, int]] = []  # stream positions (end, begin), sorted

    @property
    def mid_frame(self) -> bool:
        return bool(self._candidates)

    def drop_unfinished(self) -> None:
        """No byte that has come so far will be part of a frame."""
        self._scanned = self._dropped = self._dropped + len(self._buffer)
        self._buffer.clear()
        self._candidates.clear()

    def feed(self, data: bytes) -> list[bytes]:
        if not self._buffer and self._is_one_frame(data):  # as nearly every chunk is
            return [data]
        self._buffer += data
        frames = []
        header_size = self._format.header_size
        received = self._dropped + len(self._buffer)
        while True:
            begin = self._next_marker(received)
            header_end = begin + header_size
            if self._candidates and self._candidates[0][0] <= min(header_end - 1, received):
                if frame := self._settle_first():
                    frames.append(frame)
            elif header_end <= received:
                self._open(begin, self._slice(begin, header_end))
            else:
                break
        keep_from = min([self._scanned, *(begin for _, begin in self._candidates)])
        del self._buffer[: keep_from - self._dropped]
        self._dropped = keep_from
        return frames

    def _is_one_frame(self, data: bytes) -> bool:
        own = self._format
        return (
            data.rfind(own.start) == 0
            and len(data) >= own.header_size
            and own.size_of(data[: own.header_size]) == len(data)
            and own.is_intact(data)
        )

    def _next_marker(self, received: int) -> int:
        own, resume = self._format, self._scanned - self._dropped
        if own.any_start:
            match = own.any_start.search(self._buffer, resume)
            found, longest = match.start() if match else -1, own.header_size
        else:
            found, longest = self._buffer.find(own.start, resume), len(own.start)
        if found < 0:
            self._scanned = max(self._scanned, received - longest + 1)
            return received
        self._scanned = self._dropped + found
        return self._scanned

    def _slice(self, begin: int, end: int) -> bytes:
        return bytes(self._buffer[begin - self._dropped : end - self._dropped])

    def _open(self, begin: int, header: bytes) -> None:
        self._scanned = begin + 1
        if size := self._format.size_of(header):
            insort(self._candidates, (begin + size, begin))
            del self._candidates[MAX_CANDIDATES:]

    def _settle_first(self) -> bytes | None:
        end, begin = self._candidates.pop(0)
        frame = self._slice(begin, end)
        if self._format.is_intact(frame):
            self._candidates.clear()
            self._scanned = max(self._scanned, end)
            return frame
        if lacking := self._format.lacks(frame):
            insort(self._candidates, (end + lacking, begin))
        self.damaged += not self._candidates
        return None
