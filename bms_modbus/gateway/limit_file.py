"""The file that carries what the limits know of a battery over a restart or a power cut."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from bms_modbus.battery.limits.limiter import LimitMemory
from bms_modbus.files.schema import Schema
from bms_modbus.files.state_file import StateFile


@dataclass(frozen=True)
class Remembered:
    """These fields are those of the file: change them with care."""

    driver: str
    address: int | None
    limits: LimitMemory = field(default_factory=LimitMemory)
    capacity_ah: Annotated[float, Field(gt=0)] | None = None
    # The share of a bank's current that the pack was measured to take, by bank and direction.
    shares: Mapping[str, Annotated[float, Field(gt=0, le=1)]] = field(default_factory=dict)


class _Contents(Schema):
    model_config = ConfigDict(allow_inf_nan=False)

    format: Literal[1]
    battery: Remembered


class LimitFile(StateFile[Remembered]):
    thread_name = "limit-state"
    when_damaged = (
        "what the limits knew of the battery is damaged or from a newer release; they start "
        "afresh, and no longer keep to a probe or a pack that was lost"
    )
    when_failing = "cannot save what the limits know of the battery, so a restart will lose it"

    def parse(self, text: str) -> Remembered:
        return _Contents.model_validate_json(text).battery

    def dump(self, state: Remembered) -> str:
        return _Contents(format=1, battery=state).model_dump_json()
