"""Which request a reply answers, when it does not reliably say so. No I/O.

A board answers in order, but a reply may be late, lost or doubled. The ledger lists the requests
whose reply may still come, and gives each reply to the earliest that it fits. All before that one
are past. So the ledger may list a request for too long, but never strikes one off too early.
"""

from collections import deque
from enum import Enum, auto

from bms_modbus.drivers.jbd.codec import Reply, Shape

# Far more than a board, or an adapter on its way, can hold back.
_MOST_UNANSWERED = 256


class Verdict(Enum):
    LATEST = auto()  # it answers the request that was sent last, and can answer no other
    EARLIER = auto()  # it may answer an earlier request, or fits none
    COPY = auto()  # it equals the reply before it, and so may answer nothing


class Ledger:
    def __init__(self) -> None:
        self.previous: Reply | None = None  # while its double may still come
        self._unanswered: deque[Shape] = deque(maxlen=_MOST_UNANSWERED)

    def sent(self, expects: Shape) -> None:
        self._unanswered.append(expects)

    def awaits(self, shape: Shape) -> bool:
        return shape in self._unanswered

    def reach(self, shape: Shape) -> int:
        """How many requests a reply of this shape would put in the past, were it asked for now."""
        return self._unanswered.index(shape) if self.awaits(shape) else len(self._unanswered)

    def received(self, reply: Reply) -> Verdict:
        previous, self.previous = self.previous, reply
        if previous and (previous.status, previous.data) == (reply.status, reply.data):
            self.previous = None  # of three equal replies, two at least are real
            return Verdict.COPY
        earliest = 0 if reply.shape is Shape.REFUSAL else self.reach(reply.shape)
        if earliest == len(self._unanswered):
            return Verdict.EARLIER
        for _ in range(earliest + 1):
            self._unanswered.popleft()
        return Verdict.EARLIER if self._unanswered else Verdict.LATEST
