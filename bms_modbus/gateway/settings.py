"""The settings of one battery."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from bms_modbus.battery.limits.curves import Policy
from bms_modbus.battery.snapshot import Wiring
from bms_modbus.drivers import driver_kind
from bms_modbus.drivers.base import BusOptions, DriverKind
from bms_modbus.errors import InputError
from bms_modbus.estimate.settings import EstimateSettings
from bms_modbus.files.schema import (
    AnyCase,
    Boolean,
    FieldError,
    Integer,
    Number,
    ParityOrLetter,
    Schema,
    field_errors,
    folder_of,
    path_from,
)
from bms_modbus.gateway.limit_settings import LimitSettings
from bms_modbus.link.opening import HIGHEST_BAUD, LOWEST_BAUD, Parity, PortSettings
from bms_modbus.link.urls import NETWORK_SCHEMES, check_port_name, scheme_of
from bms_modbus.registers.encoder import OnStale


def _known_driver(name: str) -> str:
    try:
        return driver_kind(name).name
    except InputError as error:
        raise ValueError(str(error)) from None


def _port(name: str, info: ValidationInfo) -> str:
    check_port_name(name)
    is_relative_path = "/" in name and "://" not in name
    return str(path_from(folder_of(info), name)) if is_relative_path else name


Text = Annotated[str, Field(min_length=1, max_length=4096)]
PortName = Annotated[Text, AfterValidator(_port)]
Baud = Annotated[Integer, Field(ge=LOWEST_BAUD, le=HIGHEST_BAUD)]
StopBits = Annotated[Integer, Field(ge=1, le=2)]
UnitId = Annotated[Integer, Field(ge=1, le=247)]
Name = Annotated[str, Field(min_length=1, max_length=64)]
Rating = Annotated[Number, Field(gt=0)] | None
Label = Annotated[str, Field(min_length=1, max_length=32)] | None


class Ratings(Schema):
    """The nameplate. What is given here wins over what the BMS reports."""

    capacity_ah: Rating = None
    energy_wh: Rating = None
    max_charge_w: Rating = None
    max_discharge_w: Rating = None
    manufacturer: Label = None
    model: Label = None
    serial: Label = None


class OnAPort(Schema):
    port: PortName
    stop_bits: StopBits = 1
    dtr: Boolean = True
    rts: Boolean = True
    rs485: Boolean = False

    def _line(self, baud: int, parity: Parity) -> PortSettings:
        return PortSettings(self.port, baud, parity, self.stop_bits, self.dtr, self.rts, self.rs485)

    @model_validator(mode="after")
    def _control_lines_are_in_reach(self) -> Self:
        scheme = scheme_of(self.port)
        if self.rs485 and scheme in NETWORK_SCHEMES:
            raise FieldError(
                ("rs485",), "RTS cannot be timed over a network; set RS-485 in the device server"
            )
        if scheme == "socket" and not (self.dtr and self.rts):
            raise FieldError(
                ("rts" if self.dtr else "dtr",),
                "socket:// carries no control lines; use rfc2217://, or set the device server",
            )
        return self


class BatterySettings(OnAPort):
    unit: UnitId = 1
    name: Name | None = None
    driver: Annotated[str, AfterValidator(_known_driver)] = "tul"
    address: Integer | None = None
    listen_only: Boolean = False
    map: Text | None = None
    baud: Baud | None = None
    parity: Annotated[Parity, ParityOrLetter] = "none"
    poll_interval: Annotated[Number, Field(ge=0, le=3600)] = 1
    timeout: Annotated[Number, Field(gt=0, le=60)] | None = None
    stale_after: Annotated[Number, Field(gt=0, le=3600)] = 5
    on_stale: Annotated[OnStale, AnyCase] = "exception"
    wiring: Annotated[Wiring, AnyCase] = "series"
    invert_current: Boolean = False
    chemistry: Annotated[Literal["lfp", "nmc"], AnyCase] | None = None
    limits: LimitSettings | None = None
    acknowledge_after: Annotated[Number, Field(ge=0, le=60)] | None = None
    options: dict[str, Any] | None = None
    estimate: EstimateSettings | None = None
    ratings: Ratings | None = None

    @property
    def label(self) -> str:
        return self.name or f"battery-{self.unit}"

    @cached_property
    def kind(self) -> DriverKind:
        return driver_kind(self.driver)

    @property
    def line(self) -> PortSettings:
        return self._line(self.baud or self.kind.baud, self.parity)

    @property
    def driver_options(self) -> Schema:
        return self.kind.options.model_validate(self.options or {})

    @property
    def policy(self) -> Policy | None:
        return self.limits.policy(self.chemistry) if self.limits and self.chemistry else None

    @property
    def bus_address(self) -> int | None:
        rules = self.kind.bus
        return rules.usual_address if rules and self.address is None else self.address

    @property
    def poll_time(self) -> float:
        """What one poll's bytes and pauses take of a bus."""
        rules = self.kind.bus
        assert rules
        return self.line.wire_time(rules.poll_bytes) + rules.poll_requests * self._frame_gap

    @property
    def timeout_time(self) -> float:
        """What one request without an answer takes of a bus."""
        return (self.timeout or self.kind.timeout) + self._frame_gap

    @property
    def _frame_gap(self) -> float:
        options = self.driver_options
        assert isinstance(options, BusOptions)
        return options.frame_gap

    @model_validator(mode="after")
    def _suits_its_bus(self) -> Self:
        rules = self.kind.bus
        if self.address is not None and not (rules and self.address in rules.addresses):
            ends = rules and f"the addresses {rules.addresses[0]} to {rules.addresses[-1]}"
            had = ends or "no address; remove it"
            raise FieldError(("address",), f"{self.driver} boards have {had}")
        if self.listen_only and not (rules and rules.master_cycle):
            raise FieldError(("listen_only",), f"{self.driver} boards have to be asked; remove it")
        return self

    @model_validator(mode="after")
    def _limits_know_the_cells(self) -> Self:
        if self.limits and not self.chemistry:
            raise FieldError(("limits",), "they depend on the cells; add `chemistry: lfp` or `nmc`")
        _ = self.policy
        return self

    @model_validator(mode="after")
    def _options_suit_the_driver(self) -> Self:
        try:
            _ = self.driver_options
        except ValidationError as error:
            raise field_errors(self.kind.options, error, "options") from None
        return self
