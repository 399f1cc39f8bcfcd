"""From the facts about a battery to what it allows.

Each rule gives a current, and the smallest wins. A rule whose facts are not known gives nothing.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from bms_modbus.battery import probes
from bms_modbus.battery.limits.curves import Curve, Policy, percent_at
from bms_modbus.battery.limits.facts import (
    BOARD_TRIP,
    FLOWS,
    HAS_CELL_PROBE,
    IN_SERIES,
    MEAN_CELL,
    TRIP_KEYS,
    Facts,
    cell_voltages,
    most_in_series,
    temperatures,
)
from bms_modbus.battery.limits.limit import STRICTEST, Allowance, Limit, Rule, Verdict


class _Guard(NamedTuple):
    """Tapers the current ahead of a trip, whatever the curves say."""

    sign: int  # 1 where the trip lies above what is measured
    margin: float  # from the trip to where the current is 0
    width: float  # from there to where it is whole

    def percent(self, trip: float, measured: float, worse_by: float) -> float:
        room = round(self.sign * (trip - measured) - self.margin - worse_by, 6)
        return 100 * min(max(room / self.width, 0), 1)

    def end_voltage(self, trip: float) -> float:
        """Short of where the current is 0, so that a charge or a discharge can reach it."""
        return trip - self.sign * (self.margin + self.width / 4)


_VOLTAGE_GUARDS = {"charge": _Guard(1, 0.025, 0.1), "discharge": _Guard(-1, 0.1, 0.1)}
_HOT, _COLD = _Guard(1, 1, 3), _Guard(-1, 1, 3)
_OF_CURRENT_TRIP = 0.9


def judge(policy: Policy | None, facts: Facts) -> Verdict:
    """Without a policy, the limits are those that the BMS itself reports."""
    verdict, cells, extremes = Verdict({}, {}), cell_voltages(facts), _extremes(facts)
    for way in FLOWS:
        volts = [facts.get(f"v_{way}_limit")]
        if policy:
            worst_cell = (max if way == "charge" else min)(cells, default=None)
            rules = _Rules(way, policy, facts, worst_cell, extremes)
            verdict.allowances[way] = rules.allowance()
            volts.append(rules.voltage())
        elif f"i_{way}_limit" in facts and (own := _own_current(way, facts)):
            verdict.allowances[way] = Allowance(own, own, own.amps)
        if any(volts):
            verdict.voltages[way] = round(STRICTEST[way](filter(None, volts)), 3)
    return verdict


class _Extremes(NamedTuple):
    coldest: float | None  # of the probes that a module lists
    hottest: float | None  # but for those on the board, which may well run hotter than a cell
    board: float | None


def _extremes(facts: Facts) -> _Extremes:
    others = temperatures(facts)
    listed = [*others, *(facts[key] for key in probes.NOT_ON_CELLS if key in facts)]
    board = [facts[key] for key in probes.ON_THE_BOARD if key in facts]
    return _Extremes(min(listed, default=None), max(others, default=None), max(board, default=None))


class _Rules(NamedTuple):
    way: str
    policy: Policy
    facts: Facts
    worst_cell: float | None
    extremes: _Extremes

    def allowance(self) -> Allowance:
        ceiling, fixed = self._setting("a"), list(self._fixed())

        def smallest(volts: float, degrees: float) -> Limit:
            shares = (*self._by_voltage(volts), *self._by_temperature(degrees))
            tapered = (Limit(ceiling * share / 100, rule) for share, rule in shares if share < 100)
            return _least((*fixed, *tapered))

        release = smallest(self._setting("release_v"), self.policy.release_c)
        most = smallest(0, 0)
        return Allowance(most, _least((most, release)), ceiling)

    def voltage(self) -> float | None:
        """It follows no measurement: an inverter would discharge the pack down to a low one."""
        if not (series := self.facts.get(IN_SERIES)):
            return None
        if self.way == "discharge":
            series = most_in_series(self.facts)
        guard = _VOLTAGE_GUARDS[self.way]
        ends = [guard.end_voltage(trip) for trip, _ in self._voltage_trips(series)]
        return series * STRICTEST[self.way]([self._setting("cell_v"), *ends])

    def _fixed(self) -> Iterator[Limit]:
        """Among equals the first wins, so a cause comes ahead of its effect."""
        way, facts = self.way, self.facts
        if facts.get(f"{way}_alarm"):
            yield Limit(0, Rule.ALARM)
        if not facts.get(f"{way}_switch", True):
            yield Limit(0, Rule.SWITCH)
        yield Limit(self._setting("a"), Rule.CEILING)
        if trip := self._trip(TRIP_KEYS[way].current):
            yield Limit(_OF_CURRENT_TRIP * trip, Rule.BMS_TRIP)
        if own := _own_current(way, facts):
            yield own

    def _by_voltage(self, worse_by: float) -> Iterator[tuple[float, Rule]]:
        guard = _VOLTAGE_GUARDS[self.way]
        if self.worst_cell is not None:
            volts = round(self.worst_cell + guard.sign * worse_by, 6)
            yield percent_at(self._curve("cell_v"), volts), Rule.CELL_VOLTAGE
        for trip, measured in self._voltage_trips(self.facts.get(IN_SERIES)):
            if measured is not None:
                yield guard.percent(trip, measured, worse_by), Rule.BMS_TRIP

    def _by_temperature(self, worse_by: float) -> Iterator[tuple[float, Rule]]:
        curve, (coldest, hottest, board) = self._curve("temperature"), self.extremes
        if not self.facts.get(HAS_CELL_PROBE, True):
            yield min(percent for _, percent in curve), Rule.NO_PROBE
        best = max(curve, key=lambda point: point[1])[0]
        if coldest is not None:
            yield percent_at(curve, min(coldest - worse_by, best)), Rule.COLD
        if hottest is not None:
            yield percent_at(curve, max(hottest + worse_by, best)), Rule.HOT
        if board is not None:
            yield percent_at(self.policy.by_mosfet_temperature, board + worse_by), Rule.HOT
        for guard, keys, measured in (
            (_COLD, TRIP_KEYS[self.way].cold, coldest),
            (_HOT, TRIP_KEYS[self.way].hot, hottest),
            (_HOT, (BOARD_TRIP,), board),
        ):
            for key in keys:
                if measured is not None and key in self.facts:
                    yield guard.percent(self.facts[key], measured, worse_by), Rule.BMS_TRIP

    def _voltage_trips(self, series: float | None) -> Iterator[tuple[float, float | None]]:
        """Each for one cell, with what it watches."""
        keys = TRIP_KEYS[self.way]
        if trip := self._trip(keys.cell):
            yield trip, self.worst_cell
        if (trip := self._trip(keys.pack)) and series:
            yield trip / series, self.facts.get(MEAN_CELL)

    def _trip(self, key: str) -> float:
        """A voltage or a current of 0 is a protection that is switched off."""
        return max(self.facts.get(key, 0), 0)

    def _setting(self, name: str) -> float:
        return float(getattr(self.policy, f"{self.way}_{name}"))

    def _curve(self, by: str) -> Curve:
        curve: Curve = getattr(self.policy, f"{self.way}_by_{by}")
        return curve


def _least(limits: Iterable[Limit]) -> Limit:
    return min(limits, key=lambda limit: limit.amps)


def _own_current(way: str, facts: Facts) -> Limit | None:
    if not facts.get(f"{way}_allowed", True):
        return Limit(0, Rule.BMS_LIMIT)
    amps = facts.get(f"i_{way}_limit")
    return None if amps is None else Limit(max(amps, 0), Rule.BMS_LIMIT)
