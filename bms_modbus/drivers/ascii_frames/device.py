"""What the three simulated boards do alike. Their protections trip on their own settings."""

import struct
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

from bms_modbus.battery.alarms import Alarm, Flow
from bms_modbus.drivers.ascii_frames.dialect import Dialect
from bms_modbus.drivers.ascii_frames.events import MEANINGS, Bits
from bms_modbus.drivers.ascii_frames.framing import (
    FRAMES,
    MEASUREMENTS,
    STATUS,
    SUCCESS,
    UNKNOWN_COMMAND,
    parse,
)
from bms_modbus.drivers.ascii_frames.records import ELECTRICAL, HIGH, LOW
from bms_modbus.drivers.simulation.device import Device
from bms_modbus.drivers.simulation.pack import LFP, Pack
from bms_modbus.errors import one_of


class _Protection(NamedTuple):
    event: str
    watches: str
    warning: float
    trip: float
    release: float


_PROTECTIONS = {
    "v_cell_ov": _Protection("cell_overvoltage", "highest", 3.55, 3.65, 3.4),
    "v_cell_uv": _Protection("cell_undervoltage", "lowest", 2.9, 2.7, 3.0),
    "v_pack_ov": _Protection("pack_overvoltage", "volts", 3.55, 3.6, 3.4),  # for each cell
    "v_pack_uv": _Protection("pack_undervoltage", "volts", 2.9, 2.7, 3.0),
    "i_charge_max": _Protection("charge_overcurrent", "charging", 100, 110, 95),
    "i_out_max": _Protection("discharge_overcurrent", "discharging", 105, 110, 95),
    "c_cell_ot_charge": _Protection("charge_overtemperature", "degrees", 50, 55, 50),
    "c_cell_ut_charge": _Protection("charge_undertemperature", "degrees", 2, 0, 5),
    "c_cell_ot": _Protection("discharge_overtemperature", "degrees", 55, 60, 55),
    "c_cell_ut": _Protection("discharge_undertemperature", "degrees", -15, -20, -15),
    "c_pcb_ot": _Protection("mosfet_overtemperature", "degrees", 90, 100, 85),
    "c_ambient_ot": _Protection("ambient_overtemperature", "degrees", 65, 70, 65),
    "c_ambient_ut": _Protection("ambient_undertemperature", "degrees", -20, -25, -20),
}


class State(NamedTuple):
    cells: list[float]
    amps: float
    degrees: float
    events: set[str]
    charges: bool  # whether each MOSFET conducts
    discharges: bool

    def level(self, high: str, low: str = "") -> int:
        return HIGH if high in self.events else LOW if low in self.events else 0

    def flags(self, bits: Bits, size: int) -> bytearray:
        data = bytearray(size)
        for index, keys in bits.items():
            for key in self.events.intersection(keys):
                data[index] |= 1 << keys.index(key)
        return data


class AsciiDevice(Device):
    requests = FRAMES
    default_layout: ClassVar[tuple[int, ...]] = (16,)
    demo_write = "clear_latched=1"
    max_modules = 1
    max_cells = 16
    cell_type = LFP
    dialect: ClassVar[Dialect]
    alarms: ClassVar[Mapping[str, Alarm]]
    kinds: ClassVar[Mapping[int, str]]  # of the commands beside 42 and 44
    probes: ClassVar[int] = 6

    def __init__(self, pack: Pack) -> None:
        super().__init__(pack)
        self.config = {"a_factory": LFP.capacity_ah}
        self.refuses_unknown = True  # or else ignores them
        self._active: set[str] = set()
        for key, own in _PROTECTIONS.items():
            times = pack.layout[0] if own.watches == "volts" else 1
            values = {f"{key}_warning": own.warning, key: own.trip, f"{key}_release": own.release}
            self.config |= {name: round(float(value) * times, 3) for name, value in values.items()}

    @abstractmethod
    def info(self, command: int, state: State) -> bytes | None:
        """None for a command that the board does not know."""

    def kind_of(self, frame: bytes) -> str:
        kinds = {MEASUREMENTS: "measurements", STATUS: "status", **self.kinds}
        return kinds.get(parse(frame).code, "unknown")

    def hears(self, frame: bytes) -> bool:
        return parse(frame).address == self.address

    def answer(self, frame: bytes) -> bytes | None:
        request = parse(frame)
        info = self.info(request.code, self._state())
        if info is None and not self.refuses_unknown:
            return None
        code = UNKNOWN_COMMAND if info is None else SUCCESS
        reply = request._replace(version=self.dialect.version, code=code, info=info or b"")
        return reply._replace(address=self.reply_address).encode()

    @property
    def reply_address(self) -> int:
        return self.address

    def reboot(self) -> None:
        self._active = set()

    def malformed(self, reply: bytes) -> bytes:
        frame = parse(reply)
        return frame._replace(info=frame.info[:3]).encode()

    def trip(self, event: str) -> None:
        super().trip(one_of(event, self.alarms))

    def record(self, state: State, zero: int, electrical: Sequence[float]) -> bytes:
        """The start of a reply to 42."""
        millivolts = [round(1000 * volts) for volts in state.cells]
        probes = [zero + round(10 * state.degrees)] * self.probes
        layout = f">xBB{len(millivolts)}HB{self.probes}H"
        head = struct.pack(layout, self.address, len(millivolts), *millivolts, self.probes, *probes)
        return head + ELECTRICAL.pack(*map(round, electrical))

    def levels(self, state: State, high: str = "cell_overvoltage_warning", probe: int = 0) -> bytes:
        """The start of a reply to 44. `high` is the event that raises a cell's level."""
        cell = state.level(high, "cell_undervoltage_warning")
        probe = probe or state.level("overtemperature_warning", "undertemperature_warning")
        cells = bytearray(len(state.cells))
        cells[state.cells.index((max if cell == HIGH else min)(state.cells))] = cell
        probes = [0xF0 if "other_fault" in state.events else probe] * self.probes
        return bytes([0, self.address, len(cells), *cells, self.probes, *probes])

    def balancing(self, state: State) -> bytes:
        start, delta = float(self.config["v_balance_start"]), float(self.config["v_balance_delta"])
        above = max(start, min(state.cells) + delta)
        return sum(1 << n for n, cell in enumerate(state.cells) if cell > above).to_bytes(
            2, "little"
        )

    def _state(self) -> State:
        cells, amps = self.pack.cell_voltages(0), self.pack.current(0)
        degrees = self.pack.temperature(0)
        watched = {"highest": max(cells), "lowest": min(cells), "volts": sum(cells)}
        watched |= {"charging": amps, "discharging": -amps, "degrees": degrees}
        active = set()
        for key, own in _PROTECTIONS.items():
            sign = 1 if own.trip > own.warning else -1
            threshold = f"{key}_release" if own.event in self._active else key
            for event, setting in (
                (own.event, threshold),
                (f"{own.event}_warning", f"{key}_warning"),
            ):
                if sign * watched[own.watches] > sign * float(self.config[setting]):
                    active.add(event)
        self._active, events = active, active | self.tripped
        stopped = Flow.NONE
        for event in events:
            meaning = self.alarms.get(event) or MEANINGS[event]
            stopped |= Flow.NONE if meaning.is_warning else meaning.concerns
        charges, discharges = Flow.CHARGE not in stopped, Flow.DISCHARGE not in stopped
        if self.pack.pinned_current is None and not (charges if amps > 0 else discharges):
            amps = 0
        return State(cells, amps, degrees, events, charges, discharges)
