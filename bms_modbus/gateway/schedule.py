"""Which requests a poll asks, and how patiently. No I/O.

A request that is never answered costs a timeout each time. So that it expires alone, a poll gives
up on a kind of request at its first failure, asks the requests that have been failing last and
only once, and after a few polls asks them less often.

An optional request is on trial until its first answer. After a failure it is asked in the
background and ever more rarely, and after a few the board is taken to lack it. Trips that
are answered only in part get a second chance in the same way.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bms_modbus.drivers.base import Request

_FAILURES_BEFORE_BACK_OFF = 2
_FAILURES_OF_A_TRIAL = 4
_LONGEST_TRIAL_DELAY = 120
_PARTIAL_ANSWERS_OF_A_TRIAL = 2
_FIRST_PARTIAL_DELAY = 4  # it doubles with each answer in part


@dataclass
class _Failing:
    count: int
    at: float


class Schedule:
    def __init__(
        self, poll_interval: float, stale_after: float, timeout: float, attempts: int
    ) -> None:
        self.hurried = False  # whether the next poll should not wait for its time
        self._poll_interval = poll_interval
        # Retries may use half the time that the other values have before they go stale.
        self._attempts = max(1, min(attempts, int(stale_after / 2 / timeout)))
        self._answered_at: dict[Request, float] = {}
        self._failing: dict[Request, _Failing] = {}
        self._proven: set[Request] = set()  # the optional requests that have ever been answered
        self._partial: dict[Request, int] = {}  # how many answers in a row were in part

    def reset(self) -> None:
        self._answered_at.clear()
        self._failing.clear()
        self._partial.clear()

    def ask_again(self, request: Request) -> None:
        self.hurried = True
        self._answered_at.pop(request, None)
        self._failing.pop(request, None)

    def due(self, requests: Sequence[Request], now: float) -> list[Request]:
        due = [request for request in requests if self._is_due(request, now)]
        if self._failing:
            due.sort(key=lambda r: self._failing[r].at if r in self._failing else -math.inf)
        return due

    def has_tried(self, request: Request) -> bool:
        if self._is_on_trial(request):
            return self.is_lacking(request)
        is_answered = request in self._answered_at and not self.has_second_chance(request)
        return is_answered or request in self._failing

    def has_second_chance(self, request: Request) -> bool:
        """Whether it was answered only in part, and the rest may merely have been lost."""
        return 0 < self._partial.get(request, 0) < _PARTIAL_ANSWERS_OF_A_TRIAL

    def is_untold(self, request: Request) -> bool:
        """Whether the board is taken to lack the request, or a part of it."""
        stays_partial = self._partial.get(request, 0) >= _PARTIAL_ANSWERS_OF_A_TRIAL
        return stays_partial or self.is_lacking(request)

    def is_lacking(self, request: Request) -> bool:
        """Whether the board is taken to lack the request, whose values are then not stale."""
        failing = self._failing.get(request) if self._is_on_trial(request) else None
        return failing is not None and failing.count >= _FAILURES_OF_A_TRIAL

    def is_background(self, request: Request) -> bool:
        return request.background or (self._is_on_trial(request) and request in self._failing)

    def attempts(self, request: Request) -> int:
        is_doubtful = self._failing and self._is_failing(request.kind)
        return 1 if is_doubtful or self._is_on_trial(request) else self._attempts

    def answered(self, request: Request, now: float, *, is_partial: bool = False) -> bool:
        """Returns whether that ends a lasting failure."""
        in_a_row = self._partial.pop(request, 0)
        if is_partial and request.has_trips:
            self._partial[request] = in_a_row + 1
        self._answered_at[request] = now
        if request.optional:
            self._proven.add(request)
        failing = self._failing.pop(request, None)
        return failing is not None and failing.count >= _FAILURES_BEFORE_BACK_OFF

    def failed(self, request: Request, now: float) -> bool:
        """Returns whether the failure has just become a lasting one."""
        failing = self._failing.setdefault(request, _Failing(0, now))
        failing.count, failing.at = failing.count + 1, now
        return failing.count == _FAILURES_BEFORE_BACK_OFF

    def _is_on_trial(self, request: Request) -> bool:
        return request.optional and request not in self._proven

    def _is_failing(self, kind: str) -> bool:
        return any(request.kind == kind for request in self._failing)

    def _is_due(self, request: Request, now: float) -> bool:
        failing = self._failing.get(request)
        if failing and self._is_on_trial(request):
            delay: float = min(2 ** (failing.count - 1), _LONGEST_TRIAL_DELAY)
            return now - failing.at >= delay
        if failing and (failing.count >= _FAILURES_BEFORE_BACK_OFF or request.background):
            return now - failing.at >= request.retry_after
        if in_a_row := self._partial.get(request):
            delay = min(_FIRST_PARTIAL_DELAY * 2 ** (in_a_row - 1), request.interval)
            return now - self._answered_at.get(request, -math.inf) >= delay
        if not request.interval:
            return True
        # Now, if the next poll would come too late.
        age = now - self._answered_at.get(request, -math.inf)
        return age + (0 if request.background else 0.9 * self._poll_interval) >= request.interval
