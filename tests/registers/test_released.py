"""The shipped maps may grow, and no PLC program or user's map may notice."""

import itertools
import shutil
from pathlib import Path

import pytest

from bms_modbus.errors import FileError
from bms_modbus.registers import loader
from bms_modbus.registers.encoder import Encoder
from bms_modbus.registers.loader import load_map

FIRST, SECOND = (
    Path(__file__).with_name(name).read_text(encoding="utf-8")
    for name in ("released_points.txt", "released_points_2.txt")
)
DRIVERS = ("tul", "jbd", "jk")
# These always read as "not implemented", and so had no scale or unit. SunSpec fixes both.
FILLED = dict.fromkeys(("ss_VMax", "ss_VMin"), (0.1, "V"))
FILLED |= dict.fromkeys(("ss_AChaMax", "ss_ADisChaMax"), (0.1, "A"))


def released(name, record=FIRST):
    for line in record.partition(f"\n[{name}]\n")[2].partition("\n[")[0].splitlines():
        function, first, texts, kind, width, scale, unit, access, *repeats = line.split()
        repeats = [repeat.split(":") for repeat in repeats]
        for numbers in itertools.product(*(range(int(count)) for _, count, _ in repeats)):
            terms = list(zip(numbers, repeats, strict=True))
            address = int(first) + sum(n * int(stride) for n, (_, _, stride) in terms)
            names = texts.format(**{variable: n + 1 for n, (variable, _, _) in terms}).split(",")
            for at, named in zip(itertools.count(address, int(width)), names):
                meaning = FILLED.get(named, (float(scale), unit))
                yield int(function), at, named, kind, int(width), *meaning, access


def row(point):
    entry, coding = point.entry, point.entry.coding
    place = (entry.table.read_function, point.address, point.name)
    access = "rw" if entry.writable else "r"
    return *place, coding.type, coding.width, coding.scale, entry.unit or "-", access


@pytest.mark.parametrize(
    "parts", [("common",), *(("common", d, *top) for d in DRIVERS for top in ((), ("sunspec",)))]
)
def test_every_released_point_stays_and_every_other_is_marked_as_added(parts):
    points = load_map(parts[-1], *parts[1:2]).points
    record = {point for part in parts for point in released(part)}
    assert {row(point) for point in points if not point.entry.added} == record


@pytest.mark.parametrize("top", [(), ("sunspec",), ("float",)])
@pytest.mark.parametrize("own", [*DRIVERS, "daly", "jkpb", "pace", "pylon", "seplos", "bank"])
def test_every_point_of_the_second_release_stays_too(own, top):
    parts = ("common", own, *top)
    points = load_map(parts[-1], own).points
    record = {point for part in parts for each in (FIRST, SECOND) for point in released(part, each)}
    assert record - set(map(row, points)) == set()
    assert {row(point) for point in points if not point.entry.added} - record == set()


GROWN = """
mirror_inputs: true
input_registers:
  - {address: 1, name: old, value: 1}
  - {address: 2, name: new, value: 2, type: uint32, added: true}
  - {address: 4, name: "new_{n}", value: 4, repeat: {n: {count: 2}}, added: true}
holding_registers: [{address: 10, name: new_setting, value: 3, added: true}]
discrete_inputs: [{address: 1, name: new_bit, value: 0, added: true}]
coils: [{address: 2, name: new_coil, value: 0, added: true}]
"""


@pytest.fixture
def load(tmp_path, monkeypatch, write_file):
    """A user's map on top of a shipped one that has grown."""
    (shipped := tmp_path.resolve() / "shipped").mkdir()
    shutil.move(write_file("grown.yaml", GROWN), shipped)
    monkeypatch.setattr(loader, "SHIPPED", shipped)
    return lambda text, first="": load_map(
        str(write_file("map.yaml", f"include: [{first}grown]\n{text}"))
    )


@pytest.mark.parametrize(
    ("table", "address", "name", "functions", "left_out"),
    [
        ("input_registers", 3, "mine", (3, 4), {"new"}),
        ("input_registers", 20, "new", (3, 4), {"new"}),
        ("input_registers", 5, "mine", (3, 4), {"new_1", "new_2"}),
        ("input_registers", 10, "mine", (3, 4), {"new_setting"}),
        ("holding_registers", 2, "mine", (3,), {"new"}),
        ("discrete_inputs", 2, "mine", (1, 2), {"new_coil"}),
        ("coils", 1, "mine", (1,), {"new_bit"}),
    ],
)
def test_a_users_point_wins_over_one_that_a_shipped_map_has_gained(
    load, table, address, name, functions, left_out
):
    shipped = {point.name for point in load("").points}
    register_map = load(f"{table}: [{{address: {address}, name: {name}, value: 1}}]")
    assert shipped - {p.name for p in register_map.points if p.entry.shipped} == left_out
    image = Encoder(register_map).image()
    assert {int.from_bytes(image.read(function, address, 1)) for function in functions} == {1}
    (hint,) = register_map.hints
    assert f"map.yaml:2: '{name}' has the {'address' if name == 'mine' else 'name'} of" in hint


def test_tables_that_are_kept_apart_do_not_clash(load):
    register_map = load("mirror_inputs: false\ncoils: [{address: 1, name: mine, value: 1}]")
    assert (register_map.find("new_bit").address, register_map.hints) == (1, ())


def test_an_override_still_reaches_the_users_own_point(load, write_file):
    write_file("site.yaml", "input_registers: [{address: 20, name: new, value: 1}]")
    register_map = load("override: {new: {description: Mine}}", first="site.yaml, ")
    assert register_map.find("new").description == "Mine"


@pytest.mark.parametrize(
    "text",
    [
        "input_registers: [{address: 1, name: mine, value: 1}]",
        "input_registers: [{address: 1, name: mine, value: 1, added: true}]",
        "holding_registers: [{address: 1, name: mine, value: 1}]",
        "coils: [{address: 20, name: old, value: 1}]",
    ],
)
def test_a_clash_with_a_released_point_is_still_refused(load, text):
    with pytest.raises(FileError, match="'old'"):
        load(text)
