"""A log that nobody reads costs lines, and never stops the gateway."""

import contextlib
import json
import os
import re
import urllib.request

import pytest

from tests.support import processes, wait_for
from tests.support.gateway import after_polls
from tests.support.master import Master, write_pdu

# Every writer of a running gateway: its own log, a library's log, Python's warnings and `print`.
NOISE_AT_EACH_WRITE = """
import logging, structlog, warnings
from bms_modbus.gateway.battery import Battery
write = Battery.write
def noisy_write(*arguments):
    logging.getLogger("library").error("from a library")
    warnings.warn_explicit("from Python", UserWarning, "nowhere", 1)
    print("to standard output", flush=True)
    for number in range(12_000):
        structlog.get_logger().error("noise", number=number)
    return write(*arguments)
Battery.write = noisy_write
"""
FAILURE_AT_A_WRITE = """
import asyncio
from bms_modbus.gateway.battery import Battery
write = Battery.write
Battery.write = lambda *given: asyncio.get_running_loop().call_soon(lambda: 1 / 0) and write(*given)
"""


class Piped:
    """A gateway whose standard output and standard error are one pipe."""

    def __init__(self, bms, patch):
        near, self.far = os.pipe()
        self.lines = os.fdopen(near)
        flags = ("--listen", "127.0.0.1:0", "--web", "127.0.0.1:0", "--poll-interval", 0.05)
        arguments = ("run", "--port", bms.port, "--log-format", "json", *flags)
        self.process = processes.start(*arguments, stdout=self.far, stderr=self.far, patch=patch)
        self.started = self.entries_until("started")[-1]
        self.master = Master(("127.0.0.1", int(self.started["tcp"].rpartition(":")[2])))
        wait_for(lambda: self.master.value(6) == 0, "all parts to be fresh")

    def fill(self):
        """Through a descriptor of its own, so that the gateway's stays blocking."""
        filler = os.open(f"/proc/self/fd/{self.far}", os.O_WRONLY | os.O_NONBLOCK)
        with contextlib.suppress(BlockingIOError):
            while True:
                os.write(filler, b"\n")
        os.close(filler)

    def entries_until(self, event):
        entries = []
        while not (entries and entries[-1]["event"] == event):
            if (line := self.lines.readline()).startswith("{"):
                entries.append(json.loads(line))
        return entries

    def dropped(self):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{self.started['web']}/metrics", timeout=60) as answer:
            text = answer.read().decode()
        return float(re.search(r"^bms_log_dropped_lines_total (.+)", text, re.MULTILINE)[1])


@pytest.fixture
def start_piped(bms):
    if not os.path.isdir("/proc/self/fd"):  # noqa: PTH112
        pytest.skip("needs /proc")
    with contextlib.ExitStack() as stack:

        def start(patch=""):
            gateway = Piped(bms, patch)
            stack.callback(os.close, gateway.far)
            stack.callback(gateway.lines.close)
            stack.callback(gateway.process.wait)
            stack.callback(gateway.process.kill)
            stack.callback(gateway.master.close)
            return gateway

        yield start


@pytest.mark.parametrize("blocking", [True, False])
def test_a_full_pipe_costs_only_lines_and_they_are_counted(start_piped, blocking):
    gateway = start_piped(NOISE_AT_EACH_WRITE)
    os.set_blocking(gateway.far, blocking)
    gateway.fill()
    gateway.master.write(2005, 4100)
    after_polls(gateway.master)
    assert gateway.master.value(2005) == 4100
    counted = gateway.dropped()

    entries = gateway.entries_until("write")
    kept = [entry["number"] for entry in entries if entry["event"] == "noise"]
    told = sum(entry["lines"] for entry in entries if "were dropped" in entry["event"])
    assert (told, kept[-1], kept) == (counted, 11_999, sorted(kept))
    assert (
        0 < 12_000 - len(kept) <= told <= 12_010 - len(kept)
    )  # some other lines may be among them

    gateway.process.terminate()
    assert gateway.process.wait(60) == 0
    assert gateway.entries_until("stopped")[-1]["level"] == "info"


@pytest.mark.afresh
def test_a_full_pipe_does_not_hang_the_exit(start_piped):
    gateway = start_piped()
    gateway.fill()
    gateway.process.terminate()
    assert gateway.process.wait(60) == 0


@pytest.mark.afresh
def test_a_full_pipe_does_not_hang_the_exit_after_an_internal_error(start_piped):
    gateway = start_piped(FAILURE_AT_A_WRITE)
    gateway.fill()
    gateway.master.send(write_pdu(2005, 4100))
    assert gateway.process.wait(60) == 1


def test_lines_for_a_pipe_that_has_lost_its_reader_are_counted(start_piped):
    gateway = start_piped()
    gateway.lines.close()
    gateway.master.write(2005, 4100)
    assert wait_for(gateway.dropped) >= 1
