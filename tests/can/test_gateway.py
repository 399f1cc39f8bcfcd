"""From a simulated BMS to the bytes on an slcan adapter's port."""

import json
import struct

import pytest

from bms_modbus.drivers import driver_names
from tests.support import wait_for
from tests.support.gateway import cli
from tests.support.soak import NO_GAP

LIMITS = {"chemistry": "nmc", "limits": {"charge_a": 5, "discharge_a": 8}}


@pytest.fixture
def settings(write_file):
    def write(packs, can, **top):
        batteries = [
            {"name": f"p{unit}", "unit": unit, "driver": bms.driver, "port": bms.port, **own}
            | {"poll_interval": 0.05}
            for unit, (bms, own) in enumerate(packs, 1)
        ]
        root = {"batteries": batteries, "modbus": {"tcp": {"listen": "127.0.0.1:0"}}, "can": can}
        return write_file("site.yaml", json.dumps(root | top))

    return write


def is_stop(cycle):
    return cycle[0x351][2:6] == bytes(4) and cycle.keys().isdisjoint({0x355, 0x356, 0x373})


def is_running(cycle):
    return 0x356 in cycle and all(struct.unpack("<2xhh2x", cycle[0x351]))


def test_a_jk_board_gives_the_displays_frames_beside_a_profile_of_ones_own(
    start_bms, start_gateway, adapter, settings, write_file, monkeypatch
):
    monkeypatch.setattr("bms_modbus.drivers.jk.device.CAPACITY_AH", 25)
    bms = start_bms("jk", layout=(20,))
    bms.pack.soc, bms.pack.pinned_current, bms.pack.pinned_temperature = 0.93, 5.2, 26.05
    for cell in bms.pack.cells[0]:
        cell.pinned_voltage = 4.015
    signals = [{"byte": 0, "name": "cells", "source": "pack.cells", "type": "uint8"}]
    write_file("own.yaml", json.dumps({"frames": [{"id": "0x1234", "signals": signals}]}))
    can = [adapter.entry("display"), adapter.entry("own.yaml", bitrate=125000, period=0.25)]
    adapter.plug_in()
    gateway = start_gateway(settings([(bms, {})], can))
    cycle = adapter.next_cycle(lambda cycle: len(cycle) == 3, first=0x355)
    assert cycle[0x355].hex(" ") == "5d 00 64 00 54 24 e8 00"
    assert (cycle[0x356].hex(" "), cycle[0x1234]) == ("50 00 05 00 1a 00 00 00", b"\x14")
    assert (gateway.stop(), adapter.commands.count("S4")) == (0, 1)


def test_an_inverter_is_stopped_by_a_silent_pack_and_the_exit(
    start_bms, start_gateway, adapter, settings
):
    packs = [start_bms("jbd"), start_bms("jbd", plugged_in=False)]
    own = LIMITS | {"stale_after": 2}
    bank = {"name": "bank", "unit": 100, "batteries": ["p1", "p2"]}
    can = [adapter.entry("pylontech", battery="bank", period=0.2)]
    gateway = start_gateway(settings([(bms, own) for bms in packs], can, banks=[bank]))
    gateway.ready(1)  # with no adapter there
    adapter.plug_in()
    wait_for(lambda: "O" in adapter.commands)
    assert not adapter.frames

    packs[1].plug_in()
    running = adapter.next_cycle(is_running)
    assert list(running) == [0x351, 0x355, 0x356, 0x359, 0x35C, 0x35E]
    assert (running[0x359].hex(" "), running[0x35C]) == ("00 00 00 00 02 50 4e", b"\xc0\0")
    millivolts = gateway.master(100).value(120, "I")
    assert struct.unpack("<Hhh2x", running[0x351]) == (millivolts // 100, 100, 160)

    packs[1].unplug()
    stop = adapter.next_cycle(is_stop)
    assert (stop[0x351][:2], stop[0x35C]) == (running[0x351][:2], bytes(2))
    assert stop[0x359].hex(" ") == "00 08 00 08 02 50 4e"

    packs[1].plug_in()
    adapter.next_cycle(lambda cycle: 0x356 in cycle)
    assert gateway.stop() == 0
    wait_for(lambda: adapter.commands[-1] == "C")
    assert adapter.cycles()[-1] == stop
    assert len(gateway.logged("CAN bus down")) == 1


def test_an_inverter_profile_refuses_to_start_without_limits(bms, adapter, settings):
    done = cli("run", settings([(bms, {})], [adapter.entry("victron")]))
    assert (done.returncode, "victron sends limits, and p1 has none" in done.stderr) == (2, True)
    assert not bms.requests


def test_sma_may_recharge_a_pack_after_an_undervoltage(start_bms, start_gateway, adapter, settings):
    bms = start_bms("jbd")
    bms.device.trip("cell_undervoltage")
    start_gateway(settings([(bms, LIMITS)], [adapter.plug_in().entry("sma", period=0.2)]))
    cycle = adapter.next_cycle(lambda cycle: any(cycle[0x351][2:4]))
    assert struct.unpack("<2xhh2x", cycle[0x351]) == (50, 0)
    assert cycle[0x35A].hex(" ") == "aa aa aa 02 9a aa aa 02"


def test_a_pylontechs_requests_to_be_charged_reach_the_inverter_through_a_bank(
    start_bms, start_gateway, adapter, settings, monkeypatch
):
    packs = [start_bms("pylon", plugged_in=False) for _ in range(2)]
    for bms in packs:
        bms.pack.pinned_temperature = 20
        for cell in bms.pack.cells[0]:
            cell.pinned_voltage = 3.3
    own_limits = packs[1].device._limits
    monkeypatch.setattr(packs[1].device, "_limits", lambda state: own_limits(state)[:-1] + b"\xe8")
    own = LIMITS | {"chemistry": "lfp", "options": NO_GAP["pylon"], "stale_after": 2}
    bank = {"name": "bank", "unit": 100, "batteries": ["p1", "p2"]}
    can = [adapter.plug_in().entry("pylontech", battery="bank", period=0.2)]
    start_gateway(settings([(bms.plug_in(), own) for bms in packs], can, banks=[bank]))
    assert adapter.next_cycle(is_running)[0x35C] == b"\xf8\0"
    packs[1].unplug()
    assert adapter.next_cycle(is_stop)[0x35C] == bytes(2)


@pytest.mark.parametrize("driver", driver_names())
def test_every_driver_gives_the_same_sources_for_temperatures_and_cycles(
    driver, start_bms, serve, write_file
):
    names = [*(f"cell_temperature_{it}" for it in ("min", "max", "mean")), "mosfet_temperature"]
    points = [
        {"address": 20000 + n, "name": f"own_{n}", "source": f"pack.{name}", "type": "int16"}
        for n, name in enumerate([*names, "cycles"])
    ]
    own = write_file("map.yaml", json.dumps({"include": ["driver"], "input_registers": points}))
    bms = start_bms(driver)
    bms.pack.pinned_temperature = 21
    master = serve(bms, "--map", own).ready()
    wait_for(lambda: not master.value(6) & 16, "the BMS's variables")
    *on_cells, mosfet, cycles = master.registers(20000, 5)
    assert (on_cells, cycles) == ([21] * 3, 12)
    assert mosfet == {"tul": 27, "jbd": 0x8000, "daly": 0x8000}.get(driver, 21)


def test_a_second_gateway_keeps_off_the_adapter_until_the_first_has_stopped(
    start_bms, start_gateway, adapter, settings
):
    can = [adapter.plug_in().entry("display")]
    first = start_gateway(settings([(start_bms("jbd"), {})], can))
    wait_for(lambda: first.logged("CAN bus up"))
    second = start_gateway(settings([(start_bms("jbd"), {})], can))
    (said, *_) = wait_for(lambda: second.logged("CAN has a second") or second.logged("CAN bus up"))
    assert "such as a second gateway, has the adapter" in said["event"]
    assert adapter.commands.count("S4") == 1
    assert (first.stop(), first.logged("CAN bus down")) == (0, [])
    wait_for(lambda: second.logged("CAN bus up"))
