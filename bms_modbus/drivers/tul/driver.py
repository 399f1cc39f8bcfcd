"""What to ask a TUL device, and what its answers mean."""

import contextlib
from collections.abc import Sequence

from bms_modbus.battery.snapshot import Part, Reading, Value, same_value
from bms_modbus.drivers.base import Change, Driver, Publish, Request, WriteRefusedError
from bms_modbus.drivers.tul import codec
from bms_modbus.drivers.tul.conversation import Conversation
from bms_modbus.drivers.tul.options import TulOptions
from bms_modbus.link.channel import Channel
from bms_modbus.link.errors import ReplyError


class TulDriver(Driver):
    def __init__(self, channel: Channel, options: TulOptions) -> None:
        super().__init__(channel)
        self.attempts = options.retries + 1
        self._options = options
        self._conversation = Conversation(channel, options, self._adopt)
        self._config = Request("config", Part.CONFIG, interval=options.config_interval)
        self._pack_requests = (
            Request("events", Part.EVENTS),
            self._config,
            Request("data", Part.DATA, interval=options.data_interval),
            Request("info", Part.NONE, interval=options.config_interval),
        )
        codes = (codec.INFO, options.config_code, options.data_code, options.events_code)
        self._always_allowed = {
            codec.frame(codec.HANDSHAKE),
            codec.frame(bytes([options.ping_type])),
            codec.frame(bytes([options.close_type])),
            *(codec.request(code) for code in codes),
        }
        self._module_reads: set[bytes] = set()
        self._update_under_way: bytes | None = None

    def may_send(self, frame: bytes) -> bool:
        """Keys differ from device to device, so only the update under way is allowed."""
        is_read = frame in self._module_reads or frame in self._always_allowed
        return is_read or frame == self._update_under_way

    def _adopt(self, layout: tuple[int, ...]) -> None:
        requests = []
        # Alternating keeps equal replies apart, and a module's current close to its voltages.
        for index, cells in enumerate(layout):
            if cells:
                requests.append(Request("cells", Part.CELLS, index))
            requests.append(Request("module", Part.MODULES, index))
        self.layout, self.requests = layout, (*requests, *self._pack_requests)
        self._module_reads = {
            codec.request(code, bytes([index]))
            for code in (codec.CELLS, self._options.module_code)
            for index in range(len(layout))
        }

    async def connect(self) -> None:
        async with self.channel.turn:
            await self._conversation.open()

    async def keep_alive(self) -> float:
        async with self.channel.turn:
            return self._conversation.ping_if_due()

    async def leave(self) -> None:
        self._conversation.close()

    async def read_once(self, request: Request) -> Reading:
        async with self.channel.turn:
            if request.module is None:
                return await self._read_pack(request.kind)
            return await self._read_module(request.kind, request.module)

    async def _read_module(self, kind: str, index: int) -> Reading:
        if index >= len(self.layout):
            raise ReplyError(f"module {index + 1} is gone")
        ask, argument, count = self._conversation.ask, bytes([index]), self.layout[index]
        if kind == "cells":
            cells = await ask(
                codec.request(codec.CELLS, argument), lambda body: codec.decode_cells(body, count)
            )
            return Reading(cells={index: cells})
        module = await ask(
            codec.request(self._options.module_code, argument),
            lambda body: codec.decode_module(body, signed=self._options.current_signed),
        )
        return Reading(modules={index: module})

    async def _read_pack(self, kind: str) -> Reading:
        ask, options = self._conversation.ask, self._options
        if kind == "events":
            return Reading(
                events=await ask(codec.request(options.events_code), codec.decode_events)
            )
        if kind == "config":
            return Reading(
                config=await ask(codec.request(options.config_code), codec.decode_values)
            )
        if kind == "data":
            data = await ask(codec.request(options.data_code), codec.decode_values)
            output = data.get(options.output_key)
            connected = bool(output) if output in (0, 1) else None
            return Reading(data=data, soc=_percent(data.get(options.soc_key)), connected=connected)
        await self._conversation.check_layout()
        return Reading()

    async def write(self, changes: Sequence[Change], publish: Publish) -> None:
        for key, value in changes:
            await self._write_one(key, value, publish)

    async def _write_one(self, key: str, value: Value, publish: Publish) -> None:
        for _ in range(self.attempts):
            async with self.channel.turn:
                accepted = await self._update(key, value)
                reading = await self._read_back()
            publish(self._config, reading)
            held = reading.config.get(key)
            if accepted is False:
                raise WriteRefusedError(f"the BMS refused {key}")
            if same_value(value, held):
                return
            if accepted:
                raise WriteRefusedError(f"the BMS accepted {key} but holds {held}")
        raise ReplyError("the BMS does not answer updates")

    async def _update(self, key: str, value: Value) -> bool | None:
        """None without a reply: then only the read-back tells whether it was applied."""
        self._update_under_way = request = codec.update_request(key, value)
        try:
            return await self._conversation.tell(request, self._success)
        except ReplyError:
            return None
        finally:
            self._update_under_way = None

    def _success(self, body: bytes) -> bool:
        if len(body) != 1:
            raise ValueError(f"the answer to an update has 1 byte, not {len(body)}")
        expected = self._options.success_byte
        return body[0] != 0 if expected is None else body[0] == expected

    async def _read_back(self) -> Reading:
        """Like `read`, without giving up the turn."""
        for _ in range(self.attempts - 1):
            with contextlib.suppress(ReplyError):
                return await self._read_pack("config")
        return await self._read_pack("config")


def _percent(value: Value | None) -> float | None:
    if value is None or isinstance(value, str | bool) or not 0 <= value <= 100:
        return None
    return float(value)
