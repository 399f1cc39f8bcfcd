"""A simulated TUL device."""

import json
import struct
import time

from bms_modbus.battery.snapshot import Value
from bms_modbus.drivers.simulation.device import Device
from bms_modbus.drivers.simulation.pack import Pack
from bms_modbus.drivers.tul import codec
from bms_modbus.drivers.tul.options import TulOptions

_CONFIG: dict[str, Value] = {
    "n-cells": 4,
    "t-meas": 1000,
    "t-ftti": 1000,
    "t-cyclic": 1,
    "i-sleep-oc": 30,
    "v-cell-ov": 4.2,
    "v-cell-uv": 3.0,
    "c-pcb-ot": 45.0,
    "c-cell-ot": 45.0,
    "i-out-max": 60.0,
    "i-charge-max": 9.2,
    "i-peak-max": 200.0,
    "c-cell-ut": -20.0,
    "c-pcb-ut": -20.0,
    "c-cell-ot-charge": 40.0,
    "c-cell-ut-charge": 0.0,
    "v-cell-nominal": 3.7,
    "v-storage": 3.8,
    "v-cell-margin": 50,
    "v-recharge-margin": 200,
    "i-charge-full": 50,
    "a-factory": 10.0,
    "batt-eol": 80,
    "battery-type": 3,
    "t-bms-timeout": 600,
    "t-fault-timeout": 60,
    "sensor-enable": False,
    "self-discharge-enable": True,
    "can-mode": "OFF",
}


class TulDevice(Device):
    requests = codec.FRAMES
    request_kinds = ("handshake", "info", "cells", "module", "config", "update", "data", "events")
    default_layout = (4, 4, 6)
    demo_write = "v-cell-ov=4.1"

    def __init__(self, pack: Pack) -> None:
        super().__init__(pack)
        self.config = dict(_CONFIG)
        self.idle_limit = 5.0  # seconds of silence that end the conversation
        self.ping_answer: bytes | None = None
        self._heard_at: float | None = None  # None outside a conversation
        self._assumed = assumed = TulOptions()
        self._kinds = {
            codec.INFO: "info",
            codec.CELLS: "cells",
            assumed.module_code: "module",
            assumed.config_code: "config",
            codec.UPDATE: "update",
            assumed.data_code: "data",
            assumed.events_code: "events",
        }

    def kind_of(self, frame: bytes) -> str:
        payload = codec.payload_of(frame)
        if payload == codec.HANDSHAKE:
            return "handshake"
        if payload[0] == codec.REQUEST and len(payload) > 1:
            return self._kinds.get(payload[1], "unknown")
        types = {self._assumed.ping_type: "ping", self._assumed.close_type: "close"}
        return types.get(payload[0], "unknown")

    def answer(self, frame: bytes) -> bytes | None:
        kind, now = self.kind_of(frame), time.monotonic()
        if kind == "handshake":
            self._heard_at = now
            return frame
        if kind == "close" or self._heard_at is None or now - self._heard_at > self.idle_limit:
            self._heard_at = None
            return None
        self._heard_at = now
        if kind == "ping":
            return self.ping_answer
        body = self._body(kind, codec.payload_of(frame)[2:])
        return None if body is None else codec.response(body)

    def reboot(self) -> None:
        self._heard_at = None

    def malformed(self, reply: bytes) -> bytes:
        payload = codec.payload_of(reply)
        return codec.frame(payload[:-2]) if payload[1:4] == b'[{"' else reply

    def _body(self, kind: str, argument: bytes) -> bytes | None:
        layout = self.pack.layout
        if kind in ("cells", "module"):
            known = len(argument) == 1 and argument[0] < len(layout)
            return self._module_body(kind, argument[0]) if known else None
        if kind == "info":
            return bytes([len(layout), *layout])
        if kind == "update":
            return bytes([self._update(argument)])
        if kind == "config":
            return codec.encode_pairs(self.config)
        if kind == "data":
            return codec.encode_pairs(self._data())
        if kind == "events":
            events = self._events() | dict.fromkeys(self.tripped, True)
            return codec.encode_pairs({key: "err" if on else "" for key, on in events.items()})
        return None

    def _module_body(self, kind: str, index: int) -> bytes:
        if kind == "cells":
            cells = self.pack.cell_voltages(index)
            return struct.pack(f"<{len(cells)}H", *(round(volts * 1000) for volts in cells))
        temperature, current = self.pack.temperature(index), self.pack.current(index)
        return struct.pack("<hi", round(temperature * 10), round(current * 1000))

    def _update(self, argument: bytes) -> bool:
        try:
            change = json.loads(argument)
            key, value = change["k"], change["v"]
            held = self.config[key]
        except (ValueError, KeyError, TypeError):
            return False
        if type(held) is float and type(value) is int:
            value = float(value)
        # A BMS772 takes only measurement periods that divide ten seconds.
        if key == "t-meas" and not (isinstance(value, int) and value > 0 and 10000 % value == 0):
            return False
        if type(value) is not type(held):
            return False
        self.config[key] = value
        return True

    def _modules(self) -> list[list[float]]:
        return [self.pack.cell_voltages(index) for index in range(len(self.pack.layout))]

    def _data(self) -> dict[str, Value]:
        voltage = round(sum(map(sum, self._modules())), 3)
        current, temperature = self.pack.current(0), self.pack.temperature(0)
        return {
            "v-batt": voltage,
            "v-out": voltage,
            "i-batt": round(current, 3),
            "p-avg": round(voltage * current, 1),
            "c-batt": round(temperature, 1),
            "c-afe": round(temperature + 3, 1),
            "c-t": round(temperature + 6, 1),
            "s-out": True,
            "n-charges": 12,
            "model-name": "Simulated TUL BMS",
        }

    def _events(self) -> dict[str, bool]:
        modules = [cells for cells in self._modules() if cells]
        low, high = min(map(min, modules)), max(map(max, modules))
        means = [sum(cells) / len(cells) for cells in modules]
        current = self.pack.current(0)
        hottest = max(map(self.pack.temperature, range(len(self.pack.layout))))

        def limit(key: str) -> float:
            return float(self.config.get(key, _CONFIG[key]))

        return {
            "Cell connection": low < 0.5,
            "FET O.T.P": hottest + 6 > limit("c-pcb-ot") + 15,
            "CHG O.C.P": current > limit("i-charge-max"),
            "PCB O.T.P": hottest + 3 > limit("c-pcb-ot"),
            "Max module V delta": max(means) - min(means) > 0.15,
            "Max cell V delta": high - low > 0.2,
            # Not among the published events: devices have keys of their own.
            "Cell O.V.P": high > limit("v-cell-ov"),
            "Cell U.V.P": low < limit("v-cell-uv"),
            "Cell O.T.P": hottest > limit("c-cell-ot"),
            "DSG O.C.P": -current > limit("i-out-max"),
        }
