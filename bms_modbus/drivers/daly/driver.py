"""A Daly board tells its state in seven replies and its settings in ten, and takes two switches."""

import asyncio
import contextlib
import math
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from functools import partial

from bms_modbus.battery.limits.facts import TRIPS
from bms_modbus.battery.pack import check_cells
from bms_modbus.battery.snapshot import ModuleData, Part, Reading, Value
from bms_modbus.drivers.base import Change, Driver, Publish, Request
from bms_modbus.drivers.daly import codec, events, live_data, settings
from bms_modbus.drivers.daly.conversation import Conversation
from bms_modbus.drivers.daly.options import DalyOptions
from bms_modbus.drivers.daly.overcurrent import Overcurrents
from bms_modbus.drivers.daly.polarity import PAIRS_TO_LEARN, Polarity
from bms_modbus.drivers.daly.switching import Switcher
from bms_modbus.link.channel import Channel
from bms_modbus.link.errors import ReplyError

_FACTORS = {"high_is_charging": 1, "high_is_discharging": -1}
# For all the background requests of one board, with their retries.
_BACKGROUND_TAKES = 60
_SPARE_PAIRS = 2  # for one that straddles a reversal, or has lost a reply
_POLLS_TO_WARN = 5
_UNSIGNED = (
    "serving no current while the board's state does not tell which way it flows; "
    "if that lasts, set the option `polarity`"
)
_CONTRADICTED = (
    "the board reports an overcurrent in the direction opposite to the measured current; "
    "it counts as an overcurrent in both directions until the board clears it"
)


class DalyDriver(Driver):
    def __init__(self, channel: Channel, options: DalyOptions) -> None:
        super().__init__(channel)
        self._options = options
        self._talk = Conversation(channel, options.frame_gap)
        self._switcher = Switcher(self._talk, options.patience)
        self._polarity = Polarity()
        self._overcurrents = Overcurrents()
        self._unsigned_polls = 0
        self._probes = 0
        self._balancing: dict[str, Value] = {}
        self._status = Request("status", Part.CONFIG | Part.DATA)
        slow = partial(
            Request, interval=options.config_interval, background=True, takes=_BACKGROUND_TAKES
        )
        self._readers: dict[Request, Callable[[], Awaitable[Reading]]] = {
            # First what every board answers: on a bus, a pack that fails there counts as silent.
            Request("counts", Part.CONFIG | Part.DATA): self._read_counts,
            Request("cells", Part.CELLS): self._read_cells,
            Request("pack", Part.MODULES): self._read_pack,
            self._status: self._switcher.look,
            Request("alarms", Part.EVENTS): self._read_alarms,
            **{
                slow(
                    f"settings {command:02X}", Part.CONFIG, has_trips=not TRIPS.isdisjoint(keys)
                ): partial(self._read_settings, command)
                for command, keys in settings.SETTINGS.items()
            },
            **{
                slow(key, Part.NONE): partial(self._read_text, command)
                for command, (key, _) in settings.TEXTS.items()
            },
        }
        self.requests = tuple(self._readers)

    def may_send(self, frame: bytes) -> bool:
        return self._talk.may_send(frame)

    async def connect(self) -> None:
        # It may be another board by now, with other commands and the other polarity.
        self._talk.forget()
        self._overcurrents.forget_currents()
        self._polarity, self._balancing = Polarity(), {}
        await self._probe(codec.COUNTS, self._adopt)

    async def identify(self) -> None:
        await self.connect()
        await self._probe(codec.PACK, self._totals)

    async def _probe(self, command: int, decode: Callable[[bytes], object]) -> None:
        try:
            decode(await self._talk.ask(command))
        except ReplyError:
            raise self.channel.unanswered(looped_back=self.channel.echoed) from None
        except ValueError as error:
            raise self.channel.not_understood(error) from None

    async def read_once(self, request: Request) -> Reading:
        try:
            return await self._readers[request]()
        except ValueError as error:
            raise self.channel.reject(error) from None

    async def read_afresh(self, request: Request) -> Reading:
        self._talk.drop_kept()
        return await super().read_afresh(request)

    def can_write(self, key: str) -> bool:
        return key in codec.SWITCHES

    def is_saved(self, key: str) -> bool:
        return self._switcher.holds.is_certain(key)

    async def write(self, changes: Sequence[Change], publish: Publish) -> None:
        self.check_writable(changes)
        for key, value in changes:
            await self._switcher.switch(key, bool(value), partial(publish, self._status))

    def _adopt(self, data: bytes) -> live_data.Counts:
        counts = live_data.counts(data)
        self.layout, self._probes = (counts.cells,), counts.probes
        return counts

    def _totals(self, data: bytes) -> live_data.Totals:
        return live_data.totals(data, self.layout[0])

    async def _read_cells(self) -> Reading:
        talk, (count,) = self._talk, self.layout
        run = await talk.ask(codec.CELLS, math.ceil(count / live_data.CELLS_A_FRAME))
        cells = live_data.cells(run, count)
        # The sum cannot tell a dead cell from the empty slot of one that is no longer counted.
        if 0 in cells and self._adopt(await talk.ask(codec.COUNTS)).cells != count:
            raise ReplyError("the number of cells has changed")
        pack = await talk.ask(codec.PACK)
        check_cells(cells, self._totals(pack).voltage)
        talk.keep(codec.PACK, pack)
        return Reading(cells={0: cells})

    async def _read_pack(self) -> Reading:
        totals, current = await self._with_current(await self._talk.kept_or_ask(codec.PACK))
        if current is None:
            self._unsigned_polls += 1
            if self._unsigned_polls == _POLLS_TO_WARN:
                self.channel.log.warning(_UNSIGNED)
        else:
            self._overcurrents.measured(current)
        probes, only_extremes = await self._read_probes()
        temperatures = tuple(degrees for _, degrees in probes)
        module = ModuleData(current, temperatures, totals.voltage, only_extremes)
        return Reading(modules={0: module}, data=dict(probes), soc=totals.soc)

    async def _with_current(self, pack: bytes) -> tuple[live_data.Totals, float | None]:
        """Learns within one poll: on a long bus, three polls would take a minute."""
        current = None
        for pairs in range(PAIRS_TO_LEARN + _SPARE_PAIRS):
            totals = self._totals(await self._talk.ask(codec.PACK) if pairs else pack)
            if not totals.raw_current:
                return totals, 0.0
            if factor := _FACTORS.get(self._options.polarity):
                return totals, factor * totals.raw_current
            if (flow := await self._read_flow()) is None and not self._polarity.is_known:
                continue
            current = self._polarity.current(totals.raw_current, flow or 0)
            if current is not None or not self._polarity.is_learning:
                break
        return totals, current

    async def _read_flow(self) -> int | None:
        """None if the reply may only have been lost."""
        try:
            if not (data := await self._talk.ask_optional(codec.STATUS)):
                return 0
            flow = live_data.status(data).flow
        except (ReplyError, ValueError):
            return None
        self._talk.keep(codec.STATUS, data)
        return flow

    async def _read_probes(self) -> tuple[list[tuple[str, float]], bool]:
        """The readings with their keys, and whether they are only the hottest and the coldest."""
        ask, count = partial(self._talk.ask_optional, needed_once_known=True), self._probes
        if not count:
            return [], False
        if run := await ask(codec.PROBES, math.ceil(count / live_data.PROBES_A_FRAME)):
            return list(live_data.probes(run, count).items()), False
        if data := await ask(codec.EXTREME_PROBES):
            return live_data.extreme_probes(data, count)[:count], True
        return [], False

    async def _read_alarms(self) -> Reading:
        reading = events.decode(await self._talk.kept_or_ask(codec.ALARM_BITS))
        was_contradicted = self._overcurrents.is_contradicted
        checked = self._overcurrents.checked(reading.events)
        if self._overcurrents.is_contradicted and not was_contradicted:
            self.channel.log.warning(_CONTRADICTED)
        return replace(reading, events=checked)

    async def _read_counts(self) -> Reading:
        counts = self._adopt(await self._talk.ask(codec.COUNTS))
        with contextlib.suppress(ReplyError):  # the last flags stand in for a few lost replies
            flags = await self._talk.ask_optional(codec.BALANCING)
            self._balancing = live_data.balancing(flags, counts.cells) if flags else {}
        data = self._balancing | {"cycles": counts.cycles, "probes": counts.probes}
        return Reading(config={"n_cells": counts.cells}, data=data)

    async def _read_settings(self, command: int) -> Reading:
        data = await self._ask_between_polls(command)
        return Reading(config=settings.decode(command, data)) if data else Reading(is_partial=True)

    async def _read_text(self, command: int) -> Reading:
        key, frames = settings.TEXTS[command]
        text = settings.text(await self._ask_between_polls(command, frames) or b"")
        return Reading(data={key: text} if text else {})

    async def _ask_between_polls(self, command: int, frames: int = 0) -> bytes | None:
        """Without the wait these would get every other exchange, and each may time out."""
        await asyncio.sleep(2 * self._options.frame_gap)
        return await self._talk.ask_optional(command, frames)
