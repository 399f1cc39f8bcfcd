"""The `options` of a JBD battery. docs/jbd.md explains each."""

import re
from typing import Annotated

from pydantic import BeforeValidator, Field, SecretStr

from bms_modbus.files.schema import Boolean, Number, Schema


def _six_digits(value: object) -> str:
    if not re.fullmatch("[0-9]{6}", str(value)):
        raise ValueError("it must be six digits")  # and must not be cited
    return str(value)


Pause = Annotated[Number, Field(ge=0, le=10)]


class JbdOptions(Schema):
    password: Annotated[SecretStr | None, BeforeValidator(_six_digits)] = None
    factory_mode: Boolean = True
    config_interval: Annotated[Number, Field(ge=0.01, le=604800)] = 600
    # Boards need these after a write, a plain exit and a saving exit, says Overkill Solar.
    write_pause: Pause = 0.3
    exit_pause: Pause = 1
    save_pause: Pause = 3.5
    patience: Pause = 2.5
