"""The size of a day's history, and the speed of exporting it.

python benchmarks/history.py [--modules 8] [--cells 16] [--interval 10]

A simulated pack runs for a day on a clock of its own, through the gateway's encoding and store.
"""

import argparse
import contextlib
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from bms_modbus.battery.snapshot import ModuleData, Part, Snapshot
from bms_modbus.drivers.simulation.pack import Pack
from bms_modbus.history.export import export_csv
from bms_modbus.history.query import Query
from bms_modbus.history.records import Sample, sample_of
from bms_modbus.history.store import Store
from bms_modbus.registers.values import values_of

DAY = 86400


def a_day(layout: tuple[int, ...], interval: float) -> Iterator[Sample]:
    now, began = 0.0, time.time()
    pack, modules = Pack(layout, clock=lambda: now), range(len(layout))
    while now < DAY:
        snapshot = Snapshot(
            layout,
            tuple(tuple(round(volts, 3) for volts in pack.cell_voltages(m)) for m in modules),
            tuple(ModuleData(pack.current(m), (round(pack.temperature(m), 1),)) for m in modules),
            soc=round(100 * pack.soc),
            stale=Part.NONE,
        )
        values = values_of(snapshot, "series", {})
        yield sample_of(round((began + now) * 1000), "battery-1", snapshot, values)
        now += interval


def main() -> None:
    parser = argparse.ArgumentParser(description="The size of a day's history.")
    parser.add_argument("--modules", type=int, default=8)
    parser.add_argument("--cells", type=int, default=16, help="in each module")
    parser.add_argument("--interval", type=float, default=10, help="seconds between samples")
    given = parser.parse_args()
    if min(given.modules, given.cells, given.interval) <= 0:
        parser.error("--modules, --cells and --interval must be above 0")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "history.db")
        with contextlib.closing(Store(path)) as store:
            store.write((), a_day((given.cells,) * given.modules, given.interval))
        print(
            f"{given.modules * given.cells} cells every {given.interval:g} s: "
            f"{path.stat().st_size:,} bytes a day"
        )
        began, rows, size = time.process_time(), 0, 0
        for piece in export_csv(path, Query()):
            rows, size = rows + piece.rows, size + len(piece.data)
        seconds = time.process_time() - began
        print(f"as CSV: {rows:,} rows, {size:,} bytes, {seconds:.1f} s of processor time")


if __name__ == "__main__":
    main()
