"""Evidence of a second host on a line, and of two packs at one address. No I/O.

Echoes and late or doubled replies can look like either for a moment. So a conflict is reported
only after several findings. It ends after a minute without any, and only once the line has been in
use again: an outage does not show that a conflict is over.
"""

import math
from collections.abc import Callable, Hashable

from bms_modbus.link.babbling import MOST_FRAMES

SECOND_HOST, ADDRESS_CONFLICT = "second_host", "address_conflict"
CURRENT_ALTERNATES = "current_alternates"
# What the log says when each event begins, and when it ends.
MESSAGES = {
    SECOND_HOST: (
        "a second host is sending requests on this line, such as an inverter, a master pack, a "
        "Bluetooth module or another gateway; remove it, or replies may be lost or mixed up",
        "the second host is no longer heard",
    ),
    CURRENT_ALTERNATES: (
        "the current alternates between two values from poll to poll; unless the load is pulsed, "
        "two packs have this address, and each needs its own",
        "",
    ),
    ADDRESS_CONFLICT: (
        "two packs answer at this address, so none of its values can be trusted; give each pack "
        "an address of its own",
        "only one pack answers at this address again",
    ),
}

_OVER_AFTER, _CHECKS_TO_END = 60.0, 10
_FOREIGN_REQUESTS = 4
# Seconds for which the echo of an unanswered request may still come.
_ECHO_WITHIN = 5.0
# Seconds between two frames. A host pauses for longer before a request, or at least before a poll.
_STRAIGHT_BEHIND = 0.08
_MOST_REMEMBERED = 1024
_DOUBLE_ANSWERS = 6
# Two packs begin to answer at about the same time. A reply to somebody else seldom does.
_TOGETHER_WITHIN = 0.05


class Evidence:
    def __init__(self, needed: int) -> None:
        self._needed = needed
        self._findings = 0
        self._found_at = -math.inf
        self._checks_since = 0

    @property
    def is_enough(self) -> bool:
        return self._findings >= self._needed

    def add(self, now: float, *, found: bool) -> None:
        """Takes the outcome of one check."""
        if found:
            if not self.is_enough and now - self._found_at >= _OVER_AFTER:
                self._findings = 0
            self._findings, self._found_at, self._checks_since = self._findings + 1, now, 0
        elif self._findings:
            self._checks_since += 1
            if self._checks_since >= _CHECKS_TO_END and now - self._found_at >= _OVER_AFTER:
                self._findings = 0


class ForeignRequests:
    """Requests on a bus that are not the echoes of our own.

    Another gateway sends the very same frames as we do. But an echo comes ahead of its reply, and
    one that was held up comes straight behind the frame that held it up. So a copy of our request
    is somebody else's if that request has been answered and the line has been quiet since.
    """

    def __init__(self) -> None:
        self.evidence = Evidence(_FOREIGN_REQUESTS)
        self._echo_until: dict[bytes, float] = {}  # for each request that we have sent
        self._latest = b""
        self._owed_until = -math.inf  # the echo of an earlier, unanswered try of the latest request
        self._frame_at = -math.inf

    def on_sent(self, request: bytes, now: float) -> None:
        self._latest, self._owed_until = request, self._echo_until.pop(request, -math.inf)
        self._echo_until[request] = now + _ECHO_WITHIN
        if len(self._echo_until) > _MOST_REMEMBERED:
            del self._echo_until[next(iter(self._echo_until))]
        self.evidence.add(now, found=False)

    def on_timeout(self, now: float) -> None:
        """Whatever came after the latest request was not its reply, so its echo may be late too."""
        self._echo_until[self._latest] = now + _ECHO_WITHIN

    def on_frame(self, frame: bytes, now: float, *, is_request: bool) -> None:
        follows_closely, self._frame_at = now - self._frame_at < _STRAIGHT_BEHIND, now
        if not is_request:
            self._echo_until[self._latest] = self._owed_until
        elif frame not in self._echo_until or not (
            follows_closely or now < self._echo_until[frame]
        ):
            self.evidence.add(now, found=True)


class DoubleAnswers:
    """Requests to one address that get two different replies at once.

    A doubled reply is no such pair, because it is a copy. A late reply can make one, but only after
    a request that went unanswered. So pairs have to outnumber the unanswered requests and the
    single replies.
    """

    def __init__(self, subject_of: Callable[[bytes], Hashable]) -> None:
        self.evidence = Evidence(1)
        self._subject_of = subject_of
        self._replies: list[tuple[bytes, float, float]] = []  # with their beginning and their end
        self._previous = b""  # the last reply to the request before
        self._lead = 0  # of the pairs over the other outcomes

    def on_frame(self, frame: bytes, now: float, wire_time: float) -> None:
        if len(self._replies) < MOST_FRAMES and self._subject_of(frame) is not None:
            self._replies.append((frame, now - wire_time, now))

    def on_next_request(self, now: float, *, was_answered: bool) -> None:
        """Judges what the request before it has brought."""
        replies, self._replies = self._replies, []
        if not replies and was_answered:  # by a kind of reply that cannot be compared
            return
        is_pair = False
        if len(replies) == 2:
            (first, _, first_end), (second, second_begin, _) = replies
            if first == second:  # two packs may well agree, for example on having no alarm
                self._previous = second
                return
            is_pair = (
                first != self._previous
                and self._subject_of(first) == self._subject_of(second)
                and second_begin - first_end <= _TOGETHER_WITHIN
            )
        self._previous = replies[-1][0] if replies else self._previous
        self._lead = min(self._lead + 1, _DOUBLE_ANSWERS) if is_pair else max(self._lead - 1, 0)
        if replies:
            self.evidence.add(now, found=is_pair and self._lead == _DOUBLE_ANSWERS)
