"""SunSpec's own client against the gateway."""

import json
import re
from importlib.resources import files

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from bms_modbus.drivers import driver_names
from tests.support import wait_for
from tests.support.gateway import after_polls
from tests.support.soak import NO_GAP

RATINGS = {"energy_wh": 5120, "max_charge_w": 2500, "max_discharge_w": 5000, "serial": "A-17"}
RATINGS |= {"manufacturer": "Acme", "model": "B-1"}
# An event of each driver, and its bit in Evt1.
ALARMS = {"tul": ("CHG O.C.P", 5), "jbd": ("short_circuit", 7), "jk": ("undertemperature", 3)}
REPORT_HEALTH = {"jkpb", "seplos"}


@pytest.fixture
def scan(start_gateway, write_file):
    def start(bms, **battery):
        battery |= {"port": bms.port, "driver": bms.driver, "map": "sunspec", "poll_interval": 0.1}
        battery["options"] = NO_GAP[bms.driver]
        settings = {"batteries": [battery | {"unit": 3}], "modbus": {"tcp": {"listen": 0}}}
        gateway = start_gateway(write_file("gateway.yaml", json.dumps(settings)))
        master = gateway.ready(3)
        wait_for(lambda: not master.value(6) & 16, "the BMS's variables")
        client = SunSpecModbusClientDeviceTCP(3, *gateway.address(), timeout=30)
        client.scan()
        return client, master, gateway

    return start


def values(model):
    model.read()
    return {name: point.cvalue for name, point in model.points.items()}


@pytest.mark.parametrize("driver", driver_names())
def test_pysunspec2_scans_the_gateway_and_reads_the_simulator(start_bms, scan, driver):
    bms = start_bms(driver, layout=(14,))
    bms.pack.pinned_current = -8.0
    # Some boards come set up for LFP, and would trip at these voltages.
    bms.device.config |= {key: 4.2 for key in bms.device.config if key.startswith("v_cell_ov")}
    bms.device.config |= {key: 58.8 for key in bms.device.config if key.startswith("v_pack_ov")}
    for number, cell in enumerate(bms.pack.cells[0]):
        cell.pinned_voltage = 3.893 if number % 2 else 3.907
    client, master, _ = scan(bms, ratings=RATINGS, estimate={"capacity_ah": 10, "ocv": "nmc"})

    assert [model.model_id for model in client.model_list] == [1, 802]
    assert [model.error_info for model in client.model_list] == ["", ""]
    common, battery = values(client.common[0]), values(client.battery[0])
    assert [common[name] for name in ("Mn", "Md", "SN", "DA")] == ["Acme", "B-1", "A-17", 3]
    expected = {"AHRtg": 10, "WHRtg": 5120, "WChaRteMax": 2500, "WDisChaRteMax": 5000}
    expected |= {"V": 54.6, "CellVMax": 3.907, "CellVMin": 3.893, "CellVAvg": 3.9}
    expected |= {"A": 8, "W": 440, "ChaSt": 3, "State": 3, "Evt1": 0, "Typ": 4}  # discharging
    assert {name: battery[name] for name in expected} == pytest.approx(expected)
    assert battery["SoC"] == pytest.approx(100 * bms.pack.soc, abs=10)
    assert battery["SoC"] + battery["DoD"] == pytest.approx(100, abs=0.11)
    assert [battery[name] for name in ("WarrDt", "ReqW", "SetOp")] == [None] * 3
    assert battery["VMax"] == (pytest.approx(14 * 3.55) if driver == "pylon" else None)  # its own
    assert battery["SoH"] == (100 if driver in REPORT_HEALTH else None)
    assert (master.registers(40134, 2), master.value(104, "i")) == ([0xFFFF, 0], -8000)

    event, bit = ALARMS.get(driver, ("cell_undervoltage", 11))
    bms.device.trip(event)
    after_polls(master)
    tripped = values(client.battery[0])
    assert (tripped["Evt1"], tripped["EvtVnd1"], tripped["State"]) == (1 << bit, 3, 99)
    wait_for(lambda: values(client.battery[0])["Hb"] > battery["Hb"])


def empty_mandatory_points(client):
    for model in client.model_list:
        text = (files("sunspec2") / f"models/json/model_{model.model_id}.json").read_text("utf-8")
        read = values(model)
        for point in json.loads(text)["group"]["points"]:
            if point.get("mandatory") == "M" and read[point["name"]] is None:
                yield point["name"]


def test_nothing_is_made_up_and_the_log_names_each_mandatory_point_without_a_value(bms, scan):
    del bms.device.config["a-factory"]
    client, master, gateway = scan(bms)
    after_polls(master)
    (warning,) = wait_for(lambda: gateway.logged("mandatory SunSpec points have no value"))
    named = re.findall(r"(\w+) \(", warning["event"])
    assert named == ["AHRtg", "WHRtg", "WChaRteMax", "WDisChaRteMax", "SoC"]
    assert list(empty_mandatory_points(client)) == [*named, "SetOp", "SetInvState"]
    assert "WChaRteMax (set ratings.max_charge_w)" in warning["event"]


def test_ratings_come_from_the_bms_and_outlast_an_outage(bms, scan):
    ratings = {"max_charge_w": 100, "max_discharge_w": 200}
    bms.device.config |= {"serial-number": 4711, "manufacturer": " ", "firmware": "2.1"}
    client, master, _ = scan(bms, ratings=ratings, on_stale="marker", stale_after=1)
    wait_for(lambda: master.value(6) == 0, "all parts")
    bms.unplug()
    wait_for(lambda: master.value(6) & 8, "stale config")
    read = values(client.common[0]) | values(client.battery[0])
    expected = {"Mn": "bms-modbus", "Md": "Simulated TUL BMS", "SN": "4711", "Vr": "2.1"}
    expected |= {"AHRtg": 10, "WHRtg": 520, "V": None}  # 14 cells of 3.7 V, in steps of 10 Wh
    assert {name: read[name] for name in expected} == expected
    assert master.registers(40096, 2) == [0xFFFF, 0xFFFF]


def test_a_warning_is_no_fault_in_a_battery_or_a_bank_and_pack_state_stays(
    start_bms, start_gateway, write_file
):
    bms = start_bms("seplos")
    bms.device.trip("low_capacity")
    state = "{address: 20000, name: own_state, source: pack.state}"
    write_file("map.yaml", f"include: [sunspec]\ninput_registers: [{state}]")
    own = {"map": "map.yaml", "poll_interval": 0.1, "options": NO_GAP["seplos"]}
    packs = [
        own | {"name": f"p{unit}", "unit": unit, "driver": "seplos", "port": each.port}
        for unit, each in enumerate((bms, start_bms("seplos")), 1)
    ]
    bank = {"name": "bank", "unit": 100, "batteries": ["p1", "p2"], "map": "map.yaml"}
    settings = {"batteries": packs, "banks": [bank], "modbus": {"tcp": {"listen": "127.0.0.1:0"}}}
    gateway = start_gateway(write_file("gateway.yaml", json.dumps(settings)))
    masters = {unit: gateway.ready(unit) for unit in (1, 2, 100)}

    def states(unit):
        client = SunSpecModbusClientDeviceTCP(unit, *gateway.address(), timeout=30)
        client.scan()
        return values(client.battery[0])["State"], masters[unit].value(20000)

    wait_for(lambda: not any(each.value(6) & 16 for each in masters.values()), "the variables")
    assert states(1) == states(100) == (3, 2)
    bms.device.trip("cell_undervoltage")
    after_polls(masters[1])
    assert states(1) == states(100) == (99, 2)
