"""Notices readings at one address that come from two packs by turns. No I/O.

The current and the voltages prove nothing, because a pulsed load makes them alternate too. The
state of charge and the cycle count of one pack change slowly. They may jump once, when the BMS
corrects itself, but they do not keep jumping back to where they were.
"""

import math

from bms_modbus.battery.snapshot import Reading

# Many boards count in whole percent, and may waver between two neighbouring values.
_SOC_STEP = 1.5
_SOC_PER_SECOND = 100 * 3 / 3600  # at a current of 3 C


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

    def jumps_back(self, reading: Reading, now: float) -> bool | None:
        """None if the reading has no value to tell it by."""
        if reading.soc == 0:  # some boards report 0 % and 0 cycles after each restart
            return None
        values = ((self._soc, reading.soc), (self._cycles, reading.data.get("cycles")))
        returns = [own.jumps_back(new, now) for own, new in values if isinstance(new, int | float)]
        return any(returns) if returns else None
