"""Batteries on a bad line, with every image that they publish checked against the truth."""

import asyncio
import contextlib
import functools
import itertools
import json
import struct
from collections import Counter

from bms_modbus.drivers import driver_kind, driver_names
from bms_modbus.drivers.simulation.faults import Faults
from bms_modbus.drivers.simulation.pack import Pack
from bms_modbus.gateway.battery import Battery
from bms_modbus.gateway.settings import BatterySettings
from bms_modbus.gateway.sweep import Sweep
from bms_modbus.registers.loader import load_map
from bms_modbus.registers.points import Table
from bms_modbus.registers.refusal import RefusalError
from bms_modbus.registers.writing import Write
from tests.support.alarm_bits import BITS, tul_reply, with_alarm
from tests.support.bms import Bms

TIMEOUT = 0.02
QUICK = {
    "tul": {"config_interval": 0.05, "data_interval": 0.05},
    "jbd": {
        "write_pause": 0,
        "exit_pause": 0,
        "save_pause": 0.02,
        "patience": 0.2,
        "config_interval": 0.5,
    },
    "jk": {"frame_gap": 0, "unlock_pause": 0, "patience": 0.1},
    **{name: {"frame_gap": 0, "config_interval": 0.5} for name in ("pace", "pylon", "seplos")},
    **{n: {"frame_gap": 0, "config_interval": 0.5, "patience": 0.1} for n in ("jkpb", "daly")},
}
NO_GAP = {name: {"frame_gap": 0} if "frame_gap" in own else {} for name, own in QUICK.items()}
BUS_DRIVERS = [name for name in driver_names() if driver_kind(name).bus]

shipped_map = functools.cache(lambda driver: load_map(driver, driver))


def written_points(driver):
    """A number and a switch, as far as the driver writes them."""
    points = shipped_map(driver).points
    return [p for p in points if p.entry.writable and p.name in ("v_cell_uv", "charge_mosfet")]


class MarkedPack(Pack):
    """Each value names its pack, module and cell, and moves in steps that no flipped bit makes."""

    def __init__(self, layout, number=0):
        super().__init__(layout)
        self.number = number
        self.soc = (70 - 3 * number) / 100
        self._ticks = itertools.count()

    def cell_voltages(self, module):
        wobble = 3 * (next(self._ticks) % 5)
        return [(self.base(module, cell) + wobble) / 1000 for cell in range(self.layout[module])]

    def current(self, module):
        return -2 * (self.number + module + 1.0) - 0.3 * (next(self._ticks) % 5)

    def temperature(self, module):
        return 20.0 + self.number + module

    def base(self, module, cell):
        return 3220 + 18 * self.number + 90 * module + 15 * cell


def bus_of(bms, **battery):
    """A battery for each of its devices, in this process."""
    is_bus, packs = driver_kind(bms.driver).bus, []
    for unit, device in enumerate(bms.devices, 1):
        own = {"unit": unit, "address": device.address} if is_bus else {}
        given = {"options": QUICK[bms.driver], **battery, **own}
        packs.append(BatterySettings(port=bms.port, driver=bms.driver, **given))
    sweep = Sweep(packs) if len(packs) > 1 else None
    return [Battery(pack, shipped_map(bms.driver), None, sweep) for pack in packs]


@contextlib.asynccontextmanager
async def running(batteries, *more_work):
    work = [w for b in batteries for w in (b.poller.run, b.poller.run_background, b.writer.run)]
    tasks = [asyncio.create_task(each()) for each in (*work, *more_work)]
    try:
        yield
        await asyncio.gather(*(battery.writer.finish() for battery in batteries))
    finally:
        for task in tasks:
            task.cancel()
        ends = await asyncio.gather(*tasks, return_exceptions=True)
        for battery in batteries:
            await battery.close()
        if failures := [end for end in ends if isinstance(end, Exception)]:
            raise failures[0]


async def until(condition, timeout=60):  # noqa: ASYNC109
    async with asyncio.timeout(timeout):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


class Soak:
    def __init__(self, folder, driver, rates, seed, packs=1, timeout=TIMEOUT):
        # For TUL, sizes that fit each other and module data, so that no mix-up shows by its length.
        self.layout = (3, 3, 3, 4, 4) if driver == "tul" else (14,)
        self.faults = Faults(rates, seed=seed, late_by=1.5 * timeout)
        marked = [MarkedPack(self.layout, number) for number in range(packs)]
        self.bms = Bms(folder / "bms", driver, packs=marked, faults=self.faults)
        self.counts = Counter()
        self.wrong = []
        self.alarms_seen = set()
        batteries = bus_of(self.bms, baud=4_000_000, poll_interval=0, timeout=timeout)
        self._checks = [
            Check(self, *pair) for pair in zip(batteries, self.bms.devices, strict=True)
        ]

    async def run(self, exchanges):
        """For at least so many, until each fault has struck and a write has been confirmed."""
        bms, batteries = self.bms.plug_in(), [check.battery for check in self._checks]
        writers = [check.write_now_and_then for check in self._checks if written_points(bms.driver)]

        def is_enough():
            struck = set(self.faults.injected) == set(self.faults.rates)
            return (
                len(bms.requests) >= exchanges and struck and (self.counts["writes"] or not writers)
            )

        async with running(batteries, *writers):
            await until(is_enough, None)
        bms.unplug()
        self.counts["polls"] = sum(battery.status.polls for battery in batteries)
        names = [name for check in self._checks for name in check.serial_numbers]
        if len(names) > len(set(names)) or len(names) > len(batteries):
            self.wrong.append(f"the serial numbers are {names}")

    def __str__(self):
        return (
            f"{len(self.wrong)} of {self.counts['values']:,} checked in {len(self.bms.requests):,} "
            f"exchanges ({self.faults.injected.total():,} faults, {self.counts['polls']:,} polls, "
            f"{self.counts['writes']} confirmed writes) {'; '.join(self.wrong[:5])}".rstrip()
        )

    def expect(self, what, value, allowed):
        self.counts.update(("values", what))
        if value not in allowed:
            self.wrong.append(f"{what} is {value}")


class Check:
    def __init__(self, soak, battery, device):
        self.battery, self.serial_numbers = battery, set()
        self._soak, self._expect, self._device = soak, soak.expect, device
        battery.image_listeners.append(self._check)
        # Each pack of a bus has alarms of its own, and moves on to the next once one has shown.
        packs = len(soak.bms.devices)
        self._alarms = itertools.cycle(list(BITS[battery.model])[device.pack.number :: packs])
        self._alarm = self._alarm_before = next(self._alarms)
        self._own_answer, device.answer = device.answer, self._answer
        config = device.config
        if "v_cell_ov" in config:
            config["v_cell_ov"] = round(config["v_cell_ov"] + device.pack.number / 1000, 3)
        # Settings that nothing writes and no fault changes, as their registers must read. One that
        # a board may lack has no value until it has been read.
        self._settings = {
            point.address: [point.entry.coding.encode(config[point.key])]
            + [point.entry.coding.no_value] * (battery.model in BUS_DRIVERS)
            for point in battery.register_map.points
            if point.entry.table is Table.HOLDING
            and point.key in config
            and not point.name.startswith(("n_cells", "v_pack", "v_cell_uv"))
        }

    async def write_now_and_then(self):
        for step in itertools.count():
            for point in written_points(self.battery.model):
                entry, pause = point.entry, 0.55  # within the limit of updates a minute
                value = step % 2 == 1 if entry.table.is_bits else (2500 + step % 250) / 1000
                try:
                    write = Write(entry.table, point.address, entry.coding.encode(value), "soak")
                    await self.battery.write(write)
                    self._expect(f"confirmed {point.name}", self._device.config[point.key], [value])
                    self._soak.counts["writes"] += 1
                except RefusalError:
                    pause = 0.02
                await asyncio.sleep(pause)

    def _answer(self, request):
        driver, kind = self.battery.model, self._device.kind_of(request)
        if not (reply := self._own_answer(request)):
            return reply
        if (driver, kind) == ("tul", "data"):  # the simulated device tells no state of charge
            soc = {"k": "s-charge", "v": round(100 * self._device.pack.soc)}
            return tul_reply([*json.loads(reply[4:-4]), soc])
        return with_alarm(driver, kind, reply, self._alarm)

    def _read(self, address, layout):
        """Nothing, while it is stale."""
        with contextlib.suppress(RefusalError):
            count = struct.calcsize(f">{layout}") // 2
            return struct.unpack(f">{layout}", self.battery.image().read(3, address, count))
        return ()

    def _check(self):
        self._soak.counts["images"] += 1
        pack, number = self._device.pack, 1
        for module, size in enumerate(self._soak.layout):
            block = 210 + 10 * module
            for count in self._read(block, "H"):
                self._expect("cell count", count, [size] if module else [size - 1, size, size + 1])
                for first in (3101 + 100 * module, 1000 + number):
                    for cell, millivolts in enumerate(self._read(first, f"{count}H")):
                        base = pack.base(module, cell)
                        self._expect(first + cell, millivolts, range(base, base + 15, 3))
                number += count
            for milliamps in self._read(block + 2, "i"):
                mark = 2000 * (pack.number + module + 1)
                # A Daly board's current has no sign, and no value, if its state went unanswered.
                if self.battery.model != "daly" or milliamps != -(2**31):
                    self._expect("current", -milliamps - mark, range(0, 1500, 300))
            for decidegrees in self._read(block + 1, "h"):
                self._expect("temperature", decidegrees, [200 + 10 * (pack.number + module)])
        for address, module in ((113, 0), (114, len(self._soak.layout) - 1)):
            for decidegrees in self._read(address, "h"):
                self._expect(
                    "extreme temperature", decidegrees, [200 + 10 * (pack.number + module)]
                )
        for permille in self._read(116, "H"):
            self._expect("state of charge", permille, [700 - 30 * pack.number])
        self._check_alarm()
        # TUL's JSON replies look alike: any one would empty the registers of another.
        for address, allowed in self._settings.items():
            for data in self._read(address, f"{len(allowed[0])}s"):
                self._expect(address, data, allowed)
        for variable in self._read(900, "H"):
            self._expect("register 900", variable, [0, 1])
        if serial_number := self.battery.snapshot.data.get("serial_number"):
            self.serial_numbers.add(serial_number)

    def _check_alarm(self):
        for count in self._read(115, "H"):
            self._expect("active events", count, [1])
            image, by_source = self.battery.image(), self.battery.register_map.by_source
            for event in (key for key, is_on in self.battery.snapshot.events.items() if is_on):
                self._expect("alarm", event, [self._alarm, self._alarm_before])
                for point in by_source.get(f"event.{event}", ()):
                    self._expect(point.name, image.read(2, point.address, 1), [b"\x01"])
                if event == self._alarm:
                    self._soak.alarms_seen.add(event)
                    self._alarm_before, self._alarm = event, next(self._alarms)
