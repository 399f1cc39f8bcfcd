"""What one cycle sends: fresh values, or else the frames that stop an inverter. No I/O.

A grace time bridges a dropout. The inverter keeps the limits that it had, but never more than the
unit allows by what is last known and what is still reported. It also keeps them once the data
is back, until the served limits have risen from 0 to meet them.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from bms_modbus.battery.limits.limit import STRICTEST, Limit, Rule, currents_in, sources_of
from bms_modbus.battery.snapshot import Value
from bms_modbus.can.profile import Frame, Packet, Profile, Signal, StandIn
from bms_modbus.registers.coding import is_set
from bms_modbus.registers.sources import CHARGE_REQUESTS
from bms_modbus.registers.values import Values

_RULES = ("limit.charge_rule", "limit.discharge_rule")
_ALLOWED = ("limit.charge_allowed", "limit.discharge_allowed")
_MENDS = {"pack.soc": "; set `estimate`", "pack.capacity_ah": "; set `ratings.capacity_ah`"}


class Cycles:
    def __init__(self, profile: Profile, grace: float, warn: Callable[[str], object]) -> None:
        self.is_stopping = False
        self._frames = profile.frames
        self._lasting = [frame for frame in profile.frames if frame.sent_when_stale]
        self._limits = {
            source
            for frame in self._lasting
            for signal in frame.signals
            for source in signal.sources
            if source.startswith("limit.")
        }
        self._grace = grace
        self._warn = warn
        self._warned: set[Signal] = set()
        self._last: dict[Signal, Value] = {}
        self._fresh = Values()  # the values when they were last fresh
        self._fresh_at = -math.inf
        self._fresh_packs: Sequence[Values] = ()

    def next(
        self,
        values: Values,
        status: Mapping[str, Value],
        now: float,
        *,
        valid: bool,
        packs: Sequence[Values] = (),
        allowed: Mapping[str, Value] | None = None,
    ) -> list[Packet]:
        """`packs` are those of a bank."""
        values = replace(values, known={**values.known, **status})
        packs, lacking = packs or [values], self._limits - values.known.keys()
        if self._limits and self._fresh_at == -math.inf:
            # The zeros that wait for the BMS's trips are not yet limits.
            valid = valid and Rule.TRIPS_UNKNOWN not in map(values.known.get, _RULES)
        is_graced = not self.is_stopping and now - self._fresh_at < self._grace
        kept = self._kept_limits(allowed or {}) if is_graced else {}
        if valid and not any(values.is_stale(it) or it in self._fresh.known for it in lacking):
            values = replace(values, known={**values.known, **_higher_currents(kept, values.known)})
            self._fresh, self._fresh_at, self._fresh_packs = values, now, packs
            self.is_stopping = False
            return self._packets(self._frames, values)
        before = self._fresh.known
        has_stopped = any(before.get(it) and not kept.get(it, True) for it in _ALLOWED)
        if not is_graced or has_stopped or any(map(_has_new_alarm, packs, self._fresh_packs)):
            return self.stop(values)
        own_state = {name: value for name, value in status.items() if name.startswith("gateway.")}
        no_requests = {source: False for source in CHARGE_REQUESTS if source in before}
        self._fresh = replace(self._fresh, known={**before, **own_state, **no_requests, **kept})
        return self._packets(self._lasting, self._fresh)

    def stop(self, values: Values | None = None) -> list[Packet]:
        """Nothing before the first valid data: there is no charge voltage to keep yet."""
        if self._fresh_at == -math.inf:
            return []
        self.is_stopping = True
        return self._packets(self._lasting, values or Values())

    def _kept_limits(self, allowed: Mapping[str, Value]) -> dict[str, Value]:
        """The limits that were sent last, or the allowed ones where those are stricter."""
        sent, most = self._fresh.known, currents_in(allowed)
        kept: dict[str, Value] = {}
        for way, amps in currents_in(sent).items():
            kept |= sources_of(way, Limit(min(amps, most.get(way, amps)), Rule.LAST_KNOWN))
        for way, strictest in STRICTEST.items():
            if (source := f"limit.{way}_voltage") in sent:
                both = sent[source], allowed.get(source, sent[source])
                kept[source] = strictest(map(float, both))
        return kept

    def _packets(self, frames: Sequence[Frame], values: Values) -> list[Packet]:
        return [packet for frame in frames if (packet := self._packet(frame, values))]

    def _packet(self, frame: Frame, values: Values) -> Packet | None:
        number, length = 0, frame.length
        for signal in frame.signals:
            value = self._value(frame, signal, values)
            if value is None:
                return None
            if value is StandIn.OMIT:
                length = min(length, signal.start // 8)
            elif (bits := signal.bits(value)) is not None:
                number |= bits
            else:
                self._once(signal, f"{frame.label} is withheld: {signal.name} cannot hold {value}")
                return None
        data = number.to_bytes(8, "little")[:length]
        return Packet(frame.id, frame.extended, data) if data else None

    def _value(self, frame: Frame, signal: Signal, values: Values) -> Value | StandIn | None:
        """None withholds the frame."""
        if not signal.sources:
            return signal.constant
        if self.is_stopping and signal.stale is not StandIn.LAST:
            return signal.stale
        if (value := _look_up(signal, values)) is not None:
            self._last[signal] = value
            self._watch_range(signal, value)
            return value
        if self.is_stopping or any(map(values.is_stale, signal.sources)):
            is_held = signal.stale is StandIn.LAST
            return self._last.get(signal, signal.absent) if is_held else signal.stale
        if signal.absent is None:
            lacks = signal.sources[0] + _MENDS.get(signal.sources[0], "")
            self._once(signal, f"{frame.label} is withheld: the battery has no {lacks}")
        return signal.absent

    def _watch_range(self, signal: Signal, value: Value) -> None:
        if signal.accepted and not isinstance(value, str):
            low, high = signal.accepted
            if not low <= value <= high:
                self._once(
                    signal,
                    f"{signal.name} is {value:g}, and the receiver ignores what is outside {low} "
                    f"to {high} {signal.unit}",
                )

    def _once(self, signal: Signal, message: str) -> None:
        if signal not in self._warned:
            self._warned.add(signal)
            self._warn(message)


def _higher_currents(kept: Mapping[str, Value], served: Mapping[str, Value]) -> dict[str, Value]:
    """The sources of those kept current limits that the served ones have not yet reached."""
    higher: dict[str, Value] = {}
    reached = currents_in(served)
    for way, amps in currents_in(kept).items():
        if amps > reached.get(way, math.inf):
            higher |= sources_of(way, Limit(amps, Rule.LAST_KNOWN))
    return higher


def _has_new_alarm(now: Values, before: Values) -> bool:
    alarms, known_alarms = (int(each.known.get("pack.alarms", 0)) for each in (now, before))
    return bool(alarms & ~known_alarms)


def _look_up(signal: Signal, values: Values) -> Value | None:
    """A flag is set if any of its sources is. Anything else is the first that the battery has."""
    known = values.known
    if signal.is_flag:
        if any(is_set(known.get(source)) for source in signal.sources):
            return True
        is_told = any(source in known for source in signal.sources)
        return False if is_told and not any(map(values.is_stale, signal.sources)) else None
    for source in signal.sources:
        if source in known or values.is_stale(source):
            return known.get(source)
    return None
