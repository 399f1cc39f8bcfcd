"""A limit falls at once, and rises after a hold and on a ramp. The time is passed in."""

import math
from collections.abc import Mapping

from bms_modbus.battery.limits.limit import Allowance, Limit, Rule, Verdict
from bms_modbus.battery.snapshot import Value


class Ramp:
    def __init__(self, hold: float, seconds: float) -> None:
        self._hold, self._seconds = hold, seconds
        self.amps: float | None = None  # until the first value, which needs no ramp
        self._at = -math.inf
        self._rises_from = math.inf
        self._carried = 0.0

    def stop(self) -> None:
        self.amps, self._rises_from, self._carried = None if self.amps is None else 0, math.inf, 0

    def go_on_from(self, amps: float) -> None:
        self.amps, self._rises_from = max(amps, 0), math.inf

    def carry(self, amps: float) -> None:
        """A bank's charger or load is already allowed this much, so it needs no hold or ramp."""
        self._carried = math.ceil(amps * 10 - 1e-6) / 10

    def await_trips(self, allowance: Allowance) -> Limit:
        """The first value after the trips have come needs no ramp."""
        self.amps, self._carried = None, min(self._carried, allowance.most.amps)
        return Limit(self._carried, Rule.TRIPS_UNKNOWN)

    def follow(self, allowance: Allowance, now: float) -> Limit:
        (most, release, ceiling), before, self._at = allowance, self._at, now
        carried, self._carried = self._carried, 0
        if self.amps is not None:
            self.amps = max(self.amps, min(carried, release.amps))
        if self.amps is None or most.amps <= self.amps:
            self.amps, self._rises_from = most.amps, math.inf
            return most
        if release.amps <= self.amps:
            self._rises_from = math.inf
            return Limit(self.amps, release.rule)
        self._rises_from = min(self._rises_from, now + self._hold)
        if (rising := now - max(before, self._rises_from)) >= 0:
            step = ceiling * rising / self._seconds if self._seconds else math.inf
            self.amps = min(self.amps + step, release.amps)
        return release if self.amps == release.amps else Limit(self.amps, Rule.RECOVERING)


class Ramps:
    """The ramps of both directions."""

    def __init__(self, hold: float, seconds: float) -> None:
        self.by_way = {way: Ramp(hold, seconds) for way in ("charge", "discharge")}

    def stop(self) -> None:
        for ramp in self.by_way.values():
            ramp.stop()

    @property
    def amps(self) -> dict[str, float]:
        return {way: ramp.amps for way, ramp in self.by_way.items() if ramp.amps is not None}

    def go_on_from(self, amps: Mapping[str, float]) -> None:
        for way in self.by_way.keys() & amps.keys():
            self.by_way[way].go_on_from(amps[way])

    def follow(
        self, verdict: Verdict, now: float, *, awaits_trips: bool = False
    ) -> dict[str, Value]:
        """The `limit.*` sources."""
        currents = {}
        for way, allowance in verdict.allowances.items():
            ramp = self.by_way[way]
            currents[way] = (
                ramp.await_trips(allowance) if awaits_trips else ramp.follow(allowance, now)
            )
        return verdict.sources(currents)
