import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bms_modbus.drivers import driver_kind
from bms_modbus.drivers.ascii_frames.framing import FRAMES, Frame, parse
from bms_modbus.drivers.ascii_frames.records import levels_of, record_of
from bms_modbus.drivers.pace import codec as pace
from bms_modbus.drivers.pylon import codec as pylon
from bms_modbus.drivers.seplos import codec as seplos
from bms_modbus.link.frames import FrameFinder
from bms_modbus.registers.loader import load_map
from tests.drivers.ascii_frames.rig import VERSIONS, frame, info_of, measured, status
from tests.support.chunks import cut_points, fed_every_way

REQUEST = b"~20024642E00202FD33\r"
REPLY = b"~25004600F010010E100E740D340AFA35\r"


def found(data, points=()):
    return fed_every_way(lambda: FrameFinder(FRAMES), data, points)


def test_the_known_examples_are_built_and_parsed():
    assert Frame(0x20, 2, 0x42, b"\x02").encode() == frame(0x20, 2, 0x42, b"\x02") == REQUEST
    assert parse(REPLY) == Frame(0x25, 0, 0, bytes.fromhex("010E100E740D340A"))


@given(st.binary(max_size=30), st.binary(max_size=600), cut_points)
def test_frames_are_found_behind_junk_and_false_starts(junk, info, points):
    long = frame(0x25, 1, 0, info)
    assert found(junk + REPLY[:20] + REQUEST + b"~" + long + junk, points) == [REQUEST, long]


def test_no_flipped_bit_changes_what_a_frame_says():
    for bit in range(8 * len(REPLY)):
        damaged = (int.from_bytes(REPLY) ^ 1 << bit).to_bytes(len(REPLY))
        assert {parse(each) for each in found(damaged)} <= {parse(REPLY)}


@given(st.integers(1, 32), st.integers(0, 8), st.integers(0x300, 4300), st.integers(0, 26))
def test_measurements_never_pass_for_a_status(cells, probes, millivolts, more):
    info = measured([millivolts] * cells, [2981] * probes, "00" * (13 + more))
    assert levels_of(info) is None


@given(st.binary(max_size=40), st.binary(max_size=30))
def test_nonsense_raises_nothing_but_value_error(rest, tail):
    record, levels = record_of(measured(rest=rest.hex())), levels_of(status(tail))
    calls = [(pace.measurements, record), (seplos.measurements, record)]
    calls += [(lambda r: pylon.measurements(r, 1, 100), record)]
    calls += [(codec.status, levels) for codec in (pace, pylon, seplos)]
    for decode, argument in calls:
        with contextlib.suppress(ValueError):
            assert argument is None or decode(argument).data


@pytest.mark.parametrize("driver", VERSIONS)
def test_the_map_has_every_event_and_nothing_writable(driver):
    points = [p for p in load_map(driver).points if p.source]
    events = {p.key for p in points if p.source.startswith("event.")}
    assert events - {"probe_lost", "address_conflict", "second_host"} == set(
        driver_kind(driver).alarms
    )
    assert [p.name for p in points if p.entry.writable] == ["clear_latched"]


def test_the_three_maps_agree_on_every_address():
    meanings = {}
    for driver in VERSIONS:
        for point in load_map(driver).points:
            meaning = (point.name, point.source)
            assert meanings.setdefault((point.entry.table, point.address), meaning) == meaning


@pytest.mark.parametrize(
    ("driver", "command", "info"),
    [
        ("pace", 0xC2, b"SECRET123".ljust(20) + b"SECRET456".ljust(20)),
        ("pace", 0xC1, b"SECRET123".ljust(20)),  # late, as the next three
        ("pace", 0x42, b"SECRET123".ljust(40)),
        ("pylon", 0x51, b"\x02" + b"SECRET123".ljust(16)),
        ("pylon", 0x93, b"\x02" + b"SECRET123".ljust(32)),
    ],
)
def test_a_serial_number_is_scrubbed_whatever_was_asked(driver, command, info):
    request, reply = frame(VERSIONS[driver], 2, command), frame(VERSIONS[driver], 2, 0, info)
    (scrubbed,) = found(driver_kind(driver).scrub(request, reply))
    assert (b"SECRET" in info_of(scrubbed), len(scrubbed)) == (False, len(reply))


def test_a_model_and_a_status_of_a_serial_numbers_size_are_not_scrubbed():
    for command, info in ((0xC1, b"P16S100A-1812-1.00  "), (0xC2, status([0] * 14))):
        reply = frame(0x25, 1, 0, info)
        assert driver_kind("pace").scrub(frame(0x25, 1, command), reply) == reply
