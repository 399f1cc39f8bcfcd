"""The sources whose values the settings fix."""

from bms_modbus import __version__
from bms_modbus.battery.snapshot import Value
from bms_modbus.gateway.settings import BatterySettings
from bms_modbus.modbus.handler import PRODUCT


def nameplate(battery: BatterySettings) -> dict[str, Value | None]:
    given = battery.ratings.model_dump(exclude_none=True) if battery.ratings else {}
    return {
        "gateway.unit": battery.unit,
        "gateway.name": battery.label,
        "gateway.driver": battery.driver,
        "gateway.version": __version__,
        "rating.capacity_ah": battery.estimate.capacity_ah if battery.estimate else None,
        "rating.manufacturer": PRODUCT,
        "rating.model": battery.driver,
        "rating.serial": battery.label,
        **{f"rating.{name}": value for name, value in given.items()},
    }
