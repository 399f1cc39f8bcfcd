"""Runs a coroutine beside simulated BMSs on a clock that jumps over every wait.

The bytes still cross a real pseudo-terminal. The clock jumps only when the event loop and every
simulator have nothing to do, so a pause costs no time and a loaded machine causes no timeout.
It is not for a gateway in another process, nor for a simulator that blocks or has a `baud`.
"""

import asyncio
import pkgutil
import selectors
import threading
import time
from unittest import mock

# What one turn of the event loop takes, so that time also passes while nothing waits.
TURN = 0.00025

_ENDPOINT_READ = "bms_modbus.drivers.simulation.endpoints.PtyEndpoint.read"
_real_time, _skipped, _now = time.monotonic, 0.0, None


def install():
    """Call it before the product is imported, which keeps `time.monotonic` in many defaults."""
    # Like the built-in, it must not bind: pyserial keeps it in a class.
    time.monotonic = staticmethod(lambda: _real_time() + _skipped if _now is None else _now)


def run(coroutine):
    """In place of `asyncio.run`."""
    global _now, _skipped
    _now, selector = time.monotonic(), _Selector()
    try:
        with (
            mock.patch(_ENDPOINT_READ, lambda *call: selector.read(*call)),
            asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(selector)) as runner,
        ):
            return runner.run(coroutine)
    finally:
        _skipped, _now = max(_skipped, _now - _real_time()), None


def stall(seconds):
    """As if the process had been stopped for so long."""
    global _now
    _now += seconds


# Unlike epoll, poll() sees at once what was written to the other end of a pseudo-terminal.
class _Selector(selectors.PollSelector):
    def __init__(self):
        super().__init__()
        self._read = pkgutil.resolve_name(_ENDPOINT_READ)
        self._bystanders = set(threading.enumerate())
        self._changed = threading.Condition()
        self._resting = {}  # until when, by the endpoint of each simulator that waits for its turn
        self._arrived = {}  # what has been read for it

    def read(self, endpoint, patience):
        """In a simulator's thread, which also looks up now and then to see if it has to stop."""
        with self._changed:
            self._resting[endpoint] = time.monotonic() + patience
            self._changed.notify_all()
            self._changed.wait_for(lambda: endpoint in self._arrived, 0.05)
            self._resting.pop(endpoint, None)
            return self._arrived.pop(endpoint, b"")

    def select(self, timeout=None):
        global _now
        _now += TURN
        deadline = _now + (1 if timeout is None else timeout)
        while True:
            next_due = self._let_simulators_work()
            if (events := super().select(0)) or _now >= deadline:
                return events
            if set(threading.enumerate()) - self._bystanders - _simulators():
                return super().select(0.001)  # a port is being opened or closed
            _now = min(deadline, next_due)

    def _let_simulators_work(self):
        """Returns when the first of them wants its next turn."""
        with self._changed:
            while True:
                while len(self._resting) < len(_simulators()):
                    self._changed.wait(0.01)
                for endpoint, due in list(self._resting.items()):
                    if (data := self._read(endpoint, 0)) or due <= _now:
                        self._arrived[endpoint] = data
                        del self._resting[endpoint]
                if not self._arrived:
                    return min(self._resting.values(), default=float("inf"))
                self._changed.notify_all()


def _simulators():
    return {thread for thread in threading.enumerate() if thread.name == "simulator"}
