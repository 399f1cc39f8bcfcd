"""No command drops a repeated flag. `read` and `write` take several batteries."""

import json
import signal
import subprocess

import pytest
import typer.main

from bms_modbus.cli.main import app
from bms_modbus.drivers.tul import codec
from bms_modbus.errors import InputError
from tests.support import processes, wait_for
from tests.support.gateway import cli

ALL_THREE = ("--battery", "a", "--battery", "b", "--battery", "c")


def commands(command):
    below = getattr(command, "commands", {}).values()
    return [last for each in below for last in commands(each)] or [command]


def words_for(parameter):
    """The flag, unless it is an argument, and a value that its parser accepts."""
    flag = parameter.opts[:1] if parameter.param_type_name == "option" else []
    return [*flag, "csv" if flag == ["--format"] else "1"]


@pytest.mark.parametrize("command", commands(typer.main.get_command(app)), ids=lambda c: c.name)
def test_every_flag_keeps_all_its_values_or_refuses_the_second(command):
    required = [word for each in command.params if each.required for word in words_for(each)]
    dropping = []
    for flag in command.params:
        if flag.param_type_name == "option" and not (flag.is_flag or flag.multiple):
            try:
                command.make_context(command.name, [*required, *words_for(flag) * 2])
                dropping.append(flag.opts)
            except InputError as error:
                if flag.opts[0] not in str(error):
                    dropping.append(flag.opts)
    assert dropping == []


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("config import b.yaml --battery a --battery=b", "--battery is given 2 times"),
        ("write --unit 1 --unit 2 v-cell-ov=4.1", "--unit is given 2 times"),
        ("history export h.db -o a.csv --output b.csv", "--output or -o is given 2 times"),
        ("simulate --set n-cells=3 --set n-cells=4 --cells x", "2 times for n-cells"),
        ("simulate --fault lost --fault lost=1 --cells x", "--fault is given 2 times for lost"),
    ],
)
def test_the_refusal_is_one_line_that_names_the_flag(tmp_path, line, complaint):
    done = cli(*line.split(), cwd=tmp_path)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert complaint in done.stderr


@pytest.fixture
def packs(start_bms):
    return [start_bms(layout=(cells,)) for cells in (4, 5, 6)]


@pytest.fixture
def settings(packs, write_file):
    """Only the pack c has a chemistry, which narrows its limits."""
    listed = [
        {"name": name, "unit": unit, "port": bms.port, "poll_interval": 0.05, "stale_after": 2}
        for unit, (name, bms) in enumerate(zip("abc", packs, strict=True), 1)
    ]
    listed[2]["chemistry"] = "nmc"
    modbus = {"tcp": {"listen": 0, "max_connections": 1}}
    return write_file("site.yaml", json.dumps({"batteries": listed, "modbus": modbus}))


@pytest.fixture
def gateway(settings, start_gateway):
    gateway = start_gateway(settings)
    for unit in (1, 2, 3):
        master = gateway.ready(unit)
        wait_for(lambda master=master: master.value(6) == 0, "all parts to be fresh")
        master.close()
    return gateway


def trips(packs):
    return [bms.device.config["v-cell-ov"] for bms in packs]


def test_write_changes_each_battery_and_names_it(gateway, packs):
    done = gateway.cli("write", "--battery", "c", "--battery", "a", "v-cell-ov=4.15")
    assert done.stdout.splitlines() == [
        "c: v_cell_ov = 4.150 V (was 4.200 V)",
        "a: v_cell_ov = 4.150 V (was 4.200 V)",
    ]
    assert (done.returncode, trips(packs)) == (0, [4.15, 4.2, 4.15])


def test_write_checks_every_battery_before_it_changes_one(gateway, packs):
    done = gateway.cli("write", *ALL_THREE, "v-cell-ov=4.35")
    assert (done.returncode, done.stderr.startswith("error: c: v_cell_ov takes")) == (2, True)
    done = gateway.cli("write", *ALL_THREE, "--battery", "d", "v-cell-ov=4.15")
    assert (done.returncode, "has no 'd'" in done.stderr) == (2, True)
    assert not any(bms.received("update") for bms in packs)


def test_write_changes_no_battery_if_one_is_offline(gateway, packs):
    packs[1].unplug()
    wait_for(lambda: gateway.logged("BMS offline"))
    done = gateway.cli("write", *ALL_THREE, "v-cell-ov=4.15")
    assert "error: b: nothing was written, as this BMS is offline" in done.stderr
    assert not any(bms.received("update") for bms in packs)


def test_write_changes_no_battery_if_one_lacks_the_setting(packs, request):
    del packs[1].device.config["c-cell-ut"]
    done = request.getfixturevalue("gateway").cli("write", *ALL_THREE[:4], "c-cell-ut=-5")
    assert "error: b: nothing was written, as this BMS has not reported c_cell_ut" in done.stderr
    assert not any(bms.received("update") for bms in packs)


def test_a_refusal_names_its_battery_and_those_that_were_not_reached(gateway, packs):
    packs[1].intercept(
        lambda kind, _, answer: codec.response(b"\0") if kind == "update" else answer()
    )
    done = gateway.cli("write", *ALL_THREE, "v-cell-ov=4.15")
    assert (done.returncode, done.stdout) == (1, "a: v_cell_ov = 4.150 V (was 4.200 V)\n")
    assert done.stderr.startswith("error: b: v_cell_ov: the BMS refused it")
    assert done.stderr.endswith("; nothing was sent to c\n")
    assert trips(packs) == [4.15, 4.2, 4.2]


def test_read_names_each_battery_and_shows_the_others_beside_a_stale_one(gateway, packs, settings):
    done = gateway.cli("read", "--settings", settings, *ALL_THREE, "pack_cells")
    assert done.stdout == "a: pack_cells  4\nb: pack_cells  5\nc: pack_cells  6\n"
    assert gateway.cli("read", "--battery", "b", "pack_cells").stdout == "pack_cells  5\n"

    def failed_read():
        done = gateway.cli("read", *ALL_THREE, "--json", "cell_1_voltage")
        return done.returncode == 1 and done

    packs[1].unplug()
    done = wait_for(failed_read)
    known = {name: bool(own["cell_1_voltage"]) for name, own in json.loads(done.stdout).items()}
    assert known == {"a": True, "b": False, "c": True}
    assert done.stderr.startswith("error: b: cell_1_voltage: the BMS does not answer")


def test_watch_shows_each_battery(gateway):
    line = ["read", *ALL_THREE[:4], "--watch", "--json", "pack_cells"]
    with processes.start(*line, "--connect", gateway.listening(), stdout=subprocess.PIPE) as watch:
        first = json.loads(watch.stdout.readline())
        watch.send_signal(signal.SIGINT)
        watch.wait(60)
    assert first == {"a": {"pack_cells": 4}, "b": {"pack_cells": 5}}
