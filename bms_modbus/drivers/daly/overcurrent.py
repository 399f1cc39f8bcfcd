"""Checks the name of an overcurrent against the current that caused it. No I/O.

Some boards count their current backwards, so that "charge overcurrent" may mean discharge. The
current after a trip tells nothing: the MOSFET is open, and current may rightly flow the other way.
So the largest of the last few currents decides when a trip is first seen, and that decision stands
until the board clears the trip.
"""

from collections import deque
from collections.abc import Mapping

# The sign of the current that each trip names.
_SIGNS = {"charge_overcurrent": 1, "discharge_overcurrent": -1}
# The current of the poll that shows the trip, of the poll before, and one for a lost reply.
_CURRENTS_KEPT = 3
_NOISE = 1.0  # in A; a smaller current has no reliable direction


class Overcurrents:
    def __init__(self) -> None:
        self._currents: deque[float] = deque(maxlen=_CURRENTS_KEPT)
        self._contradicted: dict[str, bool] = {}  # for each active trip that has been judged

    @property
    def is_contradicted(self) -> bool:
        return any(self._contradicted.values())

    def measured(self, current: float) -> None:
        self._currents.append(current)

    def forget_currents(self) -> None:
        """Currents from before an outage do not explain a trip that is seen after it."""
        self._currents.clear()

    def checked(self, events: Mapping[str, bool]) -> Mapping[str, bool]:
        """The events, with both overcurrents active while the name of one is contradicted."""
        for key, sign in _SIGNS.items():
            if not events[key]:
                self._contradicted.pop(key, None)
            elif self._currents:
                self._contradicted.setdefault(key, sign * max(self._currents, key=abs) < -_NOISE)
        return {**events, **dict.fromkeys(_SIGNS, True)} if self.is_contradicted else events
