"""Two packs at one address and a second host are reported, and nothing else is taken for them."""

import asyncio
import itertools

import pytest
from structlog.testing import capture_logs

from bms_modbus.battery.pack import State
from bms_modbus.drivers import driver_names
from bms_modbus.drivers.simulation.faults import Faults
from bms_modbus.drivers.simulation.pack import Pack
from tests.drivers.daly import board as daly
from tests.drivers.jkpb import frames as jkpb
from tests.support import fast_forward
from tests.support.soak import BUS_DRIVERS, bus_of, running, until

# With the pauses that users have.
SETTINGS = {"options": {}, "chemistry": "lfp", "limits": {"charge_a": 50, "discharge_a": 50}}
OTHER = 1 << 15  # in registers 117 and 118


def register(battery, address, count=1):
    return int.from_bytes(battery.image().read(3, address, count))


def limits(battery):
    return register(battery, 124, 2), register(battery, 126, 2)


def has(battery, event):
    return battery.snapshot.events.get(event, False)


def told(log, words):
    return [entry["log_level"] for entry in log if words in entry["event"]]


def two_packs(start_bms, driver):
    """They are alike in all but their currents. Also returns the battery at their address."""
    packs = [Pack((16,)), Pack((16,))]
    packs[0].pinned_current, packs[1].pinned_current = 10, -70
    bms = start_bms(driver, packs=packs)
    battery = bus_of(bms, **SETTINGS)[0]
    bms.devices[1].address = bms.device.address
    return bms, battery


def check_address_conflict(battery, remove_second_pack):
    async def scenario():
        async with running([battery]):
            await until(lambda: has(battery, "address_conflict"), 40)
            assert (register(battery, 117), limits(battery)) == (OTHER, (0, 0))
            remove_second_pack()
            await until(lambda: battery.snapshot.valid and all(limits(battery)), 150)
            assert not has(battery, "address_conflict")

    with capture_logs() as log:
        fast_forward.run(scenario())
    assert told(log, "two packs answer at this address") == ["warning"]
    assert told(log, "only one pack answers") == ["info"]


@pytest.mark.parametrize("driver", BUS_DRIVERS)
def test_two_packs_that_both_answer_stop_both_directions(start_bms, driver):
    bms, battery = two_packs(start_bms, driver)
    check_address_conflict(battery, lambda: bms.simulator.switched_off.add(bms.devices[1]))


@pytest.mark.parametrize("driver", BUS_DRIVERS)
def test_two_packs_that_answer_by_turns_stop_both_directions(start_bms, driver):
    bms, battery = two_packs(start_bms, driver)
    bms.devices[1].pack.soc = 0.6
    off = bms.simulator.switched_off
    off.add(bms.devices[1])
    battery.poll_listeners.append(lambda: off.symmetric_difference_update(bms.devices))
    check_address_conflict(battery, battery.poll_listeners.clear)


def play_jkpb(start_bms, records):
    bms = start_bms("jkpb")
    bms.intercept(lambda kind, _, answer: next(records) if kind == "status" else answer())
    return bus_of(bms, **SETTINGS)[0]


def status(amps=0, soc=55, cycles=7):
    return jkpb.acked(jkpb.status(amps=amps, fields={173: ("B", soc), 182: ("I", cycles)}))


def conflicts_within(seconds, batteries):
    """All that were active at any time."""

    async def scenario():
        async with running(batteries):
            await asyncio.sleep(seconds)

    seen = set()
    for each in batteries:
        each.poll_listeners.append(
            lambda own=each.channel: seen.update(filter(own.conflicts().get, own.conflicts()))
        )
    fast_forward.run(scenario())
    assert all(battery.status.polls > 5 for battery in batteries)
    return seen


def test_packs_of_equal_charge_are_told_apart_by_their_cycles(start_bms):
    battery = play_jkpb(start_bms, itertools.cycle([status(10), status(-70, cycles=9)]))
    assert conflicts_within(10, [battery]) == {"address_conflict"}


def test_a_current_that_alternates_is_a_warning_that_stops_nothing(start_bms):
    battery = play_jkpb(start_bms, itertools.cycle([status(10), status(-70)]))
    assert conflicts_within(15, [battery]) == {"current_alternates"}
    known = battery.values.known
    assert (known["pack.warnings"], known["pack.state"]) == (OTHER, State.CONNECTED)
    assert known["limit.charge_current"] == 50


def test_an_outage_does_not_end_an_address_conflict(start_bms):
    bms, battery = two_packs(start_bms, "jkpb")

    async def scenario():
        async with running([battery]):
            await until(lambda: has(battery, "address_conflict"))
            bms.simulator.switched_off.update(bms.devices)
            await asyncio.sleep(90)
            bms.simulator.switched_off.clear()
            await until(lambda: battery.snapshot.valid)
            return has(battery, "address_conflict")

    assert fast_forward.run(scenario())


@pytest.mark.parametrize(
    "records",
    [
        [status(10)] * 2 + [status(-70)] * 2,
        [status(soc=100)] * 3 + [status(soc=98)] * 3,
        [status(soc=80)] * 20 + [status(soc=100, cycles=8)] * 40,
        [status(), status(soc=0, cycles=0)],
        [2 * status(10), 2 * status(4)],
        [status(10) + status(4), status(4) + status(10)],
        [b"", status(10) + status(-70)],
    ],
    ids=["pulsed", "wavering", "corrected", "restarting", "doubled", "doubled late", "late"],
)
def test_one_pack_is_not_taken_for_two(start_bms, records):
    assert conflicts_within(45, [play_jkpb(start_bms, itertools.cycle(records))]) == set()


@pytest.mark.parametrize(
    "rates",
    [
        {"echo": 1, "late": 0.15, "doubled": 0.3, "flipped": 0.05},
        {"echo": 0.5, "doubled": 1},
    ],
    ids=["late", "doubled"],
)
@pytest.mark.parametrize("driver", driver_names())
def test_a_bad_line_is_no_conflict(start_bms, driver, rates):
    packs = [Pack((14,), seed) for seed in range(2 if driver in BUS_DRIVERS else 1)]
    packs[0].soc = 0.4
    bms = start_bms(driver, packs=packs, faults=Faults(rates, seed=1))
    assert conflicts_within(120, bus_of(bms, options={})) == set()


def test_the_master_of_packs_that_are_only_listened_to_is_no_second_host(start_bms):
    bms = start_bms("jkpb", packs=[Pack((16,), seed) for seed in range(3)])
    for address, device in enumerate(bms.devices):
        device.address, device.on_inverter_port = address, False
        device.pack.soc -= address / 10
    assert conflicts_within(45, bus_of(bms, listen_only=True)) == set()


def test_a_master_that_relays_for_its_packs_is_no_conflict(start_bms):
    bms = start_bms("pace", packs=[Pack((16,), seed) for seed in range(3)])
    for number, device in enumerate(bms.devices[1:], 1):
        device.master, device.pack.soc = bms.device, 0.7 - number / 10
    assert conflicts_within(45, bus_of(bms, options={})) == set()


@pytest.mark.parametrize("echo", [0, 1], ids=["plain", "echoing"])
@pytest.mark.parametrize("driver", driver_names())
def test_a_second_gateway_is_a_warning_until_it_leaves(start_bms, driver, echo):
    bms = start_bms(driver, faults=Faults({"echo": echo}))
    (battery,) = bus_of(bms, options={})

    async def poll_like_us(request):
        while True:
            await asyncio.sleep(0.73)
            bms.simulator.endpoint.write(request + bms.device.answer(request))

    async def scenario():
        async with running([battery]):
            await until(lambda: battery.snapshot.valid)
            request = bms.received("info")[0] if driver == "tul" else bms.requests[0]
            other = asyncio.create_task(poll_like_us(request))
            await until(lambda: has(battery, "second_host"), 30)
            assert (register(battery, 117), register(battery, 118)) == (0, OTHER)
            await asyncio.sleep(20)
            other.cancel()
            await until(lambda: battery.snapshot.valid and not has(battery, "second_host"), 90)

    with capture_logs() as log:
        fast_forward.run(scenario())
    assert told(log, "second host") == ["warning", "info"]
    assert told(log, "two packs") == []


def test_a_second_host_is_logged_even_if_no_pack_answers(start_bms):
    bms = start_bms("daly")
    bms.intercept(lambda *_: daly.frame(0x90, address=0x80))
    batteries = bus_of(bms)

    async def scenario():
        async with running(batteries):
            await until(lambda: told(log, "second host"))

    with capture_logs() as log:
        fast_forward.run(scenario())
    assert (told(log, "second host"), batteries[0].status.polls) == (["warning"], 0)
