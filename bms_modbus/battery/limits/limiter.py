"""The limits of one battery, from snapshot to snapshot. No I/O.

The rules judge all that is known (`knowledge.py`), whether it is fresh or held. From that one
verdict follow three sets of limits:

- The *allowed* limits are the verdict itself, with no hold or ramp. They cap what an inverter keeps
  during its grace time.
- The *served* limits are those of the battery's registers. They are stale while its cells,
  temperatures, alarms or switches are, and rise from 0 after that.
- The *standing* limits are the served ones, carried on through such an outage and over a restart.
  They then rise only on fresh measurements. A bank keeps to them for a pack that is missing.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bms_modbus.battery.limits import rules
from bms_modbus.battery.limits.curves import Policy
from bms_modbus.battery.limits.facts import (
    IN_SERIES,
    OWN_CURRENTS,
    OWN_LIMITS,
    TRIPS,
    VARIABLES,
    Facts,
)
from bms_modbus.battery.limits.knowledge import Knowledge
from bms_modbus.battery.limits.limit import STALE_LIMITS, Limit, Rule, Verdict, currents_in
from bms_modbus.battery.limits.ramp import Ramps
from bms_modbus.battery.snapshot import Part, Snapshot, Value, Wiring

# Times the patience, while the first reading of a BMS's settings is still under way.
_WHILE_READING = 2
_MEASUREMENTS = Part.CELLS | Part.MODULES


@dataclass(frozen=True)
class LimitMemory:
    """What outlasts a restart. These fields are those of a stored file: change them with care."""

    facts: Mapping[str, float] = field(default_factory=dict)
    awaits_trips: bool = True
    tells_limits: bool = False  # whether the BMS reports current limits of its own
    standing_amps: Mapping[str, float] = field(default_factory=dict)  # by direction


class Limiter:
    def __init__(
        self,
        policy: Policy | None,
        wiring: Wiring,
        patience: float,
        memory: LimitMemory | None = None,
        *,
        may_tell_limits: bool = False,
    ) -> None:
        """A BMS that has never told its trips is taken to have none after `patience` seconds."""
        memory = memory or LimitMemory()
        self.knowledge = Knowledge(wiring, memory.facts)
        self._verdict: Verdict | None = None  # the latest, while anything is known
        self.standing: Mapping[str, Value] = {}
        self.awaits_trips, self.gave_up = memory.awaits_trips, False
        self._policy, self._patience = policy, patience
        self._tells_limits, self._may_tell_limits = memory.tells_limits, may_tell_limits
        self._served_ramps, self._standing_ramps = self._new_ramps(), self._new_ramps()
        self._standing_ramps.go_on_from(memory.standing_amps)
        self._valid_since: float | None = None
        self._is_valid = self._is_being_read = False
        self.is_released = False  # as a whole, while its data is stale

    @property
    def has_limits(self) -> bool:
        """Whether the settings or the BMS give limits, or the BMS may yet do so."""
        is_open = self._may_tell_limits and self.awaits_trips
        return bool(self._policy) or self._tells_limits or is_open

    @property
    def lacks_trips(self) -> bool:
        """Whether the trips have yet to be read, even if the limits no longer wait for them."""
        return self.awaits_trips or self.gave_up

    @property
    def allowed(self) -> Mapping[str, Value]:
        return self._verdict.sources() if self._verdict else {}

    @property
    def memory(self) -> LimitMemory:
        amps = self._standing_ramps.amps
        return LimitMemory(self.knowledge.facts, self.lacks_trips, self._tells_limits, amps)

    @property
    def lost(self) -> Facts:
        """The held facts, apart from trips that only wait for their turn to be read again."""
        held = self.knowledge.held
        if self._is_being_read:
            return {name: value for name, value in held.items() if name not in TRIPS}
        return held

    def look(
        self,
        snapshot: Snapshot,
        now: float,
        *,
        is_being_read: bool = False,
        has_trips: bool | None = None,
        is_queued: bool = False,
    ) -> dict[str, Value | None]:
        """The served limits, as the `limit.*` sources that this battery has. None is stale.

        `has_trips` says whether the trips have been read, which is otherwise judged by the config.
        While their request `is_queued` behind those of other packs, the patience does not run out.
        """
        tells_limits = not OWN_CURRENTS.isdisjoint(snapshot.data)
        self._tells_limits |= tells_limits
        if not self.has_limits:
            return {}
        self._is_valid, self._is_being_read = snapshot.valid and any(snapshot.layout), is_being_read
        self.is_released &= not self._is_valid
        series = self.knowledge.facts.get(IN_SERIES)
        self.knowledge.learn(snapshot)
        if series not in (None, self.knowledge.facts.get(IN_SERIES)) and is_being_read:
            self.awaits_trips = True  # the trips that are remembered may be those of another pack
        has_trips = not snapshot.stale & Part.CONFIG if has_trips is None else has_trips
        self._valid_since = None if is_queued else self._valid_since
        self._wait_for_trips(snapshot, now, has_trips=has_trips or not self._policy)
        if not self.has_limits:
            self._verdict, self.standing = None, {}
            return {}

        verdict, held = self._judge(snapshot), self.knowledge.held
        lacks_variables = snapshot.stale & Part.DATA and not VARIABLES.isdisjoint(held)
        lacks_own_limits = not tells_limits and (self._tells_limits or not self._policy)
        # Only trips are left of a battery that was released, and nothing if it never answered.
        is_known = not TRIPS.issuperset(self.knowledge.facts)
        self._verdict = verdict if is_known else None
        if self._is_valid and not (lacks_variables or lacks_own_limits):
            awaits_trips = self.awaits_trips and bool(self._policy)
            self.standing = self._served_ramps.follow(verdict, now, awaits_trips=awaits_trips)
            self._standing_ramps.go_on_from(currents_in(self.standing))
            return {**self.standing}
        self._served_ramps.stop()
        self.standing = self._stand(verdict, snapshot, now) if is_known else {}
        # Were the BMS's own limits merely absent, they would read as the marker.
        return {**STALE_LIMITS, **{f"data.{name}": None for name in OWN_LIMITS & held.keys()}}

    def carry(self, way: str, amps: float) -> None:
        """The next look starts from this current, as far as the rules allow."""
        self._served_ramps.by_way[way].carry(amps)

    def release(self) -> Facts:
        """Forget the facts that are lost, and return them. The next look goes without them.

        A battery whose data is stale keeps its trips for its return, and stops holding down its
        banks. Without a policy, a BMS's own limits are all that it has, and are still waited for.
        """
        kept = self.knowledge.held.keys() - self.lost.keys()
        if not self._is_valid:
            kept |= TRIPS
            self.is_released |= bool(self.standing)
            self._standing_ramps = self._new_ramps()
        elif not self._policy:
            kept |= OWN_LIMITS
        elif OWN_CURRENTS.isdisjoint(self.knowledge.fresh):
            self._tells_limits = False
        return self.knowledge.release(but=kept)

    def _new_ramps(self) -> Ramps:
        return Ramps(self._policy.hold, self._policy.ramp) if self._policy else Ramps(0, 0)

    def _wait_for_trips(self, snapshot: Snapshot, now: float, *, has_trips: bool) -> None:
        """The limits also wait for the BMS's variables, which include its own limits."""
        is_unread = bool(snapshot.stale & Part.DATA) or not has_trips
        self.gave_up &= is_unread
        if not (self.awaits_trips and self._is_valid):
            self._valid_since = None
            return
        self._valid_since = now if self._valid_since is None else self._valid_since
        patience = self._patience * (_WHILE_READING if self._is_being_read else 1)
        self.gave_up = is_unread and now - self._valid_since >= patience
        self.awaits_trips = is_unread and not self.gave_up

    def _judge(self, snapshot: Snapshot) -> Verdict:
        """A current that would be higher without the held facts has the rule LAST_KNOWN."""
        fresh, held = self.knowledge.fresh, self.knowledge.held
        verdict = rules.judge(self._policy, self.knowledge.facts)
        # A trip is a setting, and counts as fresh until the BMS tells its settings without it.
        trips = {name: held[name] for name in TRIPS & held.keys() if snapshot.stale & Part.CONFIG}
        if len(trips) < len(held):
            for way, without in rules.judge(self._policy, {**trips, **fresh}).allowances.items():
                own = verdict.allowances[way]
                verdict.allowances[way] = own._replace(
                    most=_with_cause(own.most, without.most),
                    release=_with_cause(own.release, without.release),
                )
        return verdict

    def _stand(self, verdict: Verdict, snapshot: Snapshot, now: float) -> Mapping[str, Value]:
        if snapshot.stale & _MEASUREMENTS or self.awaits_trips:
            no_rise = Limit(0, Rule.LAST_KNOWN)
            allowances = {w: own._replace(release=no_rise) for w, own in verdict.allowances.items()}
            verdict = verdict._replace(allowances=allowances)
        return self._standing_ramps.follow(verdict, now)


def _with_cause(limit: Limit, without_held_facts: Limit) -> Limit:
    is_held_down = limit.amps < without_held_facts.amps
    return Limit(limit.amps, Rule.LAST_KNOWN) if is_held_down else without_held_facts
