"""Notices a device that sends intact frames without end. No I/O.

A request or a pause on the line explains the frames that follow it, up to a few copies of each.
All further frames are surplus. A line that keeps bringing surplus frames for seconds is babbling.
While it is, even a frame that looks like the right reply may be a copy of an old one.

A device may also repeat one frame with pauses between, and answer requests meanwhile. That shows
as far more copies of the frame than any one request has been sent.
"""

import math
from collections import deque

# Seconds of silence that count as a pause. A USB adapter holds bytes back for up to 16 ms.
PAUSE = 0.1
# More than any reply has, with its echo and its double. The longest is Daly's, of 16 frames.
MOST_FRAMES = 48
# A TUL handshake comes back as the adapter's echo, as the reply and as the reply's double.
_MOST_COPIES = 3
# Replies that were held up and then come all at once are over sooner than this.
_BABBLING_AFTER = 2.0
_OVER_AFTER = 1.0
# So many copies within so many seconds are too many, unless some request was sent so often.
_COPIES, _COPIES_WITHIN, _EXPLAINED_BY = 12, 4.0, 4
_MOST_WATCHED = 1024  # different requests, and different frames


class _Repeats:
    """Counts copies that come apart from each other.

    The first frame after a request never counts, since many requests can have the same answer.
    """

    def __init__(self) -> None:
        self.over_at = -math.inf
        self._requests: dict[bytes, deque[float]] = {}
        self._frames: dict[bytes, deque[float]] = {}
        self._is_answered = True

    def on_request(self, request: bytes, now: float) -> None:
        self._is_answered = False
        _note(self._requests, request, now, _EXPLAINED_BY)

    def on_frame(self, frame: bytes, now: float) -> None:
        was_answered, self._is_answered = self._is_answered, True
        if not was_answered or ((times := self._frames.get(frame)) and now - times[-1] < PAUSE):
            return
        times = _note(self._frames, frame, now, _COPIES)
        if len(times) == _COPIES and now - times[0] <= _COPIES_WITHIN:
            since, sent = times[0] - _OVER_AFTER, self._requests.values()
            if not any(len(each) == _EXPLAINED_BY and each[0] >= since for each in sent):
                self.over_at = now + _OVER_AFTER


def _note(times: dict[bytes, deque[float]], frame: bytes, now: float, most: int) -> deque[float]:
    """Adds the time to the last ones of that frame. The frame seen longest ago makes room."""
    times[frame] = own = times.pop(frame, None) or deque(maxlen=most)
    own.append(now)
    if len(times) > _MOST_WATCHED:
        del times[next(iter(times))]
    return own


class Babbling:
    def __init__(self) -> None:
        self._copies: dict[bytes, int] = {}  # of each frame since the last request or pause
        self._previous = b""
        self._began_at = self._latest_at = self._over_at = -math.inf  # of the surplus frames
        self._repeats = _Repeats()

    def is_going_on(self, now: float) -> bool:
        is_flooding = now < self._over_at and self._latest_at - self._began_at >= _BABBLING_AFTER
        return is_flooding or now < self._repeats.over_at

    def on_request(self, request: bytes, now: float) -> None:
        self._repeats.on_request(request, now)
        self._copies.clear()

    def on_pause(self, now: float) -> None:
        if not self.is_going_on(now):
            self._copies.clear()
            self._over_at = -math.inf

    def on_frame(self, frame: bytes, now: float, wire_time: float, *, is_request: bool) -> None:
        if is_request and frame != self._previous:  # another host, which is getting its replies
            self.on_request(frame, now)
        elif not is_request:
            self._repeats.on_frame(frame, now)
        self._previous, copies = frame, self._copies.get(frame, 0)
        if copies < _MOST_COPIES and len(self._copies) < MOST_FRAMES:
            self._copies[frame] = copies + 1
            return
        if now >= self._over_at:
            self._began_at = now
        # After a request, it takes a few more copies until the next one is surplus.
        self._latest_at, self._over_at = now, now + _OVER_AFTER + _MOST_COPIES * wire_time
