"""Several packs on one line, polled or overheard."""

import asyncio
import json
import time

import pytest

from bms_modbus.drivers.simulation.pack import Pack
from bms_modbus.link.errors import LinkError
from tests.drivers.jbd.rig import read
from tests.drivers.jkpb.frames import BRISK, PASSWORD, PIN, acked, drive, identity, status
from tests.support import fast_forward, wait_for
from tests.support.master import code_of
from tests.support.soak import bus_of, running, until

SIZES = (16, 15, 8)


@pytest.fixture
def rack(start_bms, start_gateway, write_file):
    def start(first_address, **shared):
        bms = start_bms("jkpb", packs=[Pack((size,)) for size in SIZES], plugged_in=False)
        batteries = []
        for unit, device in enumerate(bms.devices, 1):
            device.address, device.master_pause = first_address + unit - 1, 0
            device.config["i_out_max"] = 100.0 * unit
            device.on_inverter_port = False
            batteries.append({"unit": unit, "address": device.address, "port": bms.port})
            batteries[-1] |= {"driver": "jkpb", "options": BRISK, **shared}
        settings = write_file("site.yaml", json.dumps({"batteries": batteries}))
        bms.plug_in()
        gateway = start_gateway(settings, "--listen", "127.0.0.1:0", "--log-level", "debug")
        masters = [gateway.ready(unit) for unit in (1, 2, 3)]
        wait_for(lambda: not any(master.value(6) for master in masters), "the settings")
        served = [(master.value(101), master.value(2009)) for master in masters]
        assert served == [(16, 1000), (15, 2000), (8, 3000)]
        return bms, gateway, masters

    return start


def test_each_polled_pack_has_its_own_values_and_writes_and_tells_no_secret(rack):
    bms, gateway, masters = rack(1)
    for unit, master in enumerate(masters, 1):
        assert wait_for(lambda m=master: m.raw(860, 16).strip(b"\0")) == b"SIM0000000%d" % unit
    masters[1].write_coil(101, False)
    assert [device.config["discharge_mosfet"] for device in bms.devices] == [True, False, True]
    assert [master.value(901) for master in masters] == [1, 0, 1]
    gateway.stop()
    log = json.dumps(gateway.log)
    assert "55 AA EB 90 03" in log
    assert not any(text in log for s in (PIN, PASSWORD) for text in (s.decode(), s.hex(" ")))


def test_a_master_and_its_packs_are_served_without_a_byte_sent(rack):
    bms, _, masters = rack(0, listen_only=True)
    assert code_of(masters[1].write_coil, 100, False) == code_of(masters[0].write, 2005, 3600) == 2
    assert bms.requests == []


def overhearing(start_bms, scenario, **options):
    """`scenario` gets the driver, and `say`, which returns once it has heard that frame."""
    bms = start_bms("jkpb")

    async def run(driver):
        heard = asyncio.Queue()
        driver.channel.bus.listeners.append(heard.put_nowait)

        async def say(frame):
            bms.simulator.endpoint.write(frame)
            await heard.get()

        return await scenario(driver, say, bms)

    return drive(bms, run, listen_only=True, **options)


def test_a_record_that_has_lain_about_is_not_handed_over_as_new(start_bms):
    async def scenario(driver, say, _):
        await say(acked(status([3111] * 4)))
        await asyncio.sleep(0.25)
        reading = asyncio.create_task(read(driver, "status", 1))
        for frame in (acked(status(), 2), acked(status([])), acked(identity())):
            await say(frame)
        assert not reading.done()
        await say(acked(status([3222] * 4)))
        first, again = await reading, asyncio.create_task(read(driver, "status", 1))
        await say(acked(status([3333] * 4)))
        return first.cells[0][0], (await again).cells[0][0]

    assert overhearing(start_bms, scenario) == (3.222, 3.333)


def test_records_that_lay_in_the_port_during_a_stall_are_dropped(start_bms):
    async def scenario(driver, say, _):
        driver._awake_at = time.monotonic() - 5  # as if the process had been stopped since
        reading = asyncio.create_task(read(driver, "status", 1))
        await say(acked(status([3111] * 4)))
        await asyncio.sleep(0.6)
        await say(acked(status([3222] * 4)))
        return (await reading).cells[0][0]

    assert overhearing(start_bms, scenario) == 3.222


def test_a_master_that_pauses_is_no_stall(start_bms):
    bms = start_bms("jkpb")
    (battery,) = bus_of(bms, listen_only=True)

    async def scenario():
        async with running([battery]):
            for pause in (1, 12, 24, 17, 17):
                await asyncio.sleep(pause)
                bms.simulator.endpoint.write(acked(status()))
                await until(lambda: battery.snapshot.valid and battery.data_age < 0.5, 1)
        return battery.status.outages

    assert fast_forward.run(scenario()) == 0


def test_a_line_without_a_master_is_explained(start_bms):
    with pytest.raises(LinkError, match="remove listen_only"):
        overhearing(start_bms, lambda driver, *_: driver.connect(), listen_timeout=0.05)


def test_a_lost_port_ends_the_wait(start_bms):
    async def scenario(driver, _, bms):
        asyncio.get_running_loop().call_soon(bms.unplug)
        await driver.connect()

    with pytest.raises(LinkError) as caught:
        overhearing(start_bms, scenario)
    assert "overheard" not in str(caught.value)
