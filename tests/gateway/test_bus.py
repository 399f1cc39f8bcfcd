"""Many packs on one line."""

import itertools
import json
import re

import pytest
from structlog.testing import capture_logs

from bms_modbus.drivers.simulation.faults import FAULTS
from bms_modbus.errors import InputError
from bms_modbus.gateway import sweep
from bms_modbus.gateway.settings import BatterySettings
from bms_modbus.gateway.status import Link
from bms_modbus.link.errors import Fault
from bms_modbus.registers.points import Table
from bms_modbus.registers.writing import Write
from bms_modbus.service.setup import load_setup
from tests.support import fast_forward, wait_for
from tests.support.gateway import cli
from tests.support.master import code_of
from tests.support.soak import BUS_DRIVERS, QUICK, MarkedPack, Soak, bus_of, running, until


@pytest.fixture
def rack(start_bms):
    return lambda driver, packs: start_bms(
        driver, packs=[MarkedPack((14,), n) for n in range(packs)]
    )


@pytest.fixture
def settings(write_file):
    def write(*batteries):
        packs = [{"unit": unit, **battery} for unit, battery in enumerate(batteries, 1)]
        whole = {"batteries": packs, "modbus": {"tcp": {"listen": 0}}}
        return write_file("gateway.yaml", json.dumps(whole, indent=1))

    return write


@pytest.mark.parametrize("driver", BUS_DRIVERS)
@pytest.mark.parametrize("faults", [FAULTS, ("late", "doubled", "lost")], ids=["all", "strays"])
def test_no_value_is_served_under_another_pack(tmp_path, driver, faults):
    soak = Soak(tmp_path, driver, dict.fromkeys(faults, 0.06 / len(faults)), seed=3, packs=3)
    fast_forward.run(soak.run(500))
    assert soak.wrong == []
    assert soak.counts["polls"] > 20


@pytest.mark.parametrize("driver", BUS_DRIVERS)
def test_each_pack_is_a_battery_of_its_own_and_outlives_its_neighbour(
    driver, rack, settings, start_gateway
):
    bms = rack(driver, 3)
    shared = {"port": bms.port, "driver": driver, "options": QUICK[driver], "timeout": 0.1}
    shared |= {"poll_interval": 0.05}
    packs = [shared | {"address": device.address} for device in bms.devices]
    packs[1]["stale_after"] = 0.5
    gateway = start_gateway(settings(*packs))
    masters = [gateway.ready(unit) for unit in (1, 2, 3)]
    assert [(master.value(1001) - 3220) // 18 for master in masters[::2]] == [0, 2]
    bms.simulator.switched_off.add(bms.devices[1])
    wait_for(lambda: masters[1].value(0) == 0 and code_of(masters[1].value, 1001) == 0x0B)
    assert [master.value(1) for master in masters] == [1, 0, 1]
    offline = wait_for(lambda: gateway.logged("BMS offline"))
    assert f"address {bms.devices[1].address}" in offline[-1]["event"]
    bms.simulator.switched_off.clear()
    wait_for(lambda: masters[1].value(1))


def test_a_write_goes_ahead_of_the_other_packs_polls(rack):
    bms = rack("jkpb", 12)
    batteries = bus_of(
        bms, poll_interval=0, timeout=5, options=QUICK["jkpb"] | {"frame_gap": 0.002}
    )

    async def requests_ahead():
        async with running(batteries):
            await until(lambda: all("charge_mosfet" in b.snapshot.config for b in batteries))
            before = sum(battery.status.line.requests for battery in batteries)
            await batteries[5].write(Write(Table.COIL, 100, b"0", "test"))
        return [bms.device.kind_of(frame) for frame in bms.requests[before:]].index("update")

    assert fast_forward.run(requests_ahead()) <= 2
    assert [device.config["charge_mosfet"] for device in bms.devices].count(False) == 1
    assert not bms.devices[5].config["charge_mosfet"]


def test_a_dead_pack_is_called_ever_more_rarely_but_often_enough(rack, monkeypatch):
    delays = list(itertools.islice(sweep.calling_delays(), 8))
    assert delays == [1, 2, 4, 8, 16, 18, 18, 18]
    monkeypatch.setattr("bms_modbus.gateway.poller.calling_delays", lambda: iter([0.05, 0.1, 3600]))
    bms = rack("jkpb", 2)
    bms.simulator.switched_off.add(bms.devices[1])
    living, dead = batteries = bus_of(bms, poll_interval=0, timeout=0.05)

    async def calls():
        async with running(batteries):
            await until(lambda: dead.status.line.timeouts == 4)
            polls = living.status.polls
            await until(lambda: living.status.polls > polls + 100)
        return dead.status.line.requests

    assert (fast_forward.run(calls()), dead.status.link, dead.status.outages) == (
        4,
        Link.OFFLINE,
        1,
    )


def test_a_pack_that_is_offline_is_not_served_for_as_long_as_a_sweep_would_allow(rack):
    bms = rack("jkpb", 4)
    *_, dying = batteries = bus_of(bms, options={"frame_gap": 2})

    async def when_offline():
        async with running(batteries):
            await until(lambda: dying.snapshot.valid)
            bms.unplug()
            await until(lambda: not dying.snapshot.valid)
            return dying.status.link, dying.data_age < dying.stale_after / 2

    assert fast_forward.run(when_offline()) == (Link.OFFLINE, True)


def test_packs_that_return_together_go_ahead_of_polls_and_settings(rack):
    bms = rack("pylon", 6)
    living, *dead = batteries = bus_of(bms, options={"frame_gap": 0.3})
    bms.simulator.switched_off.update(bms.devices[1:])

    async def meanwhile():
        async with running(batteries):
            await until(lambda: all(b.status.link is Link.OFFLINE for b in dead))
            bms.simulator.switched_off.clear()
            await until(lambda: any(b.snapshot.valid for b in dead))
            polls, validity = living.status.polls, set()
            living.image_listeners.append(lambda: validity.add(living.snapshot.valid))
            await until(lambda: all(b.snapshot.valid for b in dead))
            asked = {request[7:9] for request in bms.requests if request[3:5] != b"02"}
            return living.status.polls - polls <= 2, False in validity, asked & {b"47", b"93"}

    assert fast_forward.run(meanwhile()) == (True, False, set())


def test_a_dead_pack_behind_an_echoing_adapter_is_not_blamed_on_the_wiring(rack):
    bms = rack("jkpb", 2)
    bms.intercept(lambda kind, request, answer: request + answer())
    bms.devices[1].answer = lambda request: request
    _, dead = batteries = bus_of(bms)

    async def fault():
        async with running(batteries):
            await until(lambda: dead.status.link is Link.OFFLINE)
        return dead.status.fault

    assert fast_forward.run(fault()) is Fault.SILENT


def test_all_packs_are_back_soon_after_their_adapter(rack):
    bms = rack("jkpb", 8)
    batteries = bus_of(bms, poll_interval=0.01)

    async def replug():
        async with running(batteries):
            await until(lambda: all(b.status.link is Link.ONLINE for b in batteries))
            bms.unplug()
            await until(lambda: all(b.status.link is Link.OFFLINE for b in batteries))
            bms.plug_in()
            await until(lambda: all(b.status.link is Link.ONLINE for b in batteries))

    fast_forward.run(replug())
    assert [battery.status.outages for battery in batteries] == [1] * 8


def test_values_last_for_two_sweeps_as_they_really_take():
    packs = [BatterySettings(port="COM1", driver="jkpb", address=n) for n in range(16)]
    now = [0]
    bus = sweep.Sweep(packs, lambda: now[0])

    async def lasting_after(*turns):
        """Each sweep has a turn for every pack, which also waits for the exchanges of others."""
        for seconds, pack in itertools.product(turns, range(16)):
            async with bus.turn(pack):
                now[0] += 5
                async with bus.bus.turn:
                    now[0] += seconds / 16
        return sweep.stale_after(packs[0], bus)

    courses = [(), (2.3,), (6,), (1,) * 7, (1, 1), (600,)]
    with capture_logs() as log:
        lasting = [fast_forward.run(lasting_after(*turns)) for turns in courses]
    assert lasting == pytest.approx([7.1, 7.1, 15, 15, 7.1, 3 + 8 * 2.04], abs=0.1)
    assert "the packs answer slowly" in log[0]["event"]
    assert sweep.stale_after(BatterySettings(port="COM1", driver="jkpb", stale_after=2), bus) == 2


def test_check_prints_the_time_of_a_sweep(settings):
    packs = [{"port": "/dev/ttyUSB0", "driver": "jkpb", "address": n} for n in range(16)]
    packs[3] |= {"stale_after": 0.5}
    packs[4] |= {"stale_after": 2.5}
    told = cli("check", settings(*packs)).stdout
    assert re.search(r"16 jkpb packs at 115200 baud; a sweep takes 2\.0 s.* after 8 s", told)
    assert "battery-4 would go stale within a sweep" in told
    assert "battery-5 would go stale while settings are read" in told


@pytest.mark.parametrize(
    ("second", "complaint"),
    [
        ({"address": 1}, "address: 1 is repeated: battery 1"),
        ({"address": None}, "give each its address"),
        ({"address": 16}, "have the addresses 0 to 15"),
        ({"driver": "jbd", "address": None}, "a bus takes one driver"),
        ({"driver": "jbd"}, "jbd boards have no address"),
        ({"baud": 9600}, "at 115200 baud; a bus has one rate"),
        ({"parity": "even"}, "another parity"),
        ({"listen_only": True}, "either all on a bus only listen"),
    ],
)
def test_packs_that_cannot_share_their_port_are_refused_at_load(settings, second, complaint):
    first = {"port": "/dev/ttyUSB0", "driver": "jkpb", "address": 1}
    second = {k: v for k, v in (first | {"address": 2} | second).items() if v is not None}
    with pytest.raises(InputError, match=complaint):
        load_setup(settings(first, second))
