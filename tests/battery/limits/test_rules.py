from dataclasses import replace
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bms_modbus.battery.alarms import Flow, Kind, alarm, warning
from bms_modbus.battery.limits.curves import POLICIES
from bms_modbus.battery.limits.facts import facts_in
from bms_modbus.battery.limits.limit import Allowance, Limit, Rule
from bms_modbus.battery.limits.limiter import Limiter
from bms_modbus.battery.limits.ramp import Ramp
from bms_modbus.battery.limits.rules import judge
from bms_modbus.battery.limits.sharing import Branch, shared
from bms_modbus.battery.snapshot import ModuleData, Part, Snapshot

LFP = replace(POLICIES["lfp"], charge_a=100, discharge_a=200)
OWN = {"i_charge_limit": 25.0, "i_discharge_limit": 50.0}
OWN |= {"v_charge_limit": 13.6, "v_discharge_limit": 12.0}


def snapshot(cells=(3.3,) * 4, probes=(20,), stale=Part.NONE, **fields):
    module = ModuleData(0, tuple(probes))
    return Snapshot((len(cells),), (tuple(cells),), (module,), stale=stale, **fields)


def judged(policy=LFP, seen=None, wiring="series", **fields):
    allowances, voltages = judge(policy, facts_in(seen or snapshot(**fields), wiring))
    return SimpleNamespace(**allowances, **{f"{way}_voltage": v for way, v in voltages.items()})


def switches(charge, discharge):
    return {"data": {"charge_mosfet_on": charge, "discharge_mosfet_on": discharge}}


FULL_IN, FULL_OUT = (100, Rule.CEILING), (200, Rule.CEILING)


@pytest.mark.parametrize(
    ("fields", "charge", "discharge"),
    [
        ({}, FULL_IN, FULL_OUT),
        ({"cells": (3.3, 3.45, 3.0)}, (30, Rule.CELL_VOLTAGE), (60, Rule.CELL_VOLTAGE)),
        ({"probes": (20, 0, 30)}, (0, Rule.COLD), (150, Rule.COLD)),
        ({"probes": (20, 55)}, (0, Rule.HOT), (50, Rule.HOT)),
        ({"probes": (20, 65), "data": {"c_mosfet": 65}}, FULL_IN, FULL_OUT),
        ({"probes": (20, 80), "data": {"c_mosfet": 80}}, (25, Rule.HOT), (50, Rule.HOT)),
        ({"probes": ()}, (0, Rule.NO_PROBE), (0, Rule.NO_PROBE)),
        ({"probes": (20,), "data": {"c_mosfet": 20}}, (0, Rule.NO_PROBE), (0, Rule.NO_PROBE)),
        (switches(False, True), (0, Rule.SWITCH), FULL_OUT),
        ({"connected": False}, (0, Rule.SWITCH), (0, Rule.SWITCH)),
        ({"alarms": {alarm(Kind.UNDERVOLTAGE)}}, FULL_IN, (0, Rule.ALARM)),
        ({"alarms": {alarm(Kind.HOT, Flow.CHARGE), warning(Kind.HOT)}}, (0, Rule.ALARM), FULL_OUT),
        ({"config": {"i-charge-max": 50, "i_out_max": 0}}, (45, Rule.BMS_TRIP), FULL_OUT),
        ({"config": {"v_pack_ov": 13.3}}, (0, Rule.BMS_TRIP), FULL_OUT),
        ({"data": OWN}, (25, Rule.BMS_LIMIT), (50, Rule.BMS_LIMIT)),
        ({"data": {"charge_allowed": False}}, (0, Rule.BMS_LIMIT), FULL_OUT),
    ],
)
def test_the_smallest_rule_wins_and_is_named(fields, charge, discharge):
    verdict = judged(**fields)
    assert (verdict.charge.most, verdict.discharge.most) == (charge, discharge)


def test_a_level_temperature_curve_needs_no_probe():
    verdict = judged(replace(LFP, discharge_by_temperature=((0, 100),)), probes=())
    assert (verdict.charge.most.amps, verdict.discharge.most) == (0, FULL_OUT)


def test_modules_in_parallel_have_the_voltage_limits_of_one():
    seen = Snapshot((4, 4), ((3.3,) * 4,) * 2, (ModuleData(0, (20,)),) * 2, stale=Part.NONE)
    assert judged(seen=seen, wiring="parallel").charge_voltage == 13.8
    assert judged(seen=seen).charge_voltage == 27.6


def tenths(low, high):
    return st.integers(low * 10, high * 10).map(lambda number: number / 10)


volts = st.integers(2000, 4400).map(lambda millivolts: millivolts / 1000)
cells = st.lists(volts, min_size=1, max_size=6)
probes = st.lists(tenths(-30, 70), min_size=1, max_size=3)
policies = st.sampled_from([replace(p, charge_a=100, discharge_a=200) for p in POLICIES.values()])
trips = st.fixed_dictionaries(
    dict.fromkeys(("v_cell_ov", "v_cell_uv"), volts)
    | dict.fromkeys(("i_charge_max", "i_out_max"), tenths(1, 300))
    | dict.fromkeys(("c_cell_ut_charge", "c_cell_ut"), tenths(-30, 20))
    | dict.fromkeys(("c_cell_ot_charge", "c_cell_ot"), tenths(20, 70))
)


@given(policies, cells, probes, trips)
def test_limits_stay_inside_the_ceilings_and_every_trip(policy, cells, probes, trips):
    verdict = judged(policy, cells=cells, probes=probes, config=trips)
    for own, trip in ((verdict.charge, "i_charge_max"), (verdict.discharge, "i_out_max")):
        most, release, ceiling = own
        assert 0 <= release.amps <= most.amps <= ceiling
        assert most.amps < trips[trip]
    if verdict.charge.most.amps:
        assert max(cells) < trips["v_cell_ov"]
        assert max(trips["c_cell_ut_charge"], 0) < min(probes)
        assert max(probes) < trips["c_cell_ot_charge"]
    if verdict.discharge.most.amps:
        assert min(cells) > trips["v_cell_uv"]
        assert trips["c_cell_ut"] < min(probes) <= max(probes) < trips["c_cell_ot"]
    assert verdict.charge_voltage < trips["v_cell_ov"] * len(cells)
    assert verdict.discharge_voltage > trips["v_cell_uv"] * len(cells)


@given(policies, cells, probes, volts, tenths(-30, 70))
def test_one_more_cell_or_probe_never_raises_a_limit(policy, cells, probes, cell, probe):
    few = judged(policy, cells=cells, probes=probes)
    more = judged(policy, cells=[*cells, cell], probes=[*probes, probe])
    assert more.charge.most.amps <= few.charge.most.amps
    assert more.discharge.most.amps <= few.discharge.most.amps


@given(policies, cells, probes, volts)
def test_the_charge_voltage_follows_no_measurement_and_can_be_reached(policy, cells, probes, trip):
    config = {"v_cell_ov": trip}
    limit = judged(policy, cells=cells, probes=probes, config=config).charge_voltage
    there = judged(policy, cells=[limit / len(cells)] * len(cells), config=config)
    assert there.charge_voltage == limit
    assert there.charge.most.amps > 0


def allowing(most, release, ceiling=100):
    return Allowance(Limit(most, Rule.CEILING), Limit(release, Rule.COLD), ceiling)


@given(st.lists(st.tuples(tenths(0, 20), tenths(0, 100), tenths(0, 100)), min_size=1, max_size=30))
def test_a_limit_falls_at_once_and_rises_after_the_hold_on_the_ramp_to_the_release(steps):
    ramp, now, before, free_since = Ramp(hold=10, seconds=20), 0, None, None
    for pause, *levels in steps:
        now, (release, most) = now + pause, sorted(levels)
        amps = ramp.follow(allowing(most, release), now).amps
        if before is None or most <= before:
            assert amps == most
        if before is None or release <= before:
            free_since = None
        elif free_since is None:
            free_since = now
        if before is not None and most > before:
            rising = 0 if free_since is None else min(max(now - free_since - 10, 0), pause)
            assert amps == pytest.approx(max(before, min(before + 5 * rising, release)))
        before = amps


@given(st.lists(st.tuples(tenths(0, 100), tenths(1, 300), st.booleans()), min_size=1, max_size=6))
def test_a_bank_allows_the_most_that_leaves_each_connected_pack_within_its_limit(packs):
    amps = shared([Branch(Limit(own, Rule.HOT), capacity, on) for own, capacity, on in packs]).amps
    total = sum(capacity for _, capacity, on in packs if on)
    spare = [own - amps * capacity / total for own, capacity, on in packs if on]
    assert min(spare, default=amps) == pytest.approx(0, abs=1e-9)


def test_with_an_unknown_capacity_one_pack_may_have_to_take_it_all():
    packs = [Branch(Limit(50, Rule.HOT), 100, True), Branch(Limit(80, Rule.COLD), None, True)]
    assert shared(packs) == (50, Rule.HOT)


def charging(limiter, now, seen):
    limits = limiter.look(seen, now)
    return limits["limit.charge_current"], limits["limit.charge_rule"]


def test_the_first_value_waits_for_the_trips_and_needs_no_ramp_but_one_after_an_outage_does():
    limiter, tripping = Limiter(LFP, "series", 10), snapshot(config={"i_charge_max": 50})
    assert charging(limiter, 0, Snapshot()) == (None, None)
    assert charging(limiter, 1, snapshot(stale=Part.CONFIG)) == (0, Rule.TRIPS_UNKNOWN)
    assert charging(limiter, 2, tripping) == (45, Rule.BMS_TRIP)
    assert charging(limiter, 99, snapshot(stale=Part.CONFIG)) == (45, Rule.BMS_TRIP)
    assert charging(limiter, 100, snapshot(stale=Part.EVENTS)) == (None, None)
    ramp = [charging(limiter, now, tripping) for now in (200, 210, 213, 230)]
    assert ramp == [*((amps, Rule.RECOVERING) for amps in (0, 0, 10)), (45, Rule.BMS_TRIP)]


def test_a_bms_that_never_tells_its_trips_gets_limits_without_them():
    limiter, seen = Limiter(LFP, "series", 10), snapshot(stale=Part.CONFIG)
    assert [charging(limiter, now, seen)[0] for now in (5, 14, 15, 16)] == [0, 0, 100, 100]
    assert limiter.gave_up


def test_trips_that_are_still_being_read_are_awaited_longer_but_not_for_ever():
    limiter, seen = Limiter(LFP, "series", 10), snapshot(stale=Part.CONFIG)
    limits = [limiter.look(seen, now, is_being_read=True) for now in (0, 19, 20)]
    assert [each["limit.charge_current"] for each in limits] == [0, 0, 100]


@pytest.mark.parametrize("policy", [None, LFP])
def test_the_limits_of_a_bms_count_and_are_not_dropped_when_they_go_stale(policy):
    limiter = Limiter(policy, "series", 10)
    limits = limiter.look(snapshot(data=OWN), 0)
    names = ("charge_current", "discharge_current", "charge_voltage", "discharge_voltage")
    assert [limits[f"limit.{name}"] for name in names] == list(OWN.values())
    assert set(limiter.look(snapshot(stale=Part.DATA), 1).values()) == {None}


def test_without_settings_or_limits_of_the_bms_there_are_none():
    limiter = Limiter(None, "series", 10)
    assert limiter.look(Snapshot(), 0) == limiter.look(snapshot(), 1) == {}
