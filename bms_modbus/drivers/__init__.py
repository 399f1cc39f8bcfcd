"""One folder for each BMS protocol. A folder is a driver by exporting `KIND`."""

import importlib
import pkgutil

from bms_modbus.drivers.base import DriverKind
from bms_modbus.errors import InputError, did_you_mean, quoted


def driver_names() -> list[str]:
    folders = pkgutil.iter_modules(__path__)
    return sorted(found.name for found in folders if found.ispkg and found.name != "simulation")


def driver_kind(name: str) -> DriverKind:
    names = driver_names()
    if name.lower() not in names:
        mend = did_you_mean(name, names, f"use one of {', '.join(names)}")
        raise InputError(f"no driver is called {quoted(name)}{mend}")
    kind: DriverKind = importlib.import_module(f"{__name__}.{name.lower()}").KIND
    return kind
