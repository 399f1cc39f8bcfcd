"""Registers 117 to 119 and SunSpec's Evt1, from each driver's classification."""

import struct

import pytest

from bms_modbus.battery.alarms import Flow, classify
from bms_modbus.battery.snapshot import Part, Snapshot
from bms_modbus.drivers import driver_kind, driver_names
from bms_modbus.registers.encoder import Encoder
from bms_modbus.registers.loader import load_map
from bms_modbus.registers.refusal import RefusalError
from bms_modbus.registers.values import values_of
from tests.support.soak import shipped_map

# The bits of the first release, which any driver's event of that name had.
RELEASED = {
    1: "FET O.T.P,PCB O.T.P,overtemperature,charge_overtemperature,discharge_overtemperature,"
    "mosfet_overtemperature,box_overtemperature",
    3: "undertemperature,charge_undertemperature,discharge_undertemperature",
    5: "CHG O.C.P,charge_overcurrent",
    7: "discharge_overcurrent,short_circuit",
    9: "cell_overvoltage,pack_overvoltage",
    11: "cell_undervoltage,pack_undervoltage",
    14: "low_capacity",
    17: "Max module V delta,Max cell V delta,cell_imbalance",
    20: "charge_mosfet_fault,discharge_mosfet_fault",
    25: "Cell connection,frontend_fault,unknown_protection,protection_309a,protection_309b",
}
SUNSPEC = load_map("sunspec")


def read(address, layout, **facts):
    encoder = Encoder(SUNSPEC)
    snapshot = Snapshot((1,), (None,), (None,), **{"stale": Part.NONE, **facts})
    encoder.set_values(values_of(snapshot, "series", {}))
    return struct.unpack(layout, encoder.image().read(3, address, struct.calcsize(layout) // 2))


def meaning(driver, *events):
    return frozenset(classify(event, driver_kind(driver).alarms) for event in events)


@pytest.mark.parametrize("driver", ["tul", "jbd", "jk"])
def test_the_released_sunspec_bits_are_unchanged(driver):
    for bit, events in RELEASED.items():
        for event in events.split(","):
            if event.islower() or driver == "tul":
                assert read(40096, ">I", alarms=meaning(driver, event)) == (1 << bit,), event


@pytest.mark.parametrize("driver", driver_names())
def test_a_driver_classifies_every_event_of_its_map(driver):
    mapped = {s.removeprefix("event.") for s in shipped_map(driver).by_source if s[:6] == "event."}
    assert mapped - set(driver_kind(driver).alarms) == {
        "probe_lost",
        "address_conflict",
        "second_host",
    }


@pytest.mark.parametrize(
    ("driver", "events", "alarms", "warnings"),
    [
        ("jbd", [], 0, 0),
        ("jbd", ["cell_overvoltage", "short_circuit", "charge_undertemperature"], 0b101001, 0),
        ("jbd", ["frontend_fault", "charge_mosfet_fault", "probe_lost"], 0x300, 0x100),
        ("jk", ["low_capacity", "cell_imbalance", "cell_undervoltage"], 0b10, 0b11000000),
        ("tul", ["CHG O.C.P", "FET O.T.P", "A key of its own"], 0x8014, 0),
    ],
)
def test_events_fill_the_same_bits_under_any_driver(driver, events, alarms, warnings):
    assert read(117, ">HH", alarms=meaning(driver, *events)) == (alarms, warnings)


def test_the_warnings_of_a_full_charge_are_no_fault():
    def state(*events):
        active = dict.fromkeys(events, True)
        return read(40092, ">H", events=active, alarms=meaning("seplos", *events), connected=True)

    assert state("cell_overvoltage_warning", "pack_overvoltage_warning") == (3,)
    assert state("cell_overvoltage_warning", "cell_overvoltage") == (99,)
    assert state("low_capacity") == (3,)


def test_too_cold_to_charge_leaves_discharging_alone():
    (alarm,) = meaning("jbd", "charge_undertemperature")
    assert alarm.concerns is Flow.CHARGE


@pytest.mark.parametrize(
    ("facts", "switches"),
    [
        ({"data": {"charge_mosfet_on": False, "discharge_mosfet_on": True}, "connected": True}, 2),
        ({"data": {"charge_mosfet_on": True, "discharge_mosfet_on": False}}, 1),
        ({"connected": True}, 3),
        ({"connected": False}, 0),
        ({}, 0xFFFF),
    ],
)
def test_the_switches_are_those_that_conduct(facts, switches):
    assert read(119, ">H", **facts) == (switches,)


@pytest.mark.parametrize(
    ("address", "part"), [(117, Part.EVENTS), (118, Part.EVENTS), (119, Part.DATA)]
)
def test_none_of_them_outlasts_its_source(address, part):
    with pytest.raises(RefusalError, match="no fresh value"):
        read(address, ">H", stale=part)
