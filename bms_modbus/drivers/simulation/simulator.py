"""Runs a simulated BMS on an endpoint. Like firmware, it does one thing at a time, in order."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

from bms_modbus.drivers.simulation.device import Device
from bms_modbus.drivers.simulation.endpoints import Endpoint
from bms_modbus.drivers.simulation.faults import Faults
from bms_modbus.link.frames import FrameFinder

# A USB adapter hands over a long reply in packets of this size.
_PACKET = 64


class Simulator:
    def __init__(
        self,
        device: Device,
        endpoint: Endpoint,
        faults: Faults | None = None,
        baud: int | None = None,
        on_request: Callable[[bytes], None] = lambda frame: None,
    ) -> None:
        """With `baud`, requests and replies take as long as they would on a wire."""
        self.device = device
        self.endpoint = endpoint
        self.faults = faults or Faults()
        self.bytes_carried = 0  # in both directions
        self._byte_time = 10 / baud if baud else 0
        self._on_request = on_request
        self._stopped = threading.Event()
        self._line_free_at = 0.0

    def run(self) -> None:
        finder = FrameFinder(self.device.requests)
        with contextlib.closing(self.endpoint):
            while not self._stopped.is_set():
                for request in finder.feed(self.endpoint.read()):
                    self._serve(request)

    def stop(self) -> None:
        self._stopped.set()

    @contextlib.contextmanager
    def in_background(self) -> Iterator["Simulator"]:
        thread = threading.Thread(target=self.run, name="simulator", daemon=True)
        thread.start()
        try:
            yield self
        finally:
            self.stop()
            thread.join()

    def _serve(self, request: bytes) -> None:
        self._line_free_at = time.monotonic() + len(request) * self._byte_time
        self.bytes_carried += len(request)
        self._on_request(request)
        for delay, data in self.faults.exchange(self.device, request):
            if delay:
                self._stopped.wait(delay)
                self._line_free_at = time.monotonic()
            self._transmit(data)

    def _transmit(self, data: bytes) -> None:
        self.bytes_carried += len(data)
        if not self._byte_time:
            self.endpoint.write(data)
            return
        for start in range(0, len(data), _PACKET):
            packet = data[start : start + _PACKET]
            self._line_free_at += len(packet) * self._byte_time
            time.sleep(max(0, self._line_free_at - time.monotonic()))
            self.endpoint.write(packet)
