"""A PACE pack answers for itself, or its bank's master answers for it."""

from collections.abc import Mapping
from typing import Annotated, Literal

from bms_modbus.battery.snapshot import Reading
from bms_modbus.drivers.ascii_frames.conversation import Conversation
from bms_modbus.drivers.ascii_frames.driver import AsciiDriver, AsciiOptions
from bms_modbus.drivers.ascii_frames.fields import Layout
from bms_modbus.drivers.ascii_frames.optional_reads import Decoder
from bms_modbus.drivers.ascii_frames.records import Levels, Record
from bms_modbus.drivers.pace import codec
from bms_modbus.drivers.pace.settings import OTHER_SETTINGS, TRIPS
from bms_modbus.files.schema import AnyCase
from bms_modbus.link.channel import Channel
from bms_modbus.link.errors import ReplyError


class PaceOptions(AsciiOptions):
    route: Annotated[Literal["auto", "direct", "master"], AnyCase] = "auto"


class PaceDriver(AsciiDriver):
    dialect = codec.DIALECT

    def __init__(self, channel: Channel, options: PaceOptions) -> None:
        super().__init__(channel, options)
        self._route = options.route

    async def identify(self) -> None:
        """A board that answers at every address counts only at the one that it calls its own."""
        await self.connect()
        speaker = self.conversation.answers_as or 0
        is_own = speaker in (self.address, codec.MASTER) and self.address >= speaker
        if self.conversation.pack_number != self.address or not (
            is_own or (self.address <= codec.MASTER and not await self._answers_at(speaker))
        ):
            raise self.channel.not_understood("it is a pack of another address")

    def is_ours(self, address: int, pack_number: int) -> bool:
        # A pack may count itself as the first. Any higher number is that of a slave behind it.
        if address == self.address:
            return pack_number == address or pack_number <= 1
        is_neighbours_own = pack_number <= 1 and address in self.channel.bus.addresses
        return pack_number == self.address and self._route != "direct" and not is_neighbours_own

    def measurements(self, record: Record) -> Reading:
        return codec.measurements(record)

    def status(self, levels: Levels) -> Reading:
        return codec.status(levels)

    def identity_reads(self) -> Mapping[int, Decoder]:
        return {} if self._is_relayed else {codec.MODEL: codec.model, codec.SERIAL: codec.serial}

    def settings_reads(self) -> Mapping[int, Decoder]:
        return self._reads_of(TRIPS)

    def other_settings_reads(self) -> Mapping[int, Decoder]:
        return self._reads_of(OTHER_SETTINGS)

    def _reads_of(self, layouts: Mapping[int, Layout]) -> Mapping[int, Decoder]:
        return {} if self._is_relayed else {code: own.decode for code, own in layouts.items()}

    @property
    def _is_relayed(self) -> bool:
        """A master relays 42 and 44. All else it answers for itself, whoever was asked."""
        behind_master = self._route == "master" and self.address > codec.MASTER
        return behind_master or self.conversation.answers_as != self.address

    async def _answers_at(self, address: int) -> bool:
        own = self.conversation
        self.conversation = Conversation(
            self.channel, self.dialect, address, self.gap, lambda *names: set(names) == {address}
        )
        try:
            async with self.channel.turn:
                await self.conversation.measure()
        except ReplyError:
            return False
        finally:
            self.conversation = own
        return True
