"""All that the protocol's description leaves open, and what we assume for it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from bms_modbus.drivers.tul.codec import CELLS, INFO, UPDATE
from bms_modbus.files.schema import Boolean, FieldError, Integer, Number, Schema

ASSUMED_BAUD = 115200

Byte = Annotated[Integer, Field(ge=0, le=255)]
Seconds = Annotated[Number, Field(ge=0.01, le=86400)]


class TulOptions(Schema):
    ping_type: Annotated[Byte, Field(ge=2)] = 2
    close_type: Annotated[Byte, Field(ge=2)] = 3
    module_code: Byte = 3
    config_code: Byte = 4
    data_code: Byte = 6
    events_code: Byte = 7
    success_byte: Byte | None = None  # None: any but zero
    current_signed: Boolean = True
    ping_interval: Seconds = 1
    config_interval: Seconds = 10
    data_interval: Seconds = 5
    retries: Annotated[Integer, Field(ge=0, le=10)] = 2
    soc_key: str = "s-charge"
    output_key: str = "s-out"

    @model_validator(mode="after")
    def _codes_differ(self) -> Self:
        taken = {INFO: "device info", CELLS: "cell voltages", UPDATE: "update config"}
        for name in ("module_code", "config_code", "data_code", "events_code"):
            if (owner := taken.setdefault(getattr(self, name), name)) != name:
                raise FieldError((name,), f"{owner} has this code too; give each its own")
        if self.ping_type == self.close_type:
            raise FieldError(("close_type",), "ping_type has this code too; give each its own")
        return self
