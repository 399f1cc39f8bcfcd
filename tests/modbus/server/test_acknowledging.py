"""With `acknowledge_after`, a slow write is answered with 05 and goes on."""

import json
import subprocess

import pytest

from bms_modbus.drivers.tul import codec
from tests.support import processes, wait_for
from tests.support.gate import Gate
from tests.support.master import code_of

FLAGS = ("--timeout", 30, "--stale-after", 100, "--acknowledge-after", 0.05)
BARE_MAP = """
holding_registers:
  - {address: 2005, name: v_cell_ov, source: config.v-cell-ov, scale: 0.001, unit: V,
     writable: true, min: 2.5, max: 4.35}
"""


def refuse(bms, text):
    bms.intercept(lambda _, frame, answer: codec.response(b"\0") if text in frame else answer())


def repeat(master, *write):
    """As a PLC would: until it is told something other than 05."""
    return wait_for(lambda: {code_of(master.write, *write)} - {5}).pop()


def test_register_4_shows_the_progress_and_repeats_send_nothing(bms, serve):
    gateway = serve(bms, *FLAGS)
    master, gate = gateway.ready(), Gate(bms)
    assert [code_of(master.write, 2005, 4100) for _ in range(18)] == [5] * 18  # over a full queue
    assert code_of(gateway.master().write, 2005, 9999) == 3
    assert (master.value(4), master.value(2005)) == (5, 4200)
    gate.open()
    wait_for(lambda: master.value(4) == 0)
    assert (repeat(gateway.master(), 2005, 4100), repeat(master, 2005, 4100)) == (0, 0)
    assert (len(bms.received("update")), master.value(20, "I"), master.value(22, "I")) == (1, 1, 1)


def test_a_repeat_hears_of_a_failure_once_and_the_next_is_a_new_attempt(bms, serve):
    master = serve(bms, *FLAGS).ready()
    refuse(bms, b'"v":4.1')
    gate = Gate(bms)
    assert code_of(master.write, 2005, 4100) == 5
    gate.open()
    wait_for(lambda: master.value(4) == 4)
    gate.close()
    assert (code_of(master.write, 2005, 4100), len(bms.received("update"))) == (4, 1)
    assert code_of(master.write, 2005, 4100) == 5
    gate.open()
    assert (repeat(master, 2005, 4100), len(bms.received("update"))) == (4, 2)


def test_a_repeat_that_follows_another_write_is_a_new_one(bms, serve):
    gateway = serve(bms, *FLAGS)
    first, second, gate = gateway.ready(), gateway.master(), Gate(bms)
    for master, millivolts in [(first, 4100), (second, 3600), (first, 4100)]:
        assert code_of(master.write, 2005, millivolts) == 5
    gate.open()
    assert first.ask(b"\x41") == b"\x41"
    assert (bms.device.config["v-cell-ov"], len(bms.received("update"))) == (4.1, 3)
    assert code_of(first.ask, b"\x41") == 1


def test_function_65_answers_for_the_unit_that_it_is_sent_to(start_bms, start_gateway, write_file):
    refusing, accepting, untouched = packs = [start_bms() for _ in range(3)]
    patient = {"timeout": 30, "stale_after": 100, "acknowledge_after": 0.05}
    listed = [{"unit": unit, "port": bms.port, **patient} for unit, bms in enumerate(packs, 1)]
    settings = {"batteries": listed, "modbus": {"tcp": {"listen": 0}}}
    gateway = start_gateway(write_file("site.yaml", json.dumps(settings)))
    master, *_ = [gateway.ready(unit) for unit in (1, 2, 3)]
    refuse(refusing, b'"v":4.1')
    gates = [Gate(refusing), Gate(accepting)]
    for master.unit in (1, 2):
        assert code_of(master.write, 2005, 4100) == 5
    for gate in gates:
        gate.open()
    results = {}
    for master.unit in (1, 3, 2):
        results[master.unit] = code_of(master.ask, b"\x41")
    assert results == {1: 4, 2: 0, 3: 1}
    assert [bms.device.config["v-cell-ov"] for bms in packs] == [4.2, 4.1, 4.2]
    assert not untouched.received("update")


def test_the_only_battery_has_one_result_under_each_of_its_unit_ids(bms, serve):
    master = serve(bms, *FLAGS).ready()
    refuse(bms, b'"v":4.1')
    gate = Gate(bms)
    master.unit = 255
    assert code_of(master.write, 2005, 4100) == 5
    gate.open()
    master.unit = 1
    assert code_of(master.ask, b"\x41") == 4


@pytest.mark.parametrize(("refused", "exit_code", "held"), [(b"4.1", 1, 3.6), (b"3.6", 0, 4.1)])
def test_our_command_waits_for_its_own_result_without_register_4(
    bms, serve, write_file, refused, exit_code, held
):
    bare = write_file("map.yaml", BARE_MAP)
    gateway = serve(bms, *FLAGS[:-1], 0, "--map", bare)
    other = gateway.master()
    wait_for(lambda: not code_of(other.value, 2005))
    refuse(bms, b'"v":' + refused)
    gate = Gate(bms)
    arguments = ["write", "v_cell_ov=4.1", "--connect", gateway.listening(), "--map", bare]
    with processes.start(*arguments, stderr=subprocess.PIPE, text=True) as command:
        gate.wait_for_an_update()
        assert code_of(other.write, 2005, 3600) == 5
        gate.open()
        assert ("exception 04" in command.stderr.read()) == bool(exit_code)
    code_of(other.ask, b"\x41")
    assert (command.returncode, bms.device.config["v-cell-ov"]) == (exit_code, held)
    assert len(bms.received("update")) == 2
