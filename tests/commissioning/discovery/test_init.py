import json
import re
import resource
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bms_modbus.commissioning.discovery import own_points as own
from bms_modbus.commissioning.discovery.survey import Found
from bms_modbus.commissioning.discovery.templates import Entry, map_text, settings_text
from bms_modbus.drivers import driver_kind, driver_names
from bms_modbus.link.opening import PortSettings
from bms_modbus.registers.loader import load_map, shipped_maps
from bms_modbus.service.setup import load_setup
from tests.commissioning.awkward import AWKWARD
from tests.support.gateway import cli


def found_with(port="COM3", **keys):
    return Found(driver_kind("tul"), PortSettings(port, 115200), (4,), **keys)


def settings_for(found):
    return settings_text([Entry("battery-1", 1, found)])


def init(folder, bms, *flags, **options):
    return cli("init", folder, "--port", bms.port, "--listen-for", 0, *flags, **options)


def map_for(found, folder):
    points = own.own_points(found)
    (folder / "map.yaml").write_text(map_text(found, points, points.warnings), encoding="utf-8")
    return load_map("map.yaml", folder=folder), points.warnings


@pytest.mark.parametrize("driver", [n for n in driver_names() if not driver_kind(n).bus])
def test_an_unknown_bms_is_found_without_a_change_and_then_served(
    start_bms, start_gateway, tmp_path, driver
):
    bms = start_bms(driver)
    before = dict(bms.device.config)
    done = init(tmp_path / "new/site", bms)

    assert f"Found a {driver} BMS on {bms.port} at {driver_kind(driver).baud} baud" in done.stdout
    assert "warning" not in done.stdout
    kinds = {bms.device.kind_of(frame) for frame in bms.requests}
    assert kinds.isdisjoint({"update", "save", "password", "unlock"})
    assert not getattr(bms.device, "in_factory_mode", False)
    assert bms.device.config == before
    assert "chemistry    nmc, as the BMS trips at" in done.stdout
    battery = load_setup(tmp_path / "new/site/gateway.yaml").settings.batteries[0]
    assert battery.chemistry == "nmc"
    assert battery.acknowledge_after == (0.8 if driver == "jbd" else None)
    gateway = start_gateway(tmp_path / "new/site/gateway.yaml", "--listen", "127.0.0.1:0")
    assert gateway.ready().value(101) == sum(bms.pack.layout)


def test_the_trips_behind_factory_mode_decide_the_chemistry(start_bms, tmp_path):
    bms = start_bms("jbd")
    bms.device.config.update(v_cell_ov=3.75, v_cell_uv=2.5)
    done = init(tmp_path, bms, "--driver", "jbd")
    assert "lfp, as the BMS trips at 2.5 and 3.75 V a cell" in done.stdout
    assert "V is too much for LFP" in done.stdout  # the simulated cells are NMC
    assert load_setup(tmp_path / "gateway.yaml").settings.batteries[0].chemistry == "lfp"


def test_a_password_leaves_the_chemistry_open_and_the_files_usable(start_bms, tmp_path):
    bms = start_bms("jbd")
    bms.device.password = "123456"
    done = init(tmp_path, bms, "--driver", "jbd")
    assert (done.returncode, done.stderr, bms.received("password")) == (0, "", [])
    assert "if it has a password" in done.stdout
    assert "chemistry    not set" in done.stdout
    assert "#chemistry: lfp" in (tmp_path / "gateway.yaml").read_text(encoding="utf-8")
    assert load_setup(tmp_path / "gateway.yaml").settings.batteries[0].chemistry is None


def test_nmc_trips_over_cells_that_rest_like_lfp_are_doubted():
    trips = {"v-cell-ov": 4.2}
    assert "may be LFP" in settings_for(found_with(config=trips, cells=[3.31, 3.32]))
    assert "may be LFP" not in settings_for(found_with(config=trips, cells=[3.7, 3.71]))


def test_awkward_keys_and_values_pass_check_and_are_served_unchanged(start_bms, commission):
    bms = start_bms(baud=1_000_000)  # all at once, so long a reply overflows a pseudo-terminal
    config = AWKWARD | {f"key {number}": number / 7 for number in range(300)}
    bms.device.config.update(config)
    bms.device.tripped.update(AWKWARD)
    gateway = commission(bms)

    checked = cli("check", gateway.map.with_name("gateway.yaml"))
    assert (checked.returncode, checked.stdout.count("\n")) == (0, 1)
    assert "\x1b" not in gateway.findings + gateway.map.read_text(encoding="utf-8")
    served = json.loads(gateway.cli("read", "own_*", "--json", "--map", gateway.map).stdout)
    points = load_map(str(gateway.map)).by_source
    assert {key: served[points[f"config.{key}"][0].name] for key in config} == config
    for family in ("event", "latched"):
        assert all(served[points[f"{family}.{key}"][0].name] is True for key in AWKWARD)
    assert not any(points[f"config.{key}"][0].entry.writable for key in config)


def test_a_number_that_was_whole_may_become_a_negative_fraction(bms, commission):
    bms.device.config["gain"] = 3
    gateway = commission(
        bms, lambda text: text.replace("gain, type", "gain, writable: true, min: -9, max: 9, type")
    )
    bms.device.config["gain"] = 3.0  # the device's float, which its JSON had shown as 3
    assert gateway.cli("write", "gain=-0.125", "--map", gateway.map).returncode == 0
    assert bms.device.config["gain"] == -0.125


keys = st.text(max_size=12) | st.sampled_from(["x", "X", "x_2", "x latched", "own_x", "map id"])
values = st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False)
values |= st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=30)


@settings(max_examples=10)
@given(st.dictionaries(keys, values, max_size=12))
def test_any_keys_make_a_map_that_loads_and_loses_nothing(tmp_path, pairs):
    found = found_with(config=pairs, data=pairs, events=dict.fromkeys(pairs, False))
    register_map, _ = map_for(found, tmp_path)
    assert not register_map.hints
    for key in filter(None, pairs):
        for family in ("config", "data"):
            coding = register_map.by_source[f"{family}.{key}"][0].entry.coding
            served = coding.decode(coding.encode(pairs[key]))
            if isinstance(pairs[key], float):
                served = float(served)
            as_float32 = coding.type == "float32" and struct.unpack(">f", coding.encode(served))[0]
            assert pairs[key] in (served, as_float32) or served == str(pairs[key])
        assert register_map.find(f"config.{key}").key == key
        found_by_key = register_map.find(key)  # a shipped point's name, such as `packs`, goes first
        assert key in (found_by_key.key, found_by_key.name)


def test_a_number_is_float32_unless_it_needs_more_and_keeps_its_address_either_way(tmp_path):
    seen = {"a": 3, "b": 4.2, "c": 4.199999809265137, "d": 2**24 + 2, "e": 0.1234567891, "f": 1e-60}
    points = map_for(found_with(config=seen), tmp_path)[0].by_source
    own_ones = [points[f"config.{key}"][0] for key in seen]
    assert [point.entry.coding.type for point in own_ones] == ["float32"] * 3 + ["float64"] * 3
    assert [point.address for point in own_ones] == list(range(2500, 2524, 4))


def test_what_cannot_be_mapped_is_named_and_the_rest_still_loads(tmp_path):
    many = {f"k{number:04}": "text" for number in range(1100)}
    found = found_with(
        config={"": 1, "x" * 193: 1, "essay": "y" * 300},
        data=many,
        events=dict.fromkeys(many, True),
    )
    register_map, warnings = map_for(found, tmp_path)
    for expected in ("key ''", "key 'xxx", "first 246 bytes", "no address is free", "from 'k1000'"):
        assert any(expected in warning for warning in warnings)
    assert "latched.k0999" in register_map.by_source


def test_a_value_that_the_shipped_point_cannot_hold_gets_one_of_its_own(tmp_path):
    register_map, warnings = map_for(found_with(config={"v-cell-ov": 4200}), tmp_path)
    assert [p.name for p in register_map.by_source["config.v-cell-ov"]][1:] == ["own_v_cell_ov"]
    assert "v_cell_ov of the shipped map cannot hold '4200'" in warnings[0]


@pytest.mark.parametrize("name", shipped_maps())
def test_no_shipped_map_uses_what_init_hands_out(name):
    registers = {own.MAP_ID_ADDRESS, own.MAP_ID_ADDRESS + 1}
    registers = registers.union(*own.SETTING_RANGES, *own.VARIABLE_RANGES)
    bits = {at + twin for span in own.EVENT_RANGES for at in span for twin in (0, 500)}
    for point in load_map(name).points:
        reserved = bits if point.entry.table.is_bits else registers
        assert reserved.isdisjoint(range(point.address, point.end)), point.name
        assert not point.name.startswith(own.PREFIX)


def test_every_example_in_the_settings_works_once_its_mark_is_removed(tmp_path, write_file):
    found = found_with(port='/dev/my "port": #1')
    map_for(found, tmp_path)
    text = settings_for(found)
    plain = load_setup(write_file("gateway.yaml", text)).settings
    assert plain.batteries[0].port == found.line.name
    assert str(plain.modbus.tcp.listen) == "127.0.0.1:5020"

    setup = load_setup(write_file("gateway.yaml", re.sub(r"(?m)^( *)#(?=[\w-])", r"\1", text)))
    full = setup.settings
    assert all([full.web, full.history, full.modbus.rtu, full.can, full.batteries[0].estimate])
    assert (plain.batteries[0].chemistry, full.batteries[0].chemistry) == (None, "lfp")
    assert not list(setup.hints())


def test_a_request_that_fails_is_named_on_screen_and_in_the_map(start_bms, tmp_path):
    bms = start_bms()
    bms.intercept(
        lambda kind, _, answer: bms.device.malformed(answer()) if kind == "data" else answer()
    )
    done = init(tmp_path, bms, "--driver", "tul")
    assert done.returncode == 0
    for text in (done.stdout, (tmp_path / "map.yaml").read_text()):
        assert "the request for data failed" in text


@pytest.mark.parametrize("name", ["gateway.yaml", "map.yaml"])
def test_an_existing_file_stops_it_before_the_port_is_touched(bms, tmp_path, write_file, name):
    mine = write_file(name, "mine")
    done = init(tmp_path, bms)
    assert (done.returncode, mine.read_text(), bms.requests) == (2, "mine", [])
    assert "overwrites nothing" in done.stderr


def test_a_disk_that_fills_at_the_second_file_leaves_nothing(bms, tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    bms.device.config.pop("can-mode")
    bms.device._events = dict
    done = init(tmp_path / "a/b", bms, "--driver", "tul", preexec_fn=small_disk)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "nothing was kept" in done.stderr
    assert not (tmp_path / "a").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--port", "nowhere"], "name a folder"),
        (["site", "--port", ""], "--port: it is empty"),
        (["site", "--port", "nowhere", "--baud", "0"], "--baud: 0 is no baud rate"),
        (["site", "--port", "nowhere", "--driver", "tull"], "did you mean 'tul'"),
        (["file/site", "--port", "nowhere"], "file is not a folder"),
    ],
)
def test_a_wrong_argument_is_one_line(tmp_path, write_file, flags, cause):
    write_file("file", "")
    done = cli("init", *flags, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert cause in done.stderr
