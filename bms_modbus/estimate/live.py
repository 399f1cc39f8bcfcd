"""The estimates of one battery: the estimator with its state file."""

from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path

import structlog

from bms_modbus.battery.snapshot import Snapshot, Value, Wiring
from bms_modbus.estimate.estimator import DEFAULT_IDLE_CURRENT, Estimator
from bms_modbus.estimate.memory import Memory, Totals
from bms_modbus.estimate.odometer import Odometer, each
from bms_modbus.estimate.settings import EstimateSettings
from bms_modbus.estimate.state_file import EstimatesFile

# Saves come soon after a start, so that a short run leaves something behind, and then ever more
# seldom, to spare an SD card.
FIRST_SAVE_SECONDS = 2.0
SAVE_SECONDS = 300.0
# A rising current calls for a higher ceiling before the next save is due.
_LEAST_SAVE_SECONDS = 1.0
_COUNTERS = [counter.name for counter in fields(Totals)]

log = structlog.get_logger()


class Estimates:
    def __init__(
        self,
        settings: EstimateSettings | None,
        wiring: Wiring,
        state_file: Path | None,
        max_gap: float,
    ) -> None:
        self._file = EstimatesFile(state_file) if state_file else None
        saved = (self._file.load() if self._file else None) or Memory()
        self._at_start = saved.totals
        self._odometer = Odometer(saved.ceiling or saved.totals, SAVE_SECONDS)
        self._estimator = Estimator(
            settings.rating() if settings else None,
            wiring,
            max_gap,
            saved,
            settings.idle_current if settings else DEFAULT_IDLE_CURRENT,
        )
        self._save_interval = FIRST_SAVE_SECONDS
        self._saved_at: float | None = None
        self._warned_of_cells = False

    def update(self, now: float, snapshot: Snapshot) -> Mapping[str, Value]:
        """The sources that have a value after this poll. Never waits for the disk."""
        values = self._estimator.update(now, snapshot)
        if not self._estimator.cells_fit_curve and not self._warned_of_cells:
            self._warned_of_cells = True
            log.warning(
                "a cell's voltage is far off the ocv curve, so it cannot give a state of charge; "
                "check the curve's chemistry, the BMS's cell count and the sense wires"
            )
        shown = totals = Totals(*(float(values[f"estimate.{name}"]) for name in _COUNTERS))
        if self._file:
            self._odometer.count(now, totals)
            if snapshot.layout:
                self._save_if_due(self._file, now)
            shown = self._odometer.show(self._file.ceilings())
        for name in _COUNTERS:
            values[f"estimate.{name}"] = getattr(shown, name)
            # For Prometheus, which needs no saved total to add up across restarts.
            since_start = getattr(totals, name) - getattr(self._at_start, name)
            values[f"estimate.{name}_since_start"] = since_start
        return values

    def close(self) -> None:
        if self._file:
            self._file.close(self._memory(self._odometer.shown))

    def _memory(self, ceiling: Totals) -> Memory:
        memory = self._estimator.memory()
        ceiling = each(max, ceiling, memory.totals)
        return memory if ceiling == memory.totals else replace(memory, ceiling=ceiling)

    def _save_if_due(self, file: EstimatesFile, now: float) -> None:
        if self._saved_at is None:
            self._saved_at = now
        pressing = not file.failing and any(map(self._odometer.nears, file.ceilings()))
        if now - self._saved_at >= (_LEAST_SAVE_SECONDS if pressing else self._save_interval):
            self._saved_at = now
            self._save_interval = min(2 * self._save_interval, SAVE_SECONDS)
            file.save(self._memory(self._odometer.next_ceiling()))
