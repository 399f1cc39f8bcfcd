"""The recent course of current and temperature, in a fixed amount of memory. No I/O."""

import json
from collections import deque
from collections.abc import Sequence
from typing import TypeAlias

Span: TypeAlias = tuple[float, float] | None  # lowest and highest; None while stale


class Trend:
    """Each step keeps its extremes, so that a short spike shows however long the view."""

    def __init__(self, step: int, steps: int) -> None:
        self._step = step
        self._length = step * steps
        # Encoded once, as a page asks for all of them every other second.
        self._closed: deque[str] = deque(maxlen=steps)
        self._began: int | None = None
        self._spans: Sequence[Span] = ()

    def add(self, now: float, spans: Sequence[Span]) -> None:
        began = int(now // self._step) * self._step
        if began == self._began:
            self._spans = [_joined(*pair) for pair in zip(self._spans, spans, strict=True)]
            return
        if self._began is not None:
            self._closed.append(self._open_step())
        self._began, self._spans = began, spans

    def as_json(self, now: float, longest_gap: float) -> str:
        """A line is not drawn across more than `longest_gap` seconds without a value."""
        steps = [*self._closed, self._open_step()] if self._began is not None else []
        gap = longest_gap + self._step
        return (
            f'{{"now":{now:.1f},"length":{self._length},"gap":{gap},"steps":[{",".join(steps)}]}}'
        )

    def _open_step(self) -> str:
        spans = [span and [round(end, 3) for end in span] for span in self._spans]
        return json.dumps([self._began, *spans], separators=(",", ":"))


def _joined(one: Span, other: Span) -> Span:
    return (min(one[0], other[0]), max(one[1], other[1])) if one and other else one or other
