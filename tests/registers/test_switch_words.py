"""The words on, off, true and false set switches, and never a quantity or a mode."""

import pytest

from bms_modbus.drivers import driver_names
from bms_modbus.errors import InputError
from bms_modbus.registers.loader import load_map
from bms_modbus.registers.typed_values import encode_for_write

WORDS = ("on", "off", "True", " FALSE ")


@pytest.fixture
def point_with(write_file):
    def load(fields):
        path = write_file("map.yaml", f"holding_registers: [{{address: 0, name: p, {fields}}}]")
        return load_map(str(path)).find("p")

    return load


def written(point):
    """The value that each word would write, or None where it is refused."""
    values = []
    for word in WORDS:
        try:
            values.append(point.entry.coding.decode(encode_for_write(point, word)))
        except InputError:
            values.append(None)
    return values


def test_no_number_in_a_drivers_map_takes_the_words():
    points = [point for name in driver_names() for point in load_map(name, name).points]
    numbers = [point for point in points if point.entry.maximum is not None]
    assert len(numbers) > 50
    assert [point.name for point in numbers if written(point) != [None] * 4] == []


@pytest.mark.parametrize(
    ("fields", "values"),
    [
        ("min: 0, max: 1", [1, 0, 1, 0]),
        ("min: 0, max: 1, type: float32", [1, 0, 1, 0]),
        ("min: 0, max: 1, unit: A", [None] * 4),
        ("min: 0, max: 1, scale: 0.01", [None] * 4),
        ("min: 0, max: 16", [None] * 4),
        ("enum: {0: disabled, 1: enabled}", [1, 0, 1, 0]),
        ("enum: {0: on, 1: off}", [0, 1, 0, 1]),
        ("enum: {0: OFF, 1: DRONECAN, 2: CYPHAL}", [None, 0, None, 0]),
        ("enum: {0: lfp, 1: nmc}", [None] * 4),
    ],
)
def test_a_register_takes_the_words_only_if_it_is_a_switch(point_with, fields, values):
    assert written(point_with(f"source: config.p, writable: true, {fields}")) == values


def test_a_map_with_such_a_word_as_a_constant_still_loads(point_with):
    assert point_with("value: on, unit: A").entry.constant == 1
