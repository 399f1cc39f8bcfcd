"""Losing knowledge never raises a limit.

Two gateways watch packs in the same random state, which then holds still. One of them loses
requests, probes and packs at random, and is restarted. It may never allow more than its twin.
"""

import asyncio
import os
import random

import pytest

from bms_modbus.drivers import driver_names
from tests.support import fast_forward
from tests.support.site import DEAD, LIMITS, Site, currents

SEEDS = range(int(os.environ.get("BMS_MODBUS_TWIN_SEEDS", "2")))
PACKS, STEPS = 2, 8
CELLS = {"lfp": (3.0, 3.3, 3.46, 3.56), "nmc": (3.3, 3.7, 4.12, 4.19)}
# Without release distances, a limit comes back to exactly where it was.
EXACT = LIMITS | dict.fromkeys(("charge_release_v", "discharge_release_v", "release_c"), 0)
# The single requests among the settings that bring the current trips.
TRIP_REQUESTS = {"pace": [b"D9", b"DB"], "daly": [0x5B]}


def set_state(board, dice):
    """One or two things hold its limits down. Returns the temperature of its probe."""
    for cause in dice.sample(["probe", "probe", "cell", "trip", "current", "own", "event"], 2):
        if cause == "probe":
            board.probe = dice.choice([-3, 4, 47, 57])
        elif cause == "cell":
            board.pack.cells[-1][-1].pinned_voltage = dice.choice(CELLS[board.chemistry])
        elif cause == "trip":
            board.set(i_charge_max=dice.choice([20.0, 30.0]), i_out_max=dice.choice([20.0, 40.0]))
        elif cause == "current":
            board.pack.pinned_current = dice.choice([-18, 4, 10, 18])
        elif cause == "own" and board.driver == "pylon":
            board.set(i_charge_limit=dice.choice([0.0, 12.0]), i_discharge_limit=25.0)
        elif cause == "event" and board.driver != "tul":
            board.device.trip(dice.choice(["cell_overvoltage", "cell_undervoltage"]))
    return board.probe


async def take_something(site, probes, dice):
    index = dice.randrange(PACKS)
    board = site.boards[index]
    requests = [*board.device.request_kinds, *TRIP_REQUESTS.get(board.driver, []) * 2]
    action = dice.choice(["request"] * 4 + ["probe", "probe", "pack", "pack", "restart", "mend"])
    if action == "request":
        board.muted ^= {action := dice.choice(requests)}
    elif action == "probe":
        board.probe = probes[index] if board.probe is DEAD else DEAD
    elif action == "pack":
        board.is_off = not board.is_off
    elif action == "restart":
        await site.restart(is_clean=dice.random() < 0.5)
    else:
        board.muted, board.is_off = set(), False
    return index, action


def allowed(site):
    """Every current limit that anyone is told."""
    return [
        amps for each in (*map(currents, (*site.packs, site.bank)), site.on_can()) for amps in each
    ]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("driver", driver_names())
def test_a_gateway_that_sees_less_never_allows_more(driver, seed, tmp_path):
    dice = random.Random(f"{driver} {seed}")
    fields = {"may_miss": dice.choice([0, 1, 1]), "grace": dice.choice([0, 30]), "limits": EXACT}
    blind, twin = (Site(tmp_path / name, driver, PACKS, **fields) for name in ("blind", "twin"))
    for site in (blind, twin):
        state = random.Random(f"{driver} {seed} state")
        probes = [set_state(board, state) for board in site.boards]

    async def compare():
        async with blind, twin:
            await asyncio.gather(blind.settled(), twin.settled())
            assert allowed(blind) == allowed(twin)
            taken = []
            for _ in range(STEPS):
                taken.append(await take_something(blind, probes, dice))
                for _ in range(dice.choice([4, 30, 60])):
                    await asyncio.sleep(0.5)
                    ours, theirs = allowed(blind), allowed(twin)
                    assert all(map(float.__le__, ours, theirs)), (ours, theirs, taken)
            for board, probe in zip(blind.boards, probes, strict=True):
                board.muted, board.is_off, board.probe = set(), False, probe
            for _ in range(300):
                await asyncio.sleep(1)
                if allowed(blind) == allowed(twin):
                    break
            assert allowed(blind) == allowed(twin), taken

    fast_forward.run(compare())
