"""A Pylontech pack also tells its own limits. An imitation counts in other units."""

import contextlib
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import BeforeValidator

from bms_modbus.battery.snapshot import Part, Reading, Value
from bms_modbus.drivers.ascii_frames.driver import AsciiDriver, AsciiOptions
from bms_modbus.drivers.ascii_frames.fields import maker_info
from bms_modbus.drivers.ascii_frames.optional_reads import Decoder
from bms_modbus.drivers.ascii_frames.records import LOW, Levels, Record
from bms_modbus.drivers.base import Request
from bms_modbus.drivers.pylon import codec
from bms_modbus.files.schema import AnyCase, parse_integer
from bms_modbus.link.channel import Channel
from bms_modbus.link.errors import ReplyError

_CONSOLE_BAUD = 1200
_PACKS_IN_A_GROUP = 16
_LIMITS = Request("limits", Part.DATA, optional=True)


class PylonOptions(AsciiOptions):
    capacity_unit_mah: Annotated[Literal[1, 10], BeforeValidator(parse_integer)] | None = None
    current_unit_ma: Annotated[Literal[1, 10, 100], BeforeValidator(parse_integer)] = 100
    # The sources disagree. A cell may not get as hot as a MOSFET, so "cell" is the safe reading.
    sixth_probe: Annotated[Literal["cell", "mosfet"], AnyCase] = "cell"


class PylonDriver(AsciiDriver):
    dialect = codec.DIALECT
    own_requests = (_LIMITS,)

    def __init__(self, channel: Channel, options: PylonOptions) -> None:
        super().__init__(channel, options)
        self._options = options
        self._maker: str | None = None  # until it has been asked for; empty if it was not told
        self._told_of_doubt = False
        self._probes: tuple[int, ...] = ()
        if channel.settings.baud == _CONSOLE_BAUD:
            self._is_master = self.address <= 1
        else:
            self._is_master = self.address <= 2 or self.address % _PACKS_IN_A_GROUP == 2

    async def connect(self) -> None:
        """Its measurements are not passed on, since their unit depends on the maker."""
        await super().connect()
        self._maker = None

    async def identify(self) -> None:
        await self.connect()
        number = self.conversation.pack_number or 0
        if self.address != 2 and (number - self.address) % _PACKS_IN_A_GROUP:
            raise self.channel.not_understood("it is a pack of another address")
        await self._ask_maker()

    def is_ours(self, address: int, pack_number: int) -> bool:
        """The number may lack the group, or count the pack as the first."""
        is_same = (pack_number - self.address) % _PACKS_IN_A_GROUP == 0
        return address == self.address and (is_same or pack_number <= 1)

    def new_board(self) -> None:
        super().new_board()
        self._maker, self._told_of_doubt = None, False

    async def read_once(self, request: Request) -> Reading:
        if request is _LIMITS:
            return await self.poll(codec.LIMITS, codec.limits)
        if request.kind == "measurements" and self._maker is None:
            # Ahead of the first values, so that these are whole and no timeout ages them.
            await self._ask_maker()
        return await super().read_once(request)

    def measurements(self, record: Record) -> Reading:
        self._probes = record.probes
        unit: int | None = self._options.capacity_unit_mah
        if not unit and self._maker is not None:
            unit = codec.capacity_unit(record, self._maker)
            if not (unit or self._told_of_doubt):
                self._told_of_doubt = True
                self.channel.log.warning(
                    f"the pack may hold {record.full / 1000:g} or {record.full / 100:g} Ah, so no "
                    "capacity is served; set the option capacity_unit_mah to 1 or to 10"
                )
        return codec.measurements(
            record,
            unit,
            self._options.current_unit_ma,
            sixth_is_mosfet=self._options.sixth_probe == "mosfet",
        )

    def status(self, levels: Levels) -> Reading:
        """A low level that is new is only ever contradicted by a measurement of the same poll."""
        probes = self._probes
        self._probes = probes if LOW in levels.probes else ()
        return codec.status(levels, probes)

    def identity_reads(self) -> Mapping[int, Decoder]:
        return {
            codec.SERIAL: codec.serial,
            codec.MAKER: self._take_maker,
            codec.FIRMWARE: codec.firmware,
        }

    def settings_reads(self) -> Mapping[int, Decoder]:
        return {codec.PARAMETERS: codec.SETTINGS.decode}

    async def _ask_maker(self) -> None:
        with contextlib.suppress(ReplyError):
            await self.poll(codec.MAKER, self._take_maker)
        self._maker = self._maker or ""

    def _take_maker(self, info: bytes) -> dict[str, Value]:
        """Asked of a slave, 51 describes the master."""
        model, version, self._maker = maker_info(info)
        if not self._is_master:
            return {}
        return {"model_name": model, "firmware": version, "manufacturer": self._maker}
