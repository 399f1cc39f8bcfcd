"""Memory, processor time and start-up, for one battery and for many."""

import itertools
import time
from statistics import median

from benchmarks.reads import interleaved, ratio, reading
from benchmarks.rig import PACK, load, report, site
from tests.support import wait_for
from tests.support.master import Master


def _reconnect_bms(ours, times):
    for _ in range(times):
        ours.bms.unplug()
        wait_for(lambda: ours.master.value(0) != 2)
        ours.bms.plug_in()
        wait_for(lambda: ours.master.value(0) == 2)


def _reconnect_clients(ours, times):
    for _ in range(times):
        master = Master(ours.gateway.address())
        master.value(101)
        master.close()


def memory():
    with site(baud=None) as ours:
        load(ours.port, 16, 1, spread=875)
        _reconnect_clients(ours, 50)
        _reconnect_bms(ours, 10)
        sizes, reads = [ours.megabytes()], 0
        while reads < 1_000_000:
            reads += load(ours.port, 16, 2, spread=875)["reads"]
        sizes.append(ours.megabytes())
        for reconnect in (_reconnect_clients, _reconnect_bms):
            reconnect(ours, 1000)
            sizes.append(ours.megabytes())
    report(
        "Resident memory: warm, after a million reads, 1,000 client and 1,000 BMS reconnects",
        ", ".join(f"{size:.1f}" for size in sizes) + " MB",
        "60 MB, and flat",
        max(sizes) <= 60 and max(sizes) - sizes[0] < 1,
    )


def cpu():
    with site() as ours:
        share = ours.cpu_percent(30)
    report("CPU at one poll a second of 128 cells", f"{share:.2f} % of a core", "1 %", share < 1)


def start():
    times = []
    for _ in range(7):
        with site() as ours:
            times.append(ours.startup)
    result = f"median {median(times):.2f} s, worst {max(times):.2f} s of 7"
    report("From start to valid data", result, "1 s", max(times) < 1)


def _cpu_for_a_poll(layout):
    with site(layout=layout, baud=None, poll_interval=0) as ours:
        polls, used = ours.polls(), ours.cpu_seconds()
        time.sleep(5)
        return 1e3 * (ours.cpu_seconds() - used) / (ours.polls() - polls)


def scale():
    big_pack = PACK * 10
    poll, big_poll = _cpu_for_a_poll(PACK), _cpu_for_a_poll(big_pack)
    with site() as small, site(layout=big_pack) as big:
        few, many = interleaved(reading(small.port, 16), reading(big.port, 160))
        size, big_size = small.megabytes(), big.megabytes()
    waiting = ratio(many, few, "p50")
    report(
        "Ten times the pack (1,280 cells) and ten times the clients (160)",
        f"CPU for a poll {big_poll / poll:.1f} x ({poll:.1f} to {big_poll:.1f} ms); median latency "
        f"{waiting:.2f} x at {ratio(many, few, 'rate'):.2f} x the reads a second; memory "
        f"{size:.0f} to {big_size:.0f} MB",
        "10 x",
        max(big_poll / poll, waiting, big_size / size) <= 10,
    )


def cabinet():
    with site(batteries=32) as ours:
        starts = [[] for _ in ours.all_bms]
        for bms, times in zip(ours.all_bms, starts, strict=True):

            def note(kind, request, answer, times=times):
                if kind == "cells" and request[5] == 0:
                    times.append(time.monotonic())
                return answer()

            bms.intercept(note)
        for unit in range(1, 33):
            ours.gateway.ready(unit)
        share, size = ours.cpu_percent(30), ours.megabytes()
        gaps = [later - earlier for times in starts for earlier, later in itertools.pairwise(times)]
    report(
        "32 batteries of 128 cells at one poll a second",
        f"{share:.1f} % of a core, {size:.0f} MB; at least {min(map(len, starts))} polls each in "
        f"30 s, at most {max(gaps):.2f} s apart",
        "on time, 25 %, 100 MB",
        share < 25 and size < 100 and max(gaps) < 1.1 and min(map(len, starts)) >= 29,
    )
