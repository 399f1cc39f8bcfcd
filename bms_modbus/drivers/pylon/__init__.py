"""Pylontech's low-voltage packs, and boards that imitate them."""

from bms_modbus.drivers.ascii_frames.framing import FRAMES
from bms_modbus.drivers.base import BusRules, DriverKind
from bms_modbus.drivers.pylon.codec import ALARMS, DIALECT
from bms_modbus.drivers.pylon.device import PylonDevice
from bms_modbus.drivers.pylon.driver import PylonDriver, PylonOptions

KIND = DriverKind(
    name="pylon",
    baud=115200,
    timeout=1.0,
    replies=FRAMES,
    options=PylonOptions,
    driver=PylonDriver,
    device=PylonDevice,
    alarms=ALARMS,
    # Eight groups of 16, the first from address 2.
    bus=BusRules(addresses=range(130), usual_address=2, poll_requests=3, poll_bytes=326),
    scrub=DIALECT.scrub,
    may_tell_limits=True,
)
