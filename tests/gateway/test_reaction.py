"""How soon a large bank's limits come and go, on the clock that skips waits."""

import asyncio
import re
import time

import pytest

from bms_modbus.service.buses import sweep_times
from bms_modbus.service.setup import load_setup
from tests.support import fast_forward
from tests.support.site import Site
from tests.support.soak import until


@pytest.fixture
def rack(tmp_path):
    """The site, and the seconds after which `check` says that one pack or all packs are stale."""
    site = Site(tmp_path, "pace", packs=16, options={})
    told = " ".join(sweep_times(load_setup(site.file).settings.batteries))
    return site, *(int(seconds) for seconds in re.findall(r"(?:after|only) (\d+) s", told))


async def seconds_until(condition):
    began = time.monotonic()
    await until(condition, 600)
    return time.monotonic() - began


def test_trips_go_first_are_remembered_and_a_cut_wire_stops_the_inverter(rack):
    site, *told = rack

    async def scenario():
        async with site:
            await until(lambda: all(site.on_can()), 600)
            asked = {request[7:9] for request in site.lines[0].requests}
            assert asked.isdisjoint({b"C1", b"C2", b"B6"})
            await site.restart()
            await until(lambda: all(site.on_can()), 600)
            assert sum("i_charge_max" in pack.snapshot.config for pack in site.packs) <= 1
            await asyncio.sleep(20)
            for board in site.boards:
                board.is_off = True
            assert await seconds_until(lambda: not any(site.on_can())) < 10
            assert not any(pack.snapshot.valid for pack in site.packs)
        assert told == [26, 8]

    fast_forward.run(scenario())


@pytest.mark.parametrize("dying", [range(4, 8), range(8, 16)], ids=["four", "half"])
def test_values_are_as_old_as_check_says_and_dead_neighbours_are_no_cut_wire(rack, dying):
    site, lasting, *_ = rack

    async def scenario():
        async with site:
            await until(lambda: all(pack.snapshot.valid for pack in site.packs), 600)
            for step in range(450):  # first while the trips are being read
                for index in dying if step == 150 else ():
                    site.boards[index].is_off = True
                await asyncio.sleep(0.2)
                for index, pack in enumerate(site.packs):
                    assert pack.snapshot.valid or (step > 150 and index in dying), (step, index)
                    assert not pack.snapshot.valid or pack.data_age < lasting + 0.5
            assert [not pack.snapshot.valid for pack in site.packs].count(True) == len(dying)

    fast_forward.run(scenario())


def test_a_short_stale_after_delays_the_trips_but_the_limits_never_go_without_them(tmp_path):
    site = Site(tmp_path, "pace", packs=12, options={}, stale_after=10)

    async def scenario():
        site.boards[-1].set(i_charge_max=20.0)
        async with site:
            await until(lambda: all(site.on_can()), 600)
            assert site.on_can()[0] == 12 * 18

    fast_forward.run(scenario())
