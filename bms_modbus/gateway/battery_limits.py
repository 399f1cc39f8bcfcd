"""The limits of a battery at run time: they are saved for the next start, and explained.

A change that holds a limit down is saved at once, so that a power cut cannot lose it. Any other
change can wait, which spares an SD card: what is then out of date in the file is too strict. Only
where changes never cease, as with a loose probe, does each save wait for up to a minute.
"""

import asyncio
import math
import time
from dataclasses import replace
from pathlib import Path

from structlog.typing import FilteringBoundLogger

from bms_modbus.battery.limits.facts import TRIPS, in_words, is_probe
from bms_modbus.battery.limits.limit import currents_in
from bms_modbus.battery.limits.limiter import Limiter
from bms_modbus.battery.snapshot import Snapshot, Value
from bms_modbus.gateway.limit_file import LimitFile, Remembered
from bms_modbus.gateway.settings import BatterySettings
from bms_modbus.gateway.unit import HOW_TO_RELEASE
from bms_modbus.throttle import Throttle

# Seconds for which the limits wait for a BMS's trips, for each pack that shares its bus.
_TRIP_PATIENCE = 10.0
_SAVE_SECONDS = 300.0
_RETRY_SECONDS = 1.0
# A limit that has fallen below this part of its highest value since the last save is saved.
_FALLEN = 0.9
# After so many saves in quick succession, there is one in so many seconds. Half of them are kept
# for the most urgent changes.
_BURST, _SUSTAINED_SECONDS = 30, 60.0


class BatteryLimits:
    def __init__(
        self,
        settings: BatterySettings,
        packs_on_bus: int,
        state_file: Path | None,
        log: FilteringBoundLogger,
    ) -> None:
        """Its own file lies beside `state_file`, which has the estimates."""
        self._log, self._throttle = log, Throttle()
        self._file = LimitFile(_beside(state_file)) if state_file else None
        self._blank = Remembered(settings.driver, settings.bus_address)
        saved = self._load()
        self.capacity, self.shares = saved.capacity_ah, dict(saved.shares)
        self.limiter = Limiter(
            settings.policy,
            settings.wiring,
            _TRIP_PATIENCE * packs_on_bus,
            saved.limits if settings.policy or saved.limits.tells_limits else None,
            may_tell_limits=settings.kind.may_tell_limits,
        )
        self._told_lost: set[str] = set()
        self._has_told_of_silence = False
        self.has_lost_probe = False  # by the last valid snapshot
        self._saved_at, self._saved_outline = -math.inf, self._outline()
        self._highest: dict[str, float] = {}
        self._saved_shares = dict(self.shares)
        self._rested_at = -math.inf  # when a whole burst of saves will be allowed again
        self._retry: asyncio.TimerHandle | None = None

    @property
    def expected(self) -> bool:
        return self.limiter.has_limits

    def is_connected(self, way: str) -> bool:
        """Unless the BMS says, or said last, that its switch is open."""
        return bool(self.limiter.knowledge.facts.get(f"{way}_switch", True))

    def keep_share(self, key: str, share: float) -> None:
        """Which share of a bank's current the pack takes. 0 is no more than its capacity gives."""
        if share:
            self.shares[key] = share
        else:
            self.shares.pop(key, None)

    def look(
        self, snapshot: Snapshot, now: float, *, is_untold: bool, **progress: bool
    ) -> dict[str, Value | None]:
        """The served limits, as `Limiter.look` gives them for that `progress`.

        `is_untold` says that the BMS stays silent on some of its trips or its own limits.
        """
        limiter, expected = self.limiter, self.expected
        served = limiter.look(snapshot, now, **progress)
        if expected and (is_untold or limiter.gave_up) and not self._has_told_of_silence:
            self._has_told_of_silence = True
            self._log.warning(
                "the BMS has not told all its trips or limits; until it does, the limits lack "
                "those that it has never told"
            )
        if snapshot.valid:
            lost = limiter.lost
            self.has_lost_probe = any(map(is_probe, lost))
            if lost.keys() - self._told_lost and self._throttle.is_news(frozenset(lost)):
                self._log.warning(
                    f"the BMS no longer reports {in_words(lost)}, and the limits keep to what was "
                    f"last known; if that will not return, {HOW_TO_RELEASE}"
                )
            self._told_lost = set(lost)
        return served

    def release(self, *, is_valid: bool) -> bool:
        """Returns whether there was anything to release."""
        is_whole = not is_valid and bool(self.limiter.standing)
        if (released := self.limiter.release()) or is_whole:
            self.has_lost_probe = False
            what = "what was last known of this battery" if is_whole else in_words(released)
            self._log.warning(f"coil 500 has released {what}; the limits no longer keep to it")
        return bool(released) or is_whole

    def save_if_due(self, now: float) -> None:
        if not (self._file and self.limiter.has_limits):
            return
        amps, outline = currents_in(self.limiter.standing), self._outline()
        self._highest = {way: max(own, self._highest.get(way, 0)) for way, own in amps.items()}
        fallen = [own for way, own in amps.items() if own < _FALLEN * self._highest[way]]
        has_grown = any(
            own * _FALLEN > self._saved_shares.get(k, 0) for k, own in self.shares.items()
        )
        is_urgent = outline != self._saved_outline or 0 in fallen or self._file.failing
        is_due = bool(amps) and now - self._saved_at >= _SAVE_SECONDS
        if not (is_urgent or fallen or has_grown or is_due):
            return
        burst = _BURST if is_urgent else _BURST / 2
        if self._rested_at - now < burst * _SUSTAINED_SECONDS and self._file.save(
            self._remembered()
        ):
            self._saved_at, self._saved_outline = now, outline
            self._highest, self._saved_shares = amps, dict(self.shares)
            self._rested_at = max(self._rested_at, now) + _SUSTAINED_SECONDS
        # The save may have to wait or may fail, and a battery that is offline brings no new look.
        if not self._retry:
            self._retry = asyncio.get_running_loop().call_later(_RETRY_SECONDS, self._again)

    def close(self) -> None:
        if self._retry:
            self._retry.cancel()
        if self._file and (self.limiter.has_limits or self._saved_at > -math.inf):
            self._file.close(self._remembered())

    def _again(self) -> None:
        if self._file and self._file.is_writing:
            self._retry = asyncio.get_running_loop().call_later(_RETRY_SECONDS, self._again)
        else:
            self._retry = None
            self.save_if_due(time.monotonic())

    def _load(self) -> Remembered:
        saved = (self._file.load() if self._file else None) or self._blank
        if (saved.driver, saved.address) == (self._blank.driver, self._blank.address):
            return saved
        self._log.warning(
            "this unit had another driver or address before, so its limits start afresh"
        )
        return self._blank

    def _outline(self) -> object:
        """The part of what is known that changes seldom, and is saved whenever it does."""
        memory = self.limiter.memory
        trips = {name: value for name, value in memory.facts.items() if name in TRIPS}
        names = set(memory.facts), set(self.limiter.knowledge.held)
        return names, trips, memory.awaits_trips, memory.tells_limits

    def _remembered(self) -> Remembered:
        return replace(
            self._blank,
            limits=self.limiter.memory,
            capacity_ah=self.capacity,
            shares=dict(self.shares),
        )


def _beside(state_file: Path) -> Path:
    return state_file.with_name(f"{state_file.stem.removesuffix('.state')}.limits.json")
