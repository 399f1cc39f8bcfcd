"""Read throughput and latency beside libmodbus and pymodbus, in interleaved rounds."""

import contextlib
import signal
import threading
import urllib.request
from statistics import median

from benchmarks.rig import load, report, site, yardstick
from tests.support import wait_for
from tests.support.master import write_pdu

ROUNDS, SECONDS = 7, 1.0
# What an open overview asks for. The trend it really wants only every third second.
PAGE = ("/api/state?unit=1&tab=overview", "/api/trend?unit=1&span=minutes")


def interleaved(*contenders):
    """The runs of each contender, a function that takes one run."""
    rounds = [[run() for run in contenders] for _ in range(ROUNDS)]
    return list(zip(*rounds, strict=True))


def typical(runs, field):
    return median(run[field] for run in runs)


def ratio(runs, others, field):
    return median(run[field] / other[field] for run, other in zip(runs, others, strict=True))


def reading(port, clients=16, spread=1):
    return lambda: load(port, clients, SECONDS, spread)


def own_turn(ours, clients=16, spread=1):
    """Between its turns the gateway is stopped, so that its polls take nothing from the others."""

    def run():
        ours.gateway.process.send_signal(signal.SIGCONT)
        polls = ours.polls()
        result = load(ours.port, clients, SECONDS, spread)
        assert ours.polls() > polls, "the gateway was not polling"
        ours.gateway.process.send_signal(signal.SIGSTOP)
        return result

    return run


def throughput():
    with yardstick("libmodbus") as c_port, yardstick("pymodbus") as python_port:
        with yardstick("canned") as canned_port:
            canned, c = interleaved(reading(canned_port), reading(c_port))
        report(
            "The load generator against a canned reply, 16 clients",
            f"{ratio(canned, c, 'rate'):.2f} x libmodbus ({typical(canned, 'rate'):,.0f} a second)",
        )
        for title, options, spread in (
            ("16 clients", {}, 1),
            ("16 clients, random start addresses", {}, 875),
            ("16 clients, a BMS with no baud rate", {"baud": None}, 1),
        ):
            with site(poll_interval=0, stale_after=60, **options) as ours:
                own, c, python = interleaved(
                    own_turn(ours, spread=spread),
                    reading(c_port, spread=spread),
                    reading(python_port, spread=spread),
                )
            over_c, over_python = ratio(own, c, "rate"), ratio(own, python, "rate")
            rates = ", ".join(f"{typical(runs, 'rate'):,.0f}" for runs in (own, c, python))
            busy = max(typical(runs, "busy") for runs in (own, c))
            report(
                f"Reads a second, {title}",
                f"{over_c:.2f} x libmodbus, {over_python:.1f} x pymodbus ({rates}; "
                f"generator {busy:.0%} busy)",
                "0.8 x and 8 x",
                over_c >= 0.8 and over_python >= 8,
            )


def _compare_latency(title, turn, c_port):
    results = []
    for clients in (1, 16, 100):
        own, c = interleaved(turn(clients), reading(c_port, clients))
        results.append((ratio(own, c, "p99"), typical(own, "p99"), typical(c, "p99")))
    report(
        f"p99 latency with 1, 16 and 100 clients, {title}",
        "; ".join(f"{times:.2f} x ({own:.0f} / {c:.0f} us)" for times, own, c in results),
        "2 x libmodbus",
        max(results)[0] <= 2,
    )


def latency():
    with yardstick("libmodbus") as c_port:
        with site(poll_interval=0, stale_after=60) as ours:
            _compare_latency("polling", lambda clients: own_turn(ours, clients), c_port)
        for pending in ("update", "events"):
            with site(poll_interval=0, timeout=60, stale_after=3600) as ours:
                ours.bms.faults.muted.add(pending)
                if pending == "update":
                    ours.master.send(write_pdu(2005, 4100))
                    wait_for(lambda: ours.bms.received("update"))
                title = "a write pending" if pending == "update" else "a BMS timeout pending"
                _compare_latency(title, lambda clients: reading(ours.port, clients), c_port)
                ours.bms.unplug()


@contextlib.contextmanager
def _page_open(gateway):
    """Asks what the page asks. A browser would take the load generator's core."""
    closed = threading.Event()

    def refresh():
        while not closed.wait(1):
            for path in PAGE:
                with urllib.request.urlopen(f"http://{gateway.listening('web')}{path}") as reply:
                    reply.read()

    thread = threading.Thread(target=refresh)
    thread.start()
    yield
    closed.set()
    thread.join()


def extras():
    top = {"web": "127.0.0.1:0", "history": {"file": "history.db", "interval": 1}}
    with site(stale_after=60) as plain, site(stale_after=60, top=top) as full:

        def watched():
            with _page_open(full.gateway):
                return load(full.port, 16, 3 * SECONDS)

        on, off = interleaved(watched, lambda: load(plain.port, 16, 3 * SECONDS))
    share = ratio(on, off, "rate")
    report(
        "Reads a second with the page open and history on",
        f"{share:.2f} x without",
        "0.9 x",
        share >= 0.9,
    )
