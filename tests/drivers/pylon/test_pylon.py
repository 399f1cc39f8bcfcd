import pytest

from bms_modbus.battery.probes import cell_temperatures, mosfet_temperature
from bms_modbus.battery.snapshot import Snapshot
from bms_modbus.drivers.ascii_frames.records import levels_of, record_of
from bms_modbus.drivers.pylon import codec
from bms_modbus.drivers.simulation.pack import Pack
from tests.drivers.ascii_frames.rig import (
    SHORT,
    active,
    drive,
    everything,
    frame,
    identified,
    info_of,
    measured,
    read,
    status,
)

BOTH_ON, DISCHARGE_ON = 0x0E, 0x0C
HIGH_CELL, COLD_PROBE = {"cells": [0, 2] + [0] * 13}, {"probes": [0, 1, 0, 0, 0]}


def test_large_capacities_follow_in_three_bytes_and_the_charge_stops_at_100():
    rest = "FF9C C15C FFFF 04 FFFF 0005 0123F4 012110"
    reading = codec.measurements(record_of(measured([3300] * 15, [2781, 2631], rest)), 1, 100)
    assert (reading.modules[0].current, reading.soc) == (-10, 100)
    keys = ("a_rem", "a_full", "c_mosfet", "c_probe_1")
    assert [reading.data[key] for key in keys] == [74.74, 74, 5, -10]


@pytest.mark.parametrize(
    ("cells", "p", "full", "maker", "unit"),
    [
        (15, 4, 0xFFFF, "", 1),
        (15, 2, 50_000, "", 1),
        (15, 2, 30_000, "Pylon", 1),
        (15, 2, 50_000, "ShenZhen PACE", 10),
        (16, 2, 10_000, "", 10),
        (15, 2, 20_000, "", None),
        (16, 2, 50_000, "Other", None),
        (16, 2, 10_000, "PYLON", None),
    ],
)
def test_the_unit_of_capacity_goes_by_the_maker_and_the_record(cells, p, full, maker, unit):
    record = record_of(measured([3300] * cells, rest=f"0000 0000 0000 {p:02X} {full:04X} 0000"))
    assert codec.capacity_unit(record, maker) == unit


@pytest.mark.parametrize(
    ("tail", "levels", "events"),
    [
        ([0, 0, 0, 0x81, 0, 0, 0, 0], {}, "pack_overvoltage pack_undervoltage"),
        ([0, 0, 0, 0x42, 0, 0, 0, 0, 9], {}, "cell_undervoltage charge_overtemperature"),
        ([0, 6, 0, 0, 0, 0x10, 0, 0, 0, 0], {}, "discharge_overcurrent"),
        ([2, 1, 0, 0, 0, 0, 0, 0], {}, "charge_overcurrent_warning pack_undervoltage_warning"),
        ([0, 0, 0, 0, BOTH_ON, 0xC9, 0, 0], {}, ""),
        ([0, 0, 0, 0, BOTH_ON, 0, 0, 4], {}, "cell_fault"),
        ([0, 0, 0, 0, BOTH_ON, 0, 0, 0], HIGH_CELL, "cell_overvoltage cell_overvoltage_warning"),
        ([0, 6, 0, 0, 0, 0, BOTH_ON, 0, 0, 0], HIGH_CELL, "cell_overvoltage_warning"),
        (
            [0, 0, 0, 0, DISCHARGE_ON, 0, 0, 0],
            COLD_PROBE,
            "charge_undertemperature undertemperature_warning",
        ),
    ],
)
def test_bits_and_levels_are_events_in_each_layout(tail, levels, events):
    assert active(codec.status(levels_of(status(tail, **levels)))) == set(events.split())


@pytest.mark.parametrize("discharge", ["FE8E", "0172"])
def test_the_limits_are_positive_however_they_come(discharge):
    data = codec.limits(bytes.fromhex(f"02 D002 B798 00FA {discharge} 68")).data
    assert list(data.values()) == [53.25, 47, 25, 37, False, True, True, True]


@pytest.mark.parametrize(("baud", "masters"), [(115200, [2, 18]), (1200, [1])])
def test_only_a_master_serves_what_51_says(baud, masters, start_bms):
    addresses = [2, 3, 17, 18] if baud > 1200 else [1, 2]
    bms = start_bms("pylon", packs=[Pack((15,)) for _ in addresses])
    for device, address in zip(bms.devices, addresses, strict=True):
        device.address = address
    values = dict(zip(addresses, drive(bms, everything, baud=baud), strict=True))
    assert [address for address in addresses if "model_name" in values[address]] == masters
    assert [int(each["serial_number"][8:]) for each in values.values()] == addresses
    assert {(v["i_charge_limit"], v["i_charge_max"]) for v in values.values()} == {(50, 110)}


def test_an_imitation_is_known_by_its_first_measurements(start_bms):
    bms = start_bms("pylon")
    bms.device.is_imitation, bms.device.config["a_factory"] = True, 500.0

    async def first(driver):
        await driver.connect()
        return (await read(driver, "measurements")).data["a_full"]

    assert drive(bms, first) == 500


def test_a_capacity_in_doubt_is_served_only_once_its_unit_is_set(start_bms):
    bms = start_bms("pylon")
    bms.device.is_imitation, bms.pack.pinned_current = True, 20
    other = frame(0x20, 2, 0, b"X".ljust(12) + b"Other".ljust(20))
    bms.intercept(lambda kind, _, answer: other if kind == "maker" else answer())

    async def scenario(driver):
        await driver.connect()
        reading = await read(driver, "measurements")
        return reading.data.get("a_full"), reading.modules[0].current, round(reading.soc)

    assert drive(bms, scenario) == (None, 20, 70)
    assert drive(bms, scenario, capacity_unit_mah="10", current_unit_ma=10) == (100, 2, 70)


@pytest.mark.parametrize("switches", [BOTH_ON, DISCHARGE_ON])
@pytest.mark.parametrize(("degrees", "is_alarm"), [(17, False), (-2, True), (-273.1, True)])
def test_a_low_level_that_its_own_probe_contradicts_is_a_warning(
    degrees, is_alarm, switches, start_bms
):
    probes = [2981, 2731 + round(10 * degrees), 2981, 2981, 2981]
    replies = {
        "measurements": measured([3300] * 15, probes, "0000 C15C 61A8 02 C350 0005", number=2),
        "status": status([0, 0, 0, 0, switches, 0, 0, 0], [0] * 15, number=2, **COLD_PROBE),
    }
    bms = start_bms("pylon")
    bms.intercept(
        lambda kind, _, answer: frame(0x20, 2, 0, replies[kind]) if kind in replies else answer()
    )

    async def scenario(driver):
        await driver.connect()
        await read(driver, "measurements")
        await read(driver, "status")  # and the next measurements are lost
        return active(await read(driver, "status"))

    alarms = {"charge_undertemperature"} if is_alarm else set()
    assert drive(bms, scenario) == {"undertemperature_warning", *alarms}


@pytest.mark.parametrize(
    ("options", "on_cells", "mosfet"),
    [({}, [21, 22, 23, 24, 65], 30), ({"sixth_probe": "mosfet"}, [21, 22, 23, 24], 65)],
)
def test_the_sixth_probe_is_on_a_cell_unless_the_option_says_otherwise(
    options, on_cells, mosfet, start_bms
):
    probes = [2731 + 10 * degrees for degrees in (30, 21, 22, 23, 24, 65)]
    info = measured([3300] * 15, probes, "3039 C15C 61A8 02 C350 0005", number=2)
    bms = start_bms("pylon")
    bms.intercept(
        lambda kind, _, answer: frame(0x20, 2, 0, info) if kind == "measurements" else answer()
    )

    async def scenario(driver):
        await driver.connect()
        return await read(driver, "measurements")

    reading = drive(bms, scenario, current_unit_ma=1, **options)
    seen = Snapshot((15,), (reading.cells[0],), (reading.modules[0],), data=reading.data)
    assert (cell_temperatures(seen), mosfet_temperature(seen)) == (on_cells, mosfet)
    assert reading.modules[0].current == 12.345


def test_a_pack_that_repeats_any_address_is_found_once(start_bms):
    bms = start_bms("pylon")
    bms.device.hears = lambda request: True
    bms.intercept(
        lambda _, request, answer: frame(0x20, int(request[3:5], 16), 0, info_of(answer()))
    )
    assert drive(bms, identified, addresses=[1, 2, 3], timeout=SHORT) == [2]
