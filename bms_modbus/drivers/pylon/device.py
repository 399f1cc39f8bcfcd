"""A simulated Pylontech pack, or a PACE board that imitates one."""

import struct

from bms_modbus.drivers.ascii_frames.device import AsciiDevice, State
from bms_modbus.drivers.ascii_frames.fields import KELVIN
from bms_modbus.drivers.ascii_frames.framing import MEASUREMENTS, STATUS
from bms_modbus.drivers.ascii_frames.records import LOW
from bms_modbus.drivers.pylon import codec
from bms_modbus.drivers.simulation.pack import Pack

_COLD = {"charge_undertemperature", "discharge_undertemperature"}
_FROST = -1.0


class PylonDevice(AsciiDevice):
    dialect = codec.DIALECT
    alarms = codec.ALARMS
    kinds = {  # noqa: RUF012
        codec.LIMITS: "limits",
        codec.PARAMETERS: "settings",
        codec.MAKER: "maker",
        codec.SERIAL: "serial",
        codec.FIRMWARE: "firmware",
    }
    request_kinds = ("measurements", "status", *kinds.values())
    default_layout = (15,)
    probes = 5

    def __init__(self, pack: Pack) -> None:
        super().__init__(pack)
        self.address = 2
        cells = pack.layout[0]
        self.config |= {"v_charge_limit": 3.55 * cells, "v_discharge_limit": 3.0 * cells}
        self.config |= {"i_charge_limit": 50.0, "i_discharge_limit": 50.0}
        self.is_imitation = False

    def info(self, command: int, state: State) -> bytes | None:
        if command == MEASUREMENTS:
            return self._measurements(state)
        if command == STATUS:
            return self._status(state)
        maker = b"ShenZhen PACE".ljust(20) if self.is_imitation else b"Pylon".ljust(20, b"-")
        serial = b"" if self.is_imitation else b"SIMPYLON%08d" % self.address
        return {
            codec.LIMITS: self._limits(state),
            codec.PARAMETERS: codec.SETTINGS.encode(self.config),
            codec.MAKER: b"Simulated\0\x01\x07" + maker,
            codec.SERIAL: bytes([self.address]) + serial.ljust(16),
            codec.FIRMWARE: bytes([self.address, 1, 7, 0, 6, 5]),
        }.get(command)

    def _measurements(self, state: State) -> bytes:
        full = round(float(self.config["a_factory"]) * (100 if self.is_imitation else 1000))
        remaining, rest = round(self.pack.soc * full), struct.pack(">H", 12)
        capacities = (remaining, 2, full)
        if full > 0xFFFF:
            capacities, rest = (0xFFFF, 4, 0xFFFF), rest + remaining.to_bytes(3) + full.to_bytes(3)
        electrical = (10 * state.amps, 1000 * sum(state.cells), *capacities)
        if self.tripped & _COLD:  # or the driver would not believe the level
            state = state._replace(degrees=min(state.degrees, _FROST))
        return self.record(state, KELVIN, electrical) + rest

    def _status(self, state: State) -> bytes:
        flags = state.flags(codec.BITS, 5)
        flags[1] = state.charges << 1 | state.discharges << 2 | 0x08
        flags[2] = (state.amps > 0) << 7 | (state.amps < 0) << 6 | (self.pack.soc >= 1) << 3
        # Pylontech has no warning for a high cell: its level is the trip.
        is_early = state.charges and (
            self.is_imitation or "cell_overvoltage_warning" in self.tripped
        )
        is_cold = state.events & _COLD
        levels = self.levels(state, "cell_overvoltage" + "_warning" * is_early, LOW * bool(is_cold))
        others = [
            state.level("charge_overcurrent_warning"),
            state.level("pack_overvoltage_warning", "pack_undervoltage_warning"),
            state.level("discharge_overcurrent_warning"),
        ]
        return levels + b"\x00\x06" * self.is_imitation + bytes(others) + flags

    def _limits(self, state: State) -> bytes:
        limit = {key: float(value) for key, value in list(self.config.items())}
        sign = 1 if self.is_imitation else -1
        return struct.pack(
            ">BHHhhB",
            self.address,
            round(1000 * limit["v_charge_limit"]),
            round(1000 * limit["v_discharge_limit"]),
            round(10 * limit["i_charge_limit"]) * state.charges,
            round(10 * limit["i_discharge_limit"]) * state.discharges * sign,
            state.charges << 7 | state.discharges << 6,
        )
