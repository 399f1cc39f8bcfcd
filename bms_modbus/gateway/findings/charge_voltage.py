"""Tells the log of a charge voltage at which the BMS never takes its pack for full."""

from structlog.typing import FilteringBoundLogger

from bms_modbus.battery.pack import in_series
from bms_modbus.battery.snapshot import Snapshot, Wiring
from bms_modbus.registers.values import Values


class UnreachedFullCharge:
    def __init__(self, wiring: Wiring, log: FilteringBoundLogger) -> None:
        self._wiring, self._log = wiring, log
        self._told: tuple[float, float] | None = None

    def look(self, snapshot: Snapshot, values: Values) -> None:
        """Warns once, and again if either voltage changes."""
        full, limit = snapshot.config.get("v_cell_full"), values.known.get("limit.charge_voltage")
        if isinstance(full, float) and isinstance(limit, float):
            reached = round(limit / in_series(snapshot.layout, self._wiring), 3)
            if reached < full and self._told != (reached, full):
                self._told = reached, full
                self._log.warning(
                    f"the charge ends at {reached:g} V a cell, and the BMS resets its state of "
                    f"charge to 100 % only at {full:g} V, so that figure will drift; lower its "
                    "v_cell_full, or raise limits.charge_cell_v"
                )
