from dataclasses import replace

import pytest

from tests.estimate.bench import Bench


def resistances(values):
    return {int(name.split(".")[2]): ohms for name, ohms in values.items() if ".cell." in name}


@pytest.mark.parametrize("every", [0.005, 1, 3])
@pytest.mark.parametrize("wiring", ["series", "parallel"])
def test_a_cell_with_twice_the_resistance_is_found(wiring, every):
    bench = Bench(layout=(3, 5), wiring=wiring)
    bench.modules[1][1].ohms = 0.008
    bench.run(3 * max(every, 0.3), 0, every)
    bench.flow(every, -20)
    values = bench.run(max(every, 0.6), -20, every)
    expected = dict.fromkeys(range(1, 9), 0.004) | {5: 0.008}
    assert resistances(values) == pytest.approx(expected, abs=0.001 if every > 1 else 0.0004)
    assert values["estimate.worst_cell"] == 5
    assert values["estimate.worst_resistance"] == resistances(values)[5]


def test_a_step_between_the_two_replies_does_not_mislead():
    bench = Bench()
    old = 0
    for new in (0, -10, 10, -15, 0):
        bench.flow(1, old)
        values = bench.estimates.update(bench.now, bench.snapshot(new, old))
        assert all(0.0036 < ohms < 0.0046 for ohms in resistances(values).values())
        values, old = bench.run(3, new), new
    assert resistances(values)[1] == pytest.approx(0.004, rel=0.1)


def test_a_current_that_never_holds_still_gives_no_resistance():
    bench = Bench()
    for poll in range(50):
        bench.flow(1, 0)
        values = bench.poll(10 if poll % 2 else -10)
    assert not resistances(values)


def test_cells_left_over_from_an_earlier_poll_are_not_paired_with_a_new_current():
    bench = Bench()
    bench.run(3, 0)
    bench.flow(1, -10)
    left_over = bench.snapshot(-10)
    bench.estimates.update(bench.now, left_over)
    for _ in range(3):
        bench.flow(1, -30)
        snapshot = replace(bench.snapshot(-30), cells=left_over.cells)
        assert not resistances(bench.estimates.update(bench.now, snapshot))


@pytest.mark.parametrize(("step", "every"), [(1, 1), (10, 60)], ids=["small", "slow"])
def test_a_step_too_small_or_too_slowly_polled_gives_no_resistance(step, every):
    bench = Bench(max_gap=100)
    bench.run(3 * every, 0, every)
    assert not resistances(bench.run(3 * every, step, every))


def test_a_cell_at_zero_volts_has_no_resistance_while_the_others_do():
    bench = Bench()
    bench.modules[0][2].pinned = 0.0
    bench.run(3, 0)
    assert resistances(bench.run(3, -10)).keys() == {1, 2, 4}


def test_a_high_resistance_is_not_taken_for_a_low_charge():
    def soc_with(*ohms):
        bench = Bench()
        for cell, own in zip(bench.modules[0], ohms, strict=True):
            cell.ohms = own
        for _ in range(30):
            bench.run(10, 5)
            values = bench.run(20, -15)
        return values["estimate.soc"]

    assert soc_with(0.004, 0.004, 0.012, 0.004) == pytest.approx(soc_with(*[0.006] * 4), abs=0.5)
