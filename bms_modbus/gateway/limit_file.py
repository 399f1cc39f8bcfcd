"""The file that carries what the limits know of a battery over a restart or a power cut.

A change that holds a limit down is saved at once, so that a power cut cannot lose it. Any other
change can wait, which spares an SD card: what is then out of date in the file is too strict. Only
where changes never cease, as with a loose probe, does each save wait for up to a minute.
"""

import asyncio
import math
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from bms_modbus.battery.limits.facts import TRIPS
from bms_modbus.battery.limits.limiter import LimitMemory
from bms_modbus.files.schema import Schema
from bms_modbus.files.state_file import StateFile

_SAVE_SECONDS = 300.0
_RETRY_SECONDS = 1.0
# A limit is saved once it falls below this fraction, and a share once it grows by as much.
_FALLEN = 0.9
# After so many saves in quick succession, there is one in so many seconds. Half of them are kept
# for the most urgent changes.
_BURST, _SUSTAINED_SECONDS = 30, 60.0


@dataclass(frozen=True)
class Remembered:
    """These fields are those of the file: change them with care."""

    driver: str
    address: int | None
    limits: LimitMemory = field(default_factory=LimitMemory)
    capacity_ah: Annotated[float, Field(gt=0)] | None = None
    # The share of a bank's current that the pack was measured to take, by bank and direction.
    shares: Mapping[str, Annotated[float, Field(gt=0, le=1)]] = field(default_factory=dict)


class _Contents(Schema):
    model_config = ConfigDict(allow_inf_nan=False)

    format: Literal[1]
    battery: Remembered


class LimitFile(StateFile[Remembered]):
    thread_name = "limit-state"
    when_damaged = (
        "what the limits knew of the battery is damaged or from a newer release; they start "
        "afresh, and no longer keep to a probe or a pack that was lost"
    )
    when_failing = "cannot save what the limits know of the battery, so a restart will lose it"

    def parse(self, text: str) -> Remembered:
        return _Contents.model_validate_json(text).battery

    def dump(self, state: Remembered) -> str:
        return _Contents(format=1, battery=state).model_dump_json()


class Saver:
    """Decides when the file is written."""

    def __init__(
        self, file: LimitFile, present: Callable[[], tuple[Remembered, Collection[str]]]
    ) -> None:
        """`present` gives what there is to save, and which of its facts are held."""
        self._file, self._present = file, present
        state, held = present()
        self._saved, self._saved_outline, self._saved_at = state, _outline(state, held), -math.inf
        self._highest: Mapping[str, float] = {}  # of each current limit since the last save
        self._rested_at = -math.inf  # when a whole burst of saves will be allowed again
        self._retry: asyncio.TimerHandle | None = None

    def save_if_due(self, now: float) -> None:
        state, held = self._present()
        amps, outline = state.limits.standing_amps, _outline(state, held)
        self._highest = {way: max(own, self._highest.get(way, 0)) for way, own in amps.items()}
        fallen = [own for way, own in amps.items() if own < _FALLEN * self._highest[way]]
        saved_shares = self._saved.shares
        has_grown = any(saved_shares.get(k, 0) < _FALLEN * own for k, own in state.shares.items())
        is_urgent = outline != self._saved_outline or 0 in fallen or self._file.failing
        is_due = bool(amps) and now - self._saved_at >= _SAVE_SECONDS
        if not (is_urgent or fallen or has_grown or is_due):
            return
        recent_saves = (self._rested_at - now) / _SUSTAINED_SECONDS
        if recent_saves < (_BURST if is_urgent else _BURST / 2) and self._file.save(state):
            self._saved, self._saved_outline, self._saved_at = state, outline, now
            self._highest, self._rested_at = amps, max(self._rested_at, now) + _SUSTAINED_SECONDS
        # The save may have to wait or may fail, and a battery that is offline brings no new poll.
        if not self._retry:
            self._look_again_later()

    def close(self) -> None:
        if self._retry:
            self._retry.cancel()
        if self._saved_at > -math.inf:  # else the battery has no limits, or nothing has changed
            self._file.close(self._present()[0])

    def _look_again_later(self) -> None:
        self._retry = asyncio.get_running_loop().call_later(_RETRY_SECONDS, self._look_again)

    def _look_again(self) -> None:
        self._retry = None
        if self._file.is_writing:
            self._look_again_later()
        else:
            self.save_if_due(time.monotonic())


def _outline(state: Remembered, held: Collection[str]) -> object:
    """The part of what is known that changes seldom, and is saved whenever it does."""
    memory = state.limits
    trips = {name: value for name, value in memory.facts.items() if name in TRIPS}
    return set(memory.facts), set(held), trips, memory.awaits_trips, memory.tells_limits
