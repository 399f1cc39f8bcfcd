import contextlib

from bms_modbus.drivers import driver_kind
from bms_modbus.drivers.simulation.endpoints import PtyEndpoint
from bms_modbus.drivers.simulation.faults import Faults
from bms_modbus.drivers.simulation.pack import Pack
from bms_modbus.drivers.simulation.simulator import Simulator


class Bms:
    """A simulated BMS on a pseudo-terminal that keeps its name when it is plugged in again."""

    def __init__(self, link, driver="tul", layout=None, pack=None, faults=None, baud=None):
        device = driver_kind(driver).device
        self.driver = driver
        self.port = str(link)
        self.pack = pack or Pack(layout or device.default_layout)
        self.device = device(self.pack)
        self.faults = faults or Faults()
        self.requests = []  # every frame that arrived
        self.simulator = None
        self._link = link
        self._baud = baud
        self._running = contextlib.ExitStack()

    def plug_in(self):
        self.device.reboot()
        self.simulator = Simulator(
            self.device, PtyEndpoint(self._link), self.faults, self._baud, self.requests.append
        )
        self._running.enter_context(self.simulator.in_background())
        return self

    def unplug(self):
        self._running.close()

    def received(self, kind):
        return [frame for frame in list(self.requests) if self.device.kind_of(frame) == kind]

    def intercept(self, change):
        """`change(kind, request, answer)` replies instead. `answer()` is the device's own reply."""
        own = self.device.answer
        self.device.answer = lambda request: change(
            self.device.kind_of(request), request, lambda: own(request)
        )
