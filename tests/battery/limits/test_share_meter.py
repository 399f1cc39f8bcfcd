"""A charger that obeys late, on packs that are polled one after another."""

import random

import pytest

from bms_modbus.battery.limits.limit import Limit, Rule
from bms_modbus.battery.limits.share_meter import ShareMeter
from bms_modbus.battery.limits.sharing import Branch, shared


def run(own_limits, shares, wanted, rounds=60, offsets=(0, 0, 0, 0), noise=0.1):
    """The bank's limit and the packs' currents at each poll. `wanted` takes the round."""
    dice, meter, limits, currents = random.Random(1), ShareMeter(1), [], []
    packs = {n: Branch(Limit(own, Rule.CEILING), 100, True) for n, own in enumerate(own_limits)}
    for poll in range(rounds * len(packs)):
        name, obeyed = poll % len(packs), limits[-2] if len(limits) > 1 else 0
        total = min(wanted(poll / len(packs)), obeyed)
        currents.append([total * share + offsets[n] for n, share in enumerate(shares)])
        meter.add(name, currents[-1][name] + dice.uniform(-noise, noise))
        for each, share in meter.shares(packs, 3 * poll).items():
            packs[each] = packs[each]._replace(measured_share=share)
        limits.append(shared(list(packs.values())).amps)
    return limits, currents


@pytest.mark.parametrize("offsets", [(0, 0), (-1.5, 1.5), (1.5, -1.5)])
def test_the_limit_settles_where_the_greedy_pack_keeps_to_its_own(offsets):
    limits, currents = run([50, 7], [0.3, 0.7], lambda _: 100, offsets=offsets)
    assert len(set(limits[30:])) == 1
    assert currents[-1][1] == pytest.approx(7, abs=0.5)


def test_steps_in_the_load_between_the_polls_are_not_taken_for_uneven_sharing():
    limits, _ = run([50] * 4, [0.25] * 4, lambda turn: 190 if turn % 7.3 < 3.4 else 10)
    assert set(limits) == {200}


@pytest.mark.parametrize("amps", [0, 0.5, 2])
def test_small_currents_change_nothing(amps):
    limits, _ = run([50, 3], [0.2, 0.8], lambda _: amps, noise=0.3)
    assert set(limits) == {6}


def test_a_current_between_the_packs_is_no_share():
    limits, _ = run([10, 10], [0.5, 0.5], lambda _: 0, offsets=(-5.3, 5))
    assert set(limits) == {20}


def test_a_share_is_forgotten_once_the_pack_has_been_idle_for_a_minute():
    limits, _ = run([50, 7], [0.3, 0.7], lambda turn: 100 if turn < 20 else 0)
    assert (limits[55] < 11, limits[-1]) == (True, 14)
