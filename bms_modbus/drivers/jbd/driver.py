"""What to ask a JBD board, and what its answers mean."""

import itertools
import math
import time
from collections.abc import Sequence

from bms_modbus.battery.snapshot import ModuleData, Part, Reading, Value
from bms_modbus.drivers.base import Change, Driver, Publish, Request, WriteRefusedError
from bms_modbus.drivers.jbd import codec
from bms_modbus.drivers.jbd.conversation import TRIES, Conversation
from bms_modbus.drivers.jbd.factory import FactoryMode
from bms_modbus.drivers.jbd.holds import CHARGE, DISCHARGE, MOSFETS
from bms_modbus.drivers.jbd.keeper import SettingsKeeper
from bms_modbus.drivers.jbd.options import JbdOptions
from bms_modbus.drivers.jbd.settings import SETTINGS
from bms_modbus.drivers.jbd.switching import Switcher
from bms_modbus.link.channel import Channel
from bms_modbus.link.errors import ReplyError

# Time enough to change the board, or to lend its port to another program.
_LONG_OUTAGE = 30.0
_NAME_INTERVAL = 3600.0
# Some 40 requests and their pauses, on a slow board.
_SETTINGS_TAKE = 20.0
# So that a PLC that rewrites them at every scan does not keep the board in factory mode.
_SETTINGS_TRUSTED_FOR = 60.0
_UNTOLD = "cannot tell a hold by command from the protection that has a MOSFET open"


class JbdDriver(Driver):
    def __init__(self, channel: Channel, options: JbdOptions) -> None:
        super().__init__(channel)
        self._conversation = conversation = Conversation(channel, options.patience)
        self._factory = factory = FactoryMode(conversation, options)
        self._keeper = SettingsKeeper(factory, options.config_interval, channel.log)
        self._switcher = Switcher(conversation, factory, options, self._look, channel.log)
        self._uses_factory_mode = options.factory_mode
        self._latest: codec.Basic | None = None
        self._heard_at = -math.inf

        self._basic = Request("basic", Part.MODULES | Part.EVENTS | Part.DATA | Part.CONFIG)
        self._config = Request(
            "config",
            Part.CONFIG,
            interval=options.config_interval,
            retry_after=1,
            background=True,
            takes=_SETTINGS_TAKE,
            trusted_for=min(_SETTINGS_TRUSTED_FOR, options.config_interval),
        )
        name = Request(
            "name", Part.NONE, interval=_NAME_INTERVAL, retry_after=_NAME_INTERVAL, background=True
        )
        slow = (self._config, name) if options.factory_mode else (name,)
        self._usual = (Request("cells", Part.CELLS, 0), self._basic, *slow)
        # A coil has no marker for "no value". A request that is never answered makes it stale.
        self._with_untold = (*self._usual, Request("mosfets", Part.CONFIG, background=True))

    async def connect(self) -> None:
        silent_since = self._heard_at
        for _ in range(TRIES):
            try:
                basic = self._decode(await self._conversation.ask(codec.READ_BASIC))
            except ReplyError:
                continue
            if time.monotonic() - silent_since > _LONG_OUTAGE:
                self._forget()
            self._keeper.doubt()
            self._factory.link_is_back()
            self._adopt(basic)
            return
        raise self.channel.unanswered(looped_back=self._conversation.heard_own_request)

    async def leave(self) -> None:
        await self._factory.leave()

    async def read_once(self, request: Request) -> Reading:
        if request is self._basic:
            await self._factory.leave_if_stranded()
            return self._reading(await self._read_basic())
        if request is self._config:
            return Reading(config=await self._keeper.read())
        if request.kind == "cells":
            return Reading(cells={0: await self._read_cells()})
        if request.kind == "name":
            name = codec.decode_name((await self._conversation.insist(codec.READ_NAME)).data)
            return Reading(data={"model_name": name})
        raise ReplyError(_UNTOLD)

    async def read_afresh(self, request: Request) -> Reading:
        if request is self._config:
            self._keeper.forget()
        return await self.read(request, 1 if request.background else self.attempts)

    def can_write(self, key: str) -> bool:
        is_setting = self._uses_factory_mode and key in SETTINGS and SETTINGS[key].writable
        return is_setting or key in MOSFETS

    async def write(self, changes: Sequence[Change], publish: Publish) -> None:
        for key, _ in changes:
            if not self.can_write(key):
                raise WriteRefusedError(f"this driver never writes {key}")
        for switches, run in itertools.groupby(changes, lambda change: change[0] in MOSFETS):
            if switches:
                await self._switch(list(run), publish)
            else:
                await self._keeper.write(
                    list(run), lambda held: publish(self._config, Reading(config=held))
                )

    async def _switch(self, changes: Sequence[Change], publish: Publish) -> None:
        refusal = None
        try:
            await self._switcher.switch({key: bool(value) for key, value in changes})
        except WriteRefusedError as error:
            refusal = error
        assert self._latest
        self._adopt(self._latest)
        publish(self._basic, self._reading(self._latest))
        if refusal:
            raise refusal

    async def _read_basic(self) -> codec.Basic:
        return self._adopt(self._decode(await self._conversation.ask(codec.READ_BASIC)))

    async def _look(self) -> codec.Basic:
        for _ in range(TRIES - 1):
            reply = await self._conversation.insist(codec.READ_BASIC)
            try:
                return self._adopt(self._decode(reply))
            except ReplyError:
                continue
        return await self._read_basic()

    async def _read_cells(self) -> tuple[float, ...]:
        data = self._data_of(await self._conversation.ask(codec.read_cells(self.layout[0])))
        if len(data) != 2 * self.layout[0]:
            await self._read_basic()  # the pack may have changed
        try:
            return codec.decode_cells(data, self.layout[0])
        except ValueError as error:
            raise self.channel.reject(error) from None

    def _data_of(self, reply: codec.Reply) -> bytes:
        if reply.status != codec.OK:
            raise self.channel.reject(f"the BMS refused with status {reply.status:02X}")
        return reply.data

    def _decode(self, reply: codec.Reply) -> codec.Basic:
        try:
            return codec.decode_basic(self._data_of(reply))
        except ValueError as error:
            raise self.channel.reject(error) from None

    def _forget(self) -> None:
        self._keeper.forget()
        self._switcher.holds.forget()

    def _adopt(self, basic: codec.Basic) -> codec.Basic:
        if self._latest and _identity(self._latest) != _identity(basic):
            self._forget()
        self._latest, self._heard_at = basic, time.monotonic()
        self._keeper.coarse = basic.coarse
        self._switcher.observe(basic)
        can_tell = self._switcher.holds.allowed().keys() == MOSFETS.keys()
        self.layout, self.requests = (basic.cells,), self._usual if can_tell else self._with_untold
        return basic

    def _reading(self, basic: codec.Basic) -> Reading:
        probes = {f"c_probe_{n}": t for n, t in enumerate(basic.temperatures, 1) if t is not None}
        data: dict[str, Value] = {
            "charge_mosfet_on": bool(basic.conducting & CHARGE),
            "discharge_mosfet_on": bool(basic.conducting & DISCHARGE),
            "balancing": bool(basic.balancing),
            "balancing_cells": basic.balancing,
            "alarm_bits": basic.protections,
            "cycles": basic.cycles,
            "probes": len(basic.temperatures),
            "a_rem": basic.remaining,
            "a_full": basic.full,
            "firmware": f"{basic.version >> 4:X}.{basic.version & 15:X}",
            **probes,
        }
        return Reading(
            modules={0: ModuleData(basic.current, tuple(probes.values()), basic.voltage)},
            events={key: bool(basic.protections >> n & 1) for key, n in codec.EVENT_BITS.items()},
            config=self._switcher.holds.allowed(),
            data=data,
            soc=float(basic.soc) if basic.soc <= 100 else None,
            connected=bool(basic.conducting),
        )


def _identity(basic: codec.Basic) -> tuple[int, ...]:
    return basic.built, basic.version, basic.coarse
