"""`python -m benchmarks [NAME...]`: the table of docs/development/performance.md. Linux only."""

import os
import platform
import sys
from pathlib import Path

from tests.support import fast_forward

fast_forward.install()

from benchmarks import bank, footprint, line, racks, reaction, reads, rig  # noqa: E402

MEASURES = {
    measure.__name__: measure
    for measure in (
        *(reads.throughput, reads.latency, reads.extras),
        *(line.sweep, line.write, line.replug),
        *(footprint.memory, footprint.cpu, footprint.start, footprint.scale, footprint.cabinet),
        *(bank.bank, reaction.reaction),
        *(racks.bus_sweep, racks.bus_site, line.faults, racks.bus_faults),
    )
}

if unknown := set(sys.argv[1:]) - set(MEASURES):
    sys.exit(f"no benchmark is called {unknown.pop()}; there are {', '.join(MEASURES)}")
models = [row for row in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in row]
processor = models[0].partition(": ")[2] if models else platform.machine()
print(f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}\n")
print("| Measure | Result | Target |\n|---|---|---|")
rig.pin(os.getpid(), rig.OTHER_CORES)
for name in sys.argv[1:] or MEASURES:
    MEASURES[name]()
