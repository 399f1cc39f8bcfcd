import json
import os
import subprocess

import pytest

from tests.support import wait_for
from tests.support.gateway import COMMAND, cli
from tests.support.master import code_of


@pytest.fixture
def gateway(bms, serve):
    bms.pack.cells[0][0].pinned_voltage = 3.9
    bms.pack.pinned_current, bms.pack.pinned_temperature = -12.5, -7.3
    gateway = serve(bms, "--stale-after", 2)
    gateway.ready()
    return gateway


def table(done):
    return dict(line.split(maxsplit=1) for line in done.stdout.splitlines())


def test_read_takes_names_keys_and_sources_and_gives_real_units(gateway):
    names = ["cell_1_voltage", "pack.current", "v-cell-ov", "FET O.T.P", "link", "cell_99_voltage"]
    done = gateway.cli("read", *names, "module_1_temp*")
    assert (done.returncode, done.stderr) == (0, "")
    assert table(done) == {
        "cell_1_voltage": "3.900 V",
        "pack_current": "-12.500 A",
        "v_cell_ov": "4.200 V",
        "fet_otp": "0",
        "link": "online",
        "cell_99_voltage": "no value",
        "module_1_temperature": "-7.3 °C",
    }


def test_read_alone_shows_all_that_has_a_value(gateway):
    values = json.loads(gateway.cli("read", "--json").stdout)
    assert (values["cell_1_voltage"], values["n_cells"], values["any_event"]) == (3.9, 4, False)
    assert ("cell_14_voltage" in values, "cell_15_voltage" in values) == (True, False)


def test_stale_values_are_never_shown_as_numbers(gateway, bms):
    master = gateway.master()
    bms.unplug()
    wait_for(lambda: master.value(6) == 0b11111)
    named, everything = gateway.cli("read", "cell_1_voltage"), gateway.cli("read")
    assert (named.returncode, table(named)) == (1, {"cell_1_voltage": "stale"})
    assert (everything.returncode, table(everything)["link_fault"]) == (1, "port_missing")
    assert "the BMS does not answer" in everything.stderr
    assert "cell_1_voltage" not in everything.stdout


def test_write_changes_settings_and_says_what_they_were(gateway, bms):
    done = gateway.cli("write", "v-cell-ov=4.1", "c_cell_ut=-5.5", "sensor-enable=on")
    assert done.stdout.splitlines() == [
        "v_cell_ov = 4.100 V (was 4.200 V)",
        "c_cell_ut = -5.5 °C (was -20.0 °C)",
        "sensor_enable = 1 (was 0)",
    ]
    config = bms.device.config
    assert (config["v-cell-ov"], config["c-cell-ut"], config["sensor-enable"]) == (4.1, -5.5, True)


def test_write_checks_every_assignment_before_it_sends_one(gateway, bms):
    for assignment, complaint in {
        "v-cell-ov=4.5": "takes 2.5 to 4.35 V, not 4.5",
        "v-cell-ov=4100": "does not fit; it takes 2.5 to 4.35 V",
        "v-cell-ov=4,1": "write a decimal point",
        "v-cell-ov=4.1004": "the nearest is 4.1",
        "v-cell-ovv=4.1": "did you mean 'v-cell-ov'?",
        "pack_voltage=1": "is read-only",
        "v-cell-ov": "write NAME=VALUE",
    }.items():
        done = gateway.cli("write", "n-cells=3", assignment)
        assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
        assert complaint in done.stderr
    assert not bms.received("update")


@pytest.mark.parametrize(("key", "word"), [("i-out-max", "on"), ("c-cell-ut", "off")])
def test_a_word_for_switches_sets_no_trip(gateway, bms, write_file, key, word):
    backup = write_file("backup.yaml", f"format: 1\ndriver: tul\nsettings:\n  {key}: {word}")
    for arguments in [("write", f"{key}={word}"), ("config", "import", backup, "--yes")]:
        done = gateway.cli(*arguments)
        assert (done.returncode, f"'{word}' is only for switches" in done.stderr) == (2, True)
    assert not bms.received("update")


def test_a_refusal_is_put_into_words(gateway):
    done = gateway.cli("write", "t-meas=300", "n-cells=3")
    assert (done.returncode, done.stdout) == (1, "")
    assert "t_meas: the BMS refused it" in done.stderr
    assert "no such unit; check --unit" in gateway.cli("read", "--unit", 9).stderr


def test_a_point_that_the_assumed_map_lacks_leads_to_the_flag(bms, serve):
    gateway = serve(bms, "--map", "float")
    gateway.ready()
    assert "add --map" in gateway.cli("read", 50002).stderr
    assert gateway.cli("read", 50002, "--map", "float").returncode == 0
    assert "add --map" not in gateway.cli("read", "nothing", "--map", "float").stderr


def test_a_map_that_is_not_the_gateways_is_noticed(bms, serve, write_file):
    swapped = write_file("swapped.yaml", "include: [tul]\nword_order: little")
    gateway = serve(bms, "--map", swapped)
    assert code_of(gateway.ready().value, 102) == 0
    assert "give its map with --map" in gateway.cli("read", "pack_voltage").stderr
    assert table(gateway.cli("read", "pack_cells", "--map", swapped)) == {"pack_cells": "14"}


def test_no_gateway_gets_one_line(gateway):
    gateway.stop()
    done = gateway.cli("read")
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
    assert "no gateway answers" in done.stderr


def test_text_from_a_bms_cannot_drive_the_terminal(bms, serve):
    own = bms.device._data
    bms.device._data = lambda: own() | {"model-name": "\x1b[2J[red]\nx"}
    gateway = serve(bms)
    gateway.ready()
    assert gateway.cli("read", "model_name").stdout == "model_name  \\x1b[2J[red]\\nx\n"


def test_watch_keeps_a_table_current_on_a_terminal(gateway, bms):
    near, far = os.openpty()
    command = [COMMAND, "read", "--watch", "--interval", "0.05", "--connect", gateway.listening()]
    env = os.environ | {"TERM": "xterm", "COLUMNS": "120", "LINES": "40"}
    with subprocess.Popen(command, stdout=far, env=env) as watcher:

        def shows(text):
            screen = b""
            while text not in screen:
                screen += os.read(near, 65536)

        shows(b"3.900 V")
        bms.pack.cells[0][0].pinned_voltage = 3.123
        shows(b"3.123 V")
        gateway.stop()
        shows(b"hung up or did not answer")
        watcher.send_signal(2)
        shows(b"\x1b[?1049l")  # the terminal gets its own screen back
    assert watcher.returncode == 0


def test_version_is_printed():
    assert cli("--version").stdout == "bms-modbus 0.1.0\n"
