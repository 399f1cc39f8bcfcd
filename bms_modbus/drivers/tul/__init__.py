"""The TUL service protocol, by Jan Pluhař at the Technical University of Liberec."""

from bms_modbus.drivers.base import DriverKind
from bms_modbus.drivers.tul.codec import FRAMES
from bms_modbus.drivers.tul.device import TulDevice
from bms_modbus.drivers.tul.driver import TulDriver
from bms_modbus.drivers.tul.options import ASSUMED_BAUD, TulOptions

KIND = DriverKind(
    name="tul",
    baud=ASSUMED_BAUD,
    timeout=0.5,
    replies=FRAMES,
    options=TulOptions,
    driver=TulDriver,
    device=TulDevice,
)
