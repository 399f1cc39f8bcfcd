"""Notices a device that sends intact frames without end. No I/O.

A request or a pause on the line explains the frames that follow it, up to a few copies of each.
All further frames are surplus. A line that keeps bringing surplus frames for seconds is babbling.
While it is, even a frame that looks like the right reply may be a copy of an old one.
"""

import math

# Seconds of silence that count as a pause. A USB adapter holds bytes back for up to 16 ms.
PAUSE = 0.1
# More than any reply has, with its echo and its double. The longest is Daly's, of 16 frames.
MOST_FRAMES = 48
# A TUL handshake comes back as the adapter's echo, as the reply and as the reply's double.
_MOST_COPIES = 3
# Replies that were held up and then come all at once are over sooner than this.
_BABBLING_AFTER = 2.0
_OVER_AFTER = 1.0


class Babbling:
    def __init__(self) -> None:
        self._copies: dict[bytes, int] = {}  # of each frame since the last request or pause
        self._previous = b""
        self._began_at = self._latest_at = self._over_at = -math.inf  # of the surplus frames

    def is_going_on(self, now: float) -> bool:
        return now < self._over_at and self._latest_at - self._began_at >= _BABBLING_AFTER

    def on_request(self) -> None:
        self._copies.clear()

    def on_pause(self, now: float) -> None:
        if not self.is_going_on(now):
            self._copies.clear()
            self._over_at = -math.inf

    def on_frame(self, frame: bytes, now: float, wire_time: float, *, is_request: bool) -> None:
        if is_request and frame != self._previous:  # another host, which is getting its replies
            self._copies.clear()
        self._previous, copies = frame, self._copies.get(frame, 0)
        if copies < _MOST_COPIES and len(self._copies) < MOST_FRAMES:
            self._copies[frame] = copies + 1
            return
        if now >= self._over_at:
            self._began_at = now
        # After a request, it takes a few more copies until the next one is surplus.
        self._latest_at, self._over_at = now, now + _OVER_AFTER + _MOST_COPIES * wire_time
