"""The limits of a bank, from those of its packs.

It has no hold or ramp of its own, so it never allows what the registers of a pack forbid. Nor does
it remember anything of a pack: one that is missing counts with its own standing limits.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from bms_modbus.battery.limits.limit import STALE_LIMITS, STRICTEST, Limit, Rule, sources_of
from bms_modbus.battery.limits.share_meter import ShareMeter
from bms_modbus.battery.limits.sharing import Branch, shared_with_missing, shares_by_capacity
from bms_modbus.battery.snapshot import Value
from bms_modbus.gateway.battery import Battery


class _PackLimits(NamedTuple):
    """By direction, those that it has."""

    branches: dict[str, Branch]
    voltages: dict[str, float]


class BankLimits:
    def __init__(self, name: str, packs: Sequence[Battery]) -> None:
        self._name, self._packs = name, {pack.name: pack for pack in packs}
        self._fresh: dict[str, _PackLimits | None] = {}  # None for a pack whose limits are stale
        self._without_limits: set[str] = set()
        self._measured_at: dict[str, float | None] = {}
        self._meters = {"charge": ShareMeter(1), "discharge": ShareMeter(-1)}

    def served(self, *, is_served: bool) -> Mapping[str, Value | None]:
        """None is stale."""
        if self._without_limits or not any(p.limits.expected for p in self._packs.values()):
            return {}
        return self._of_fresh_packs() if is_served else STALE_LIMITS

    def standing(self, missing: Collection[str]) -> Mapping[str, Value]:
        """As they go on through an outage. `missing` are the packs that were so before it."""
        return _combined(self._standing(self._packs.keys() - missing), self._standing(missing))

    def held_packs(self) -> list[str]:
        """The missing packs whose last limits still count."""
        missing = (pack for name, pack in self._packs.items() if name not in self._fresh)
        return [pack.name for pack in missing if pack.standing_limits]

    def pack_changed(self, pack: Battery, now: float, *, is_fresh: bool) -> dict[str, float]:
        """Returns the pack's part of the bank's limit in each direction in which it joins now."""
        before, own = self._fresh.get(pack.name), None
        if is_fresh and pack.values.stale_sources.isdisjoint(STALE_LIMITS):
            own = self._limits_of(pack, pack.values.known)
            self._without_limits.discard(pack.name)
            if not any(own):
                self._without_limits.add(pack.name)
        carried = {
            way: self._part_of_the_limit(pack, way, branch)
            for way, branch in (own.branches.items() if own else ())
            if branch.is_connected and not _is_connected(before, way)
        }
        if is_fresh:
            self._fresh[pack.name] = own
        else:
            self._fresh.pop(pack.name, None)
        self._measure(pack, now, is_fresh=is_fresh)
        return carried

    def _of_fresh_packs(self, ignored: Collection[str] = ()) -> Mapping[str, Value | None]:
        fresh = [own for own in self._fresh.values() if own]
        if len(fresh) < len(self._fresh):
            return STALE_LIMITS
        return _combined(
            fresh, self._standing(self._packs.keys() - self._fresh.keys() - {*ignored})
        )

    def _part_of_the_limit(self, pack: Battery, way: str, joining: Branch) -> float:
        branches = self._branches(way).items()
        others = [own for name, own in branches if name != pack.name and own.is_connected]
        share = max(shares_by_capacity([joining, *others])[0], joining.measured_share)
        # While its trips are being read, its own standing limit is the 0 that this is to avoid.
        ignored = [pack.name] if pack.limits.limiter.awaits_trips else []
        return share * float(self._of_fresh_packs(ignored).get(f"limit.{way}_current") or 0)

    def _measure(self, pack: Battery, now: float, *, is_fresh: bool) -> None:
        measured_at = pack.measured_at if is_fresh else None
        if measured_at == self._measured_at.get(pack.name):
            return
        self._measured_at[pack.name] = measured_at
        amps = pack.values.known.get("pack.current") if is_fresh else None
        for way, meter in self._meters.items():
            meter.add(pack.name, None if amps is None else float(amps))
            branches = self._branches(way)
            is_whole = len(branches) == len(self._fresh)
            for name, share in meter.shares(branches, now).items() if is_whole else ():
                if (own := self._fresh[name]) and share != branches[name].measured_share:
                    own.branches[way] = branches[name]._replace(measured_share=share)
                    self._packs[name].limits.keep_share(self._share_key(way), share)

    def _branches(self, way: str) -> dict[str, Branch]:
        fresh = self._fresh.items()
        return {name: own.branches[way] for name, own in fresh if own and way in own.branches}

    def _standing(self, names: Collection[str]) -> list[_PackLimits]:
        packs = (pack for name, pack in self._packs.items() if name in names)
        return [
            self._limits_of(pack, pack.standing_limits) for pack in packs if pack.standing_limits
        ]

    def _limits_of(self, pack: Battery, sources: Mapping[str, Value]) -> _PackLimits:
        own = _PackLimits({}, {})
        for way in STRICTEST:
            if (amps := sources.get(f"limit.{way}_current")) is not None:
                limit = Limit(float(amps), Rule(int(sources[f"limit.{way}_rule"])))
                share = pack.limits.shares.get(self._share_key(way), 0)
                own.branches[way] = Branch(limit, pack.weight, pack.limits.is_connected(way), share)
            if volts := sources.get(f"limit.{way}_voltage"):
                own.voltages[way] = float(volts)
        return own

    def _share_key(self, way: str) -> str:
        return f"{self._name}: {way}"


def _is_connected(own: _PackLimits | None, way: str) -> bool:
    return own is not None and way in own.branches and own.branches[way].is_connected


def _combined(present: Sequence[_PackLimits], missing: Sequence[_PackLimits]) -> dict[str, Value]:
    """The bank has a limit if every pack that is present has it."""
    sources: dict[str, Value] = {}
    for way, strictest in STRICTEST.items() if present else ():
        if all(way in own.branches for own in present):
            here, away = (
                [own.branches[way] for own in packs if way in own.branches]
                for packs in (present, missing)
            )
            sources |= sources_of(way, shared_with_missing(here, away))
        if all(way in own.voltages for own in present):
            volts = [own.voltages[way] for own in (*present, *missing) if way in own.voltages]
            sources[f"limit.{way}_voltage"] = strictest(volts)
    return sources
