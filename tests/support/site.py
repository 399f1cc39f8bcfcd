"""A whole gateway in this process, on packs from which requests and probes can be taken away.

It is for `fast_forward.run`. The replies are changed on the wire, and not by our codecs.
"""

import asyncio
import contextlib
import json
import struct
from types import SimpleNamespace

from bms_modbus.can import output
from bms_modbus.drivers import driver_kind
from bms_modbus.drivers.simulation.pack import Pack
from bms_modbus.registers.points import Table
from bms_modbus.registers.writing import Write
from bms_modbus.service.app import Gateway
from bms_modbus.service.logs import configure_logging
from bms_modbus.service.setup import load_setup
from tests.drivers.ascii_frames import rig as ascii_frames
from tests.drivers.daly import board as daly
from tests.drivers.jbd import rig as jbd
from tests.drivers.jk import frames as jk
from tests.drivers.jkpb import frames as jkpb
from tests.support.bms import Bms
from tests.support.soak import running, until

DEAD = None
RESTING = {"lfp": 3.3, "nmc": 3.7}
LIMITS = {"charge_a": 50, "discharge_a": 100, "hold": 2, "ramp": 4}
_OPTIONS = {"tul": {"config_interval": 4}, "jk": {}} | {
    name: {"config_interval": 8} for name in ("jbd", "jkpb", "daly", "pace", "pylon", "seplos")
}


class Board:
    """One simulated pack that holds still. `probe` is its first probe on the cells."""

    def __init__(self, driver, device):
        self.driver, self.device, self.pack = driver, device, device.pack
        self.probe, self.muted, self.is_off = 20, set(), False
        self.to_lose = []  # kinds of request, each of which goes unanswered once
        self.pack.pinned_current, self.pack.pinned_temperature = 0, 20
        self.chemistry = device.cell_type.chemistry
        for cell in (cell for module in self.pack.cells for cell in module):
            cell.pinned_voltage = RESTING[self.chemistry]
        self._own_answer, device.answer = device.answer, self._answer
        self._last_module = self.pack.cells[-1]
        if driver == "tul":  # its probes are its modules, and one is lost with its cells
            self.pack.temperature = lambda module: self.probe if module == 1 else 20
        self.set(i_charge_max=200.0, i_out_max=200.0)

    def set(self, **settings):
        spelling = "-" if self.driver == "tul" else "_"
        self.device.config |= {key.replace("_", spelling): it for key, it in settings.items()}

    def _answer(self, request):
        if self.driver == "tul":
            self.pack.cells[1:] = [] if self.probe is DEAD else [self._last_module]
        kind = self.device.kind_of(request)
        command = request[2] if self.driver == "daly" else request[7:9]
        if kind in self.to_lose:
            return self.to_lose.remove(kind)
        if self.is_off or kind in self.muted or command in self.muted:
            return None
        reply = self._own_answer(request)
        return reply and self._with_probe(kind, request, bytearray(reply))

    def _with_probe(self, kind, request, reply):
        driver, degrees = self.driver, self.probe
        if (driver, kind) == ("jbd", "basic"):
            reply[-7:-5] = (2431 if degrees is DEAD else 2731 + 10 * degrees).to_bytes(2)
            return jbd.reply(3, reply[4:-3])
        if (driver, kind) == ("jk", "all"):
            at = 17 + reply[12]
            raw = 0xFFFF if degrees is DEAD else degrees if degrees >= 0 else 100 - degrees
            reply[at : at + 2] = raw.to_bytes(2)
            return jk.reply(bytes(reply[11:-9]))
        if (driver, kind) == ("jkpb", "status"):
            struct.pack_into("<h", reply, 162, -2000 if degrees is DEAD else 10 * degrees)
            return jkpb.summed(reply) + reply[300:]
        if driver == "daly" and request[2] == 0x96:
            reply[5] = 0 if degrees is DEAD else 40 + degrees
            return daly.frame(0x96, bytes(reply[4:12]), reply[1])
        if kind == "measurements":
            info = bytearray(ascii_frames.info_of(reply))
            at, zero = 4 + 2 * info[2] + 2 * (driver == "pylon"), 2730 + (driver != "pace")
            info[at : at + 2] = (zero + (-500 if degrees is DEAD else 10 * degrees)).to_bytes(2)
            return ascii_frames.frame(int(reply[1:3], 16), int(reply[3:5], 16), 0, info)
        return bytes(reply)


class Site:
    """Its packs are units 1 and up, and their bank is unit 100, which is on CAN."""

    def __init__(self, folder, driver, packs=1, may_miss=0, grace=0, on_can="bank", **fields):
        folder.mkdir(exist_ok=True)
        is_bus, layout = driver_kind(driver).bus, (4, 4) if driver == "tul" else None
        layout = layout or driver_kind(driver).device.default_layout
        groups = [packs] if is_bus else [1] * packs
        self.lines = [
            Bms(folder / f"bms{n}", driver, packs=[Pack(layout) for _ in range(count)])
            for n, count in enumerate(groups)
        ]
        self.boards, batteries = [], []
        for bms in self.lines:
            for device in bms.devices:
                self.boards.append(Board(driver, device))
                own = {"name": f"pack-{len(self.boards)}", "unit": len(self.boards)}
                own |= {"driver": driver, "port": bms.port, "options": _OPTIONS[driver]}
                own |= {"chemistry": self.boards[0].chemistry, "limits": LIMITS}
                own |= {"on_stale": "marker", **({"address": device.address} if is_bus else {})}
                batteries.append({k: v for k, v in (own | fields).items() if v is not None})
        names = [battery["name"] for battery in batteries]
        bank = {"name": "bank", "unit": 100, "batteries": names, "may_miss": may_miss}
        settings = {"batteries": batteries, "banks": [bank | {"on_stale": "marker"}]}
        if "limits" in batteries[0]:
            entry = {"battery": on_can, "profile": "pylontech", "channel": "can0", "grace": grace}
            settings["can"] = [entry]
        self.file = folder / "gateway.yaml"
        self.file.write_text(json.dumps(settings))
        self.cycles = []  # the frames of each, by id

    async def __aenter__(self):
        configure_logging("info", "json")
        for bms in self.lines:
            bms.plug_in()
        await self._start()
        return self

    async def __aexit__(self, *error):
        await self._life.aclose()
        for bms in self.lines:
            bms.unplug()

    async def restart(self, *, is_clean=True):
        """After a power cut, the files are as they were before it."""
        files = {} if is_clean else {p: p.read_bytes() for p in self.file.parent.glob("*.json")}
        await self._life.aclose()
        for path in () if is_clean else list(self.file.parent.glob("*.json")):
            path.write_bytes(files[path]) if path in files else path.unlink()
        await self._start()

    async def _start(self):
        setup = load_setup(self.file)
        *self.packs, self.bank = units = Gateway(setup).site.units
        self.cycles.clear()
        self.bus = bus = SimpleNamespace(offer=self._on_can, has_rival=False)
        senders = [
            output._Sender(entry, next(unit for unit in units if unit.name == entry.battery), bus)
            for entry in setup.settings.can or ()
        ]
        self._life = contextlib.AsyncExitStack()
        await self._life.enter_async_context(running(self.packs, *(it.run for it in senders)))

    def _on_can(self, _sender, packets, _good_until):
        if packets:
            self.cycles.append({packet.id: packet.data for packet in packets})

    async def settled(self):
        """Until all settings have been read, and the limits have had time to follow."""
        await until(lambda: all(p.snapshot.valid and not p.is_being_read for p in self.packs), 300)
        await asyncio.sleep(10)

    def on_can(self):
        """The charge and the discharge current that the inverter was told last."""
        frame = self.cycles[-1][0x351] if self.cycles else bytes(8)
        return tuple(tenths / 10 for tenths in struct.unpack("<2xhh2x", frame))


def currents(unit):
    """The charge and the discharge current in its registers."""
    return tuple(
        milliamps / 1000 for milliamps in struct.unpack(">2I", unit.image().read(4, 124, 4))
    )


def charging(unit):
    """Its charge current limit, and the code of its rule."""
    return currents(unit)[0], int.from_bytes(unit.image().read(4, 128, 1))


async def write_coil_500(unit):
    await unit.write(Write(Table.COIL, 500, b"1", "test"))


async def course(look, seconds):
    """All that `look` gives in that time, without the repeats."""
    seen = []
    for _ in range(round(seconds / 0.2)):
        if [now := look()] != seen[-1:]:
            seen.append(now)
        await asyncio.sleep(0.2)
    return seen
