"""A device that sends intact frames without end takes only its own bus offline."""

import asyncio
import itertools
import time

import pytest
from structlog.testing import capture_logs

from bms_modbus.drivers import driver_kind, driver_names
from bms_modbus.gateway.status import Link
from bms_modbus.link.frames import FrameFinder
from tests.drivers.daly import board as daly
from tests.drivers.jkpb import frames as jkpb
from tests.support import fast_forward
from tests.support.soak import MarkedPack, bus_of, running, until

BABBLING = 8  # in register 5
# On the clock that jumps, which a loaded machine does not slow.
PROMPTLY = 10


async def babble(bms, frames, *, flooding=False):
    """At the pace of the line, or else ten times as fast."""
    for frame in itertools.cycle(frames):
        bms.simulator.endpoint.write(frame * (10 if flooding else 1))
        await asyncio.sleep(10 * len(frame) / driver_kind(bms.driver).baud)


def record_replies(bms):
    replies, finder = [], FrameFinder(driver_kind(bms.driver).replies)

    def record(kind, request, answer):
        replies.extend(finder.feed(reply := answer() or b""))
        return reply or None

    bms.intercept(record)
    return replies


def outage(bms, batteries, neighbour, frames, **how):
    """`frames()` gives what is repeated, once all is online. Checks the way down and back."""

    async def scenario():
        async with running([*batteries, neighbour]):
            await until(lambda: all(each.snapshot.valid for each in (*batteries, neighbour)))
            bms.simulator.switched_off.add(bms.devices[-1])
            babbling = asyncio.create_task(babble(bms, frames(), **how))
            await until(lambda: all(b.status.fault == BABBLING for b in batteries), PROMPTLY)
            sent, polls = sum(b.status.line.requests for b in batteries), neighbour.status.polls
            await until(lambda: neighbour.status.polls > polls + 2)
            assert sum(b.status.line.requests for b in batteries) == sent
            for status in (battery.status for battery in batteries):
                assert (status.link, status.outages) == (Link.OFFLINE, 1)
                assert f"{bms.port} keeps sending frames" in status.cause
            babbling.cancel()
            bms.simulator.switched_off.clear()
            await until(lambda: all(b.status.link is Link.ONLINE for b in batteries), 30)

    with capture_logs() as log:
        fast_forward.run(scenario())
    assert any("keeps sending frames" in entry["event"] for entry in log)
    assert neighbour.status.outages == 0
    assert not any(battery.channel.conflicts().get("address_conflict") for battery in batteries)


@pytest.fixture
def neighbour(start_bms):
    return bus_of(start_bms("jk"))[0]


@pytest.mark.parametrize("repeated", ["the longest reply", "the first reply", "a request"])
@pytest.mark.parametrize("flooding", [False, True], ids=["paced", "flooding"])
@pytest.mark.parametrize("driver", driver_names())
def test_a_repeated_frame_takes_its_bus_offline_until_it_stops(
    start_bms, neighbour, driver, flooding, repeated
):
    count = 2 if driver_kind(driver).bus else 1
    bms = start_bms(driver, packs=[MarkedPack((14,), n) for n in range(count)])
    replies = record_replies(bms)
    frames = {
        "the longest reply": lambda: [max(replies, key=len)],
        "the first reply": lambda: replies[:1],
        "a request": lambda: bms.requests[-1:],
    }
    outage(bms, bus_of(bms, options={}), neighbour, frames[repeated], flooding=flooding)


@pytest.mark.parametrize(
    "frames",
    [[daly.cells(*range(3300, 3316))], [daly.frame(0x93, bytes([0, 1, 1, n])) for n in range(256)]],
    ids=["a reply of six frames", "a frame with a counter"],
)
def test_frames_that_differ_are_babbling_too(start_bms, neighbour, frames):
    bms = start_bms("daly")
    outage(bms, bus_of(bms, options={}), neighbour, lambda: frames)


@pytest.mark.parametrize("address", [0, 5], ids=["its own", "another pack's"])
def test_a_pack_that_is_only_listened_to_is_not_served_from_babble(start_bms, neighbour, address):
    bms = start_bms("jkpb")
    bms.device.address = 0
    record = jkpb.acked(jkpb.status([3300] * 4), address=address)
    outage(bms, bus_of(bms, listen_only=True), neighbour, lambda: [record])


def test_an_endless_exchange_of_others_does_not_hold_up_a_request(start_bms):
    bms = start_bms("daly")
    bms.simulator.switched_off.add(bms.device)
    (battery,) = bus_of(bms, options={})
    exchange = daly.frame(0x90, address=0x44) + daly.frame(0x90, address=5)

    async def seconds_until_offline():
        began = time.monotonic()
        async with running([battery], lambda: babble(bms, [exchange])):
            await until(lambda: battery.status.link is Link.OFFLINE, 100)
        return time.monotonic() - began

    assert fast_forward.run(seconds_until_offline()) < PROMPTLY


@pytest.mark.parametrize("driver", ["daly", "jk", "pace"])
def test_a_board_that_repeats_each_reply_and_then_stops_stays_online(start_bms, driver):
    bms = start_bms(driver)
    bms.intercept(lambda kind, request, answer: 5 * answer())
    (battery,) = bus_of(bms, options={}, baud=115200)

    async def polls():
        async with running([battery]):
            await until(lambda: battery.status.polls > 15)

    fast_forward.run(polls())
    assert battery.status.outages == 0


@pytest.mark.parametrize("pause", [0.13, 0.2])
@pytest.mark.parametrize("driver", ["daly", "jbd", "pace"])
def test_an_old_reply_that_is_repeated_between_the_answers_is_noticed(driver, pause, start_bms):
    bms = start_bms(driver)
    replies, (battery,) = record_replies(bms), bus_of(bms, options={})

    async def repeat(frame):
        while True:
            bms.simulator.endpoint.write(frame)
            await asyncio.sleep(pause)

    async def scenario():
        async with running([battery]):
            await until(lambda: battery.snapshot.valid and not battery.is_being_read)
            babbling = asyncio.create_task(repeat(replies[0]))
            await until(lambda: battery.status.fault == BABBLING, PROMPTLY)
            await asyncio.sleep(20)
            assert (battery.snapshot.valid, battery.status.outages) == (False, 1)
            babbling.cancel()
            await until(lambda: battery.snapshot.valid, 30)

    fast_forward.run(scenario())
