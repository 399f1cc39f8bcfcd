"""Notices readings at one address that come from two packs by turns. No I/O.

The state of charge and the cycle count of one pack change slowly. They may jump once, when the BMS
corrects itself, but they do not keep jumping back to where they were. A current that alternates
from poll to poll is only a hint, because a load that is pulsed at that rate does the same.
"""

import math
from collections import deque

from bms_modbus.battery.snapshot import Reading

# Many boards count in whole percent, and may waver a little, above all when they are full.
_SOC_STEP = 3
_SOC_PER_SECOND = 100 * 3 / 3600  # at a current of 3 C
_CURRENT_STEP = 10  # in A
_RETURNS_WITHIN = 0.2  # of the step
_RETURNS_IN_A_ROW = 8


class _SlowValue:
    def __init__(self, step: float = 0, per_second: float = 0) -> None:
        """One pack's value changes by at most a step, and by so much in each second."""
        self._step, self._per_second = step, per_second
        self._latest: tuple[float, float] | None = None  # and its time
        self._before_jump = math.inf

    def jumps_back(self, value: float, now: float) -> bool:
        (latest, at), self._latest = self._latest or (value, now), (value, now)
        possible = self._step + self._per_second * (now - at)
        if abs(value - latest) <= possible:
            return False
        before, self._before_jump = self._before_jump, latest
        return abs(value - before) <= possible


class Alternation:
    def __init__(self) -> None:
        self._soc = _SlowValue(_SOC_STEP, _SOC_PER_SECOND)
        self._cycles = _SlowValue()
        self._currents: deque[float] = deque(maxlen=2)
        self._returns = 0  # of the current to where it was two readings before, in a row

    def current_alternates(self, reading: Reading) -> bool | None:
        """None if the reading has no current."""
        if (module := reading.modules.get(0)) is None or module.current is None:
            return None
        if len(self._currents) == 2:
            distance, step = (abs(module.current - earlier) for earlier in self._currents)
            has_returned = step >= _CURRENT_STEP and distance <= _RETURNS_WITHIN * step
            self._returns = self._returns + 1 if has_returned else 0
        self._currents.append(module.current)
        return self._returns >= _RETURNS_IN_A_ROW

    def jumps_back(self, reading: Reading, now: float) -> bool | None:
        """None if the reading has no value to tell it by."""
        values = ((self._soc, reading.soc), (self._cycles, reading.data.get("cycles")))
        returns = [
            own.jumps_back(new, now)
            for own, new in values
            if new and isinstance(new, int | float)  # some boards report 0 after each restart
        ]
        return any(returns) if returns else None
