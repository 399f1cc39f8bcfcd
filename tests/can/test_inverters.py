"""What an inverter is told of the snapshots of a battery or a bank, as cantools decodes it."""

import dataclasses

import cantools
import pytest

from bms_modbus.battery.alarms import Flow, Kind, alarm, warning
from bms_modbus.battery.limits.limit import STALE_LIMITS, Limit, Rule, sources_of
from bms_modbus.battery.snapshot import ModuleData, Part, Snapshot
from bms_modbus.can.listing import render
from bms_modbus.gateway.banks.figures import figures_of, member_of, snapshot_of
from bms_modbus.registers.values import BankTable, values_of
from tests.can.test_frames import PROFILES, Battery


def snapshot(*alarms, on_cells=(20,), flow=Flow.BOTH, **data):
    named = [degrees for key, degrees in data.items() if key.startswith("c_")]
    data |= {"charge_mosfet_on": Flow.CHARGE in flow, "discharge_mosfet_on": Flow.DISCHARGE in flow}
    return Snapshot(
        layout=(16,),
        cells=((3.3,) * 16,),
        modules=(ModuleData(1, (*on_cells, *named)),),
        events={str(each): True for each in alarms},
        data=data,
        stale=Part.NONE,
        connected=bool(flow),
        alarms=frozenset(alarms),
    )


def charge_limit(amps):
    return sources_of("charge", Limit(amps, Rule.CEILING))


def battery(facts, amps=50):
    return values_of(facts, "series", {}, charge_limit(amps))


def bank(*packs, amps=100):
    """Each pack is a snapshot, or a snapshot with its charge limit, or None if it is missing."""
    members = {}
    for name, each in zip("abc", packs, strict=False):
        facts, own = each if isinstance(each, tuple) else (each, 50)
        values = facts and values_of(facts, "series", {}, charge_limit(own))
        members[name] = facts and member_of(name, facts, values, 100)
    figures = dict(figures_of(list(members.values()))) | charge_limit(amps)
    return BankTable().values_of(snapshot_of(members), figures)


def told(profile, values, frame_id):
    sent = Battery(profile).fresh(values.known, stale=values.stale_sources)
    database = cantools.database.load_string(render(PROFILES[profile], "dbc"), "dbc")
    return database.decode_message(frame_id, bytes.fromhex(sent[frame_id]))


def raised(profile, values):
    return {name for name, state in told(profile, values, 0x35A).items() if state == "raised"}


def halves(profile, values):
    return {name.partition("_")[0] for name in raised(profile, values)}


@pytest.mark.parametrize("unit", [battery, bank])
@pytest.mark.parametrize("kind", Kind)
def test_only_a_protection_of_both_directions_is_an_alarm_for_sma(unit, kind):
    for way in (Flow.CHARGE, Flow.DISCHARGE):
        one_way = unit(snapshot(alarm(kind, way)))
        assert (halves("sma", one_way), halves("victron", one_way)) == ({"warning"}, {"alarm"})
        assert raised("sma", one_way) == raised("sma", unit(snapshot(warning(kind, way))))
    both_ways = unit(snapshot(alarm(kind, Flow.BOTH)))
    alarms = {name for name in raised("sma", both_ways) if name.startswith("alarm")}
    assert alarms == raised("victron", both_ways) != set()
    assert halves("sma", unit(snapshot(warning(kind, Flow.BOTH)))) == {"warning"}


def test_a_pack_that_has_cut_itself_off_does_not_put_sma_on_standby_while_another_works():
    cut_off = snapshot(alarm(Kind.HOT), flow=Flow.NONE)
    assert halves("sma", bank(cut_off, snapshot())) == {"warning"}
    assert "alarm_hot" in raised("sma", bank(cut_off, cut_off))
    assert "alarm_hot" in raised("sma", bank(cut_off, None))
    assert "alarm_hot" in raised("sma", bank(snapshot(alarm(Kind.HOT)), snapshot()))


def test_the_opposite_protections_of_two_packs_are_no_alarm_for_sma():
    protections = [alarm(Kind.COLD, way) for way in (Flow.CHARGE, Flow.DISCHARGE)]
    assert halves("sma", bank(*map(snapshot, protections))) == {"warning"}
    assert "alarm_cold" in raised("sma", battery(snapshot(*protections)))


@pytest.mark.parametrize("profile", PROFILES)
def test_no_frame_has_the_temperature_of_the_mosfets_or_the_air(profile):
    first = snapshot(on_cells=(20, 22, 24), c_mosfet=65, c_ambient=5)
    second = snapshot(on_cells=(30,), c_mosfet=70)
    for values, mean, highest in ((battery(first), 22, 24), (bank(first, second, None), 24, 30)):
        wanted = highest if profile == "display" else mean
        assert told(profile, values, 0x356)["temperature"] == pytest.approx(wanted)
        if profile == "victron":
            extremes = told(profile, values, 0x373)
            assert round(extremes["temperature_min"]) == 20
            assert round(extremes["temperature_max"]) == highest
    assert battery(first).known["pack.temperature_max"] == 65


def test_a_bank_has_the_hottest_mosfet_and_the_most_cycles_of_the_packs_that_tell():
    packs = snapshot(c_mosfet=40, cycles=7), snapshot(c_mosfet=65, cycles=3), snapshot()
    known = bank(*packs).known
    assert (known["pack.mosfet_temperature"], known["pack.cycles"]) == (65, 7)
    unread = dataclasses.replace(snapshot(), stale=Part.DATA)
    assert bank(packs[0], unread).is_stale("pack.mosfet_temperature")


@pytest.mark.parametrize("unit", [battery, bank])
def test_a_mosfet_probe_does_not_stand_in_for_those_on_the_cells(unit):
    values = unit(snapshot(on_cells=(), c_mosfet=65))
    assert values.known["pack.mosfet_temperature"] == 65
    assert "pack.cell_temperature_mean" not in values.known
    assert not values.is_stale("pack.cell_temperature_mean")


def requests(values):
    """Bits 3 to 5 of frame 35C."""
    sent = Battery("pylontech").fresh(values.known, stale=values.stale_sources)
    return bytes.fromhex(sent[0x35C])[0] & 0x38


@pytest.mark.parametrize(("key", "bits"), [("charge_now", 0x30), ("full_charge_wanted", 0x08)])
def test_a_request_to_be_charged_is_sent_only_while_charging_is_allowed(key, bits):
    asking, content = snapshot(**{key: True}), snapshot(**{key: False})
    assert requests(battery(asking)) == requests(bank(content, asking, snapshot())) == bits
    assert requests(battery(content)) == requests(bank(content, None)) == 0
    assert requests(battery(asking, amps=0)) == 0
    assert requests(bank(content, asking, amps=0)) == requests(bank(content, (asking, 0))) == 0
    assert values_of(asking, "series", {}, STALE_LIMITS).known[f"pack.{key}"] is False


def test_a_request_to_be_charged_ends_with_its_data():
    inverter, asking = Battery("pylontech"), battery(snapshot(charge_now=True)).known
    assert inverter.fresh(asking)[0x35C] == "F0 00"
    assert inverter.fresh(asking, stale=["pack.charge_now"])[0x35C] == "C0 00"
    inverter.fresh(asking)
    assert inverter.stale()[0x35C] == "00 00"
