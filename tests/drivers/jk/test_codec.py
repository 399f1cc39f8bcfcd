import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bms_modbus.drivers.jk import codec, tags
from bms_modbus.link.frames import FrameFinder
from tests.drivers.jk.frames import PASSWORD, body, reply
from tests.support.chunks import cut_points, fed_every_way

cell_lists = st.lists(st.integers(0, 0xFFFF), min_size=1, max_size=32)


def frames_in(data, points=()):
    return fed_every_way(lambda: FrameFinder(codec.FRAMES), data, points)


def leaks(text):
    return any(PASSWORD[at : at + 3] in text for at in range(len(PASSWORD) - 2))


@pytest.mark.parametrize(
    ("request_", "published"),
    [
        (codec.READ_ALL_REQUEST, "4E57 0013 00000000 06 03 00 00 00000000 68 0000 0129"),
        (codec.UNLOCK_REQUEST, "4E57 0014 00000000 05 02 00 0000 00000000 68 0000 0128"),
        (
            codec.switch_request(0xAB, on=False),
            "4E57 0014 00000000 02 02 00 AB00 00000000 68 0000 01D0",
        ),
    ],
)
def test_requests_are_as_published_and_their_echo_is_no_reply(request_, published):
    assert frames_in(request_) == [bytes.fromhex(published)]
    assert not codec.is_data(request_)
    assert not codec.acknowledges(request_, 0xAB)


@given(cell_lists, cut_points)
def test_cells_survive_any_chunking_and_a_false_start(cells, points):
    whole = reply(body(cells))
    assert len(whole) == 243 + 3 * len(cells)
    [frame] = frames_in(b"NW\x02\x00" + whole + b"NW", points)
    assert [round(volts * 1000) for volts in tags.decode(codec.body_of(frame)).cells[0]] == cells


@given(st.binary(max_size=300), st.integers(0, 240), cut_points)
def test_arbitrary_bytes_raise_nothing_but_value_errors(data, sound, points):
    frames = frames_in(data + reply(body()[:sound] + data), points)
    assert frames
    for frame in frames:
        assert len(codec.FRAMES.redact(frame)) == len(frame)
        with contextlib.suppress(ValueError):
            tags.decode(codec.body_of(frame))


def test_no_flipped_bit_changes_the_body():
    whole = int.from_bytes(frame := reply(body()))
    for bit in range(8 * len(frame)):
        found = FrameFinder(codec.FRAMES).feed((whole ^ 1 << bit).to_bytes(len(frame)))
        assert [codec.body_of(damaged) for damaged in found] in ([], [body()])


@pytest.mark.parametrize(
    ("data", "amps"),
    [
        (body(x84=0x80D0), 2.08),
        (body(x84=0x0370), -8.8),
        (body(x84=9500, xC0=0), 5),
        (body(x84=11000, xC0=0), -10),
        (body(x84=11000, last=0xB7), -10),
        (body(x84=0x0370) + b"\xc1\x00\x00", -8.8),
        (body(x84=0x0370, last=0xBA) + b"\xbb\x00\xc0\x01", -8.8),
    ],
)
def test_the_version_decides_how_the_current_is_coded(data, amps):
    assert tags.decode(data).modules[0].current == amps


@pytest.mark.parametrize(
    "data",
    [
        body(last=0xBA) + b"\xbb\x00\xc0\x01\xc1\x00",
        body(xC0=2),
        body()[:-5],
        body(last=0x83),
        body(cells=()),
        body().replace(b"\x02\x0c\xe4", b"\x01\x0c\xe4"),
    ],
)
def test_a_reply_that_would_need_a_guess_is_refused(data):
    with pytest.raises(ValueError, match=r"current|cells|ends"):
        tags.decode(data)


@pytest.mark.parametrize(
    ("raw", "degrees"), [(0, 0), (99, 99), (100, 0), (101, -1), (140, -40), (141, None)]
)
def test_temperatures_above_a_hundred_are_frost(raw, degrees):
    reading = tags.decode(body(x80=20, x81=raw, x82=21))
    assert reading.data.get("c_probe_1") == degrees
    assert reading.modules[0].temperatures == tuple(t for t in (20, degrees, 21) if t is not None)


def test_each_alarm_bit_is_one_event():
    events = [tags.decode(body(x8B=1 << bit)).events for bit in range(16)]
    assert " ".join(key for raised in events for key in raised if raised[key]) == (
        "low_capacity mosfet_overtemperature cell_overvoltage cell_undervoltage overtemperature "
        "charge_overcurrent discharge_overcurrent cell_imbalance box_overtemperature "
        "undertemperature cell_overvoltage cell_undervoltage protection_309a protection_309b "
        "unknown_protection unknown_protection"
    )


def test_the_battery_is_connected_while_either_mosfet_conducts():
    connected = [tags.decode(body(x8C=state)).connected for state in (0b1100, 0b01, 0b10)]
    assert connected == [False, True, True]


def test_settings_are_in_real_units():
    config = tags.decode(body(x8E=5670, x90=4050, x97=150, xA7=0xFFEC, xAB=1, xAA=280)).config
    assert {key: value for key, value in config.items() if value} == {
        "v_pack_ov": 56.7,
        "v_cell_ov": 4.05,
        "i_out_max": 150,
        "c_cell_ut": -20,
        "charge_mosfet": True,
        "a_factory": 280,
    }


def test_a_trace_shows_what_lies_before_the_password_and_nothing_that_depends_on_it():
    [logged] = {codec.FRAMES.redact(reply(body(xB2=word))) for word in (PASSWORD, b"1234")}
    assert logged.rstrip(b"*") == reply(body()).partition(PASSWORD)[0]


@pytest.mark.parametrize("wrong", [b"", b"\x00", b"\x88", b"\xb7", b"\xba", b"\xfc", b"\xb1\xb1"])
def test_the_password_stays_hidden_wherever_the_walk_goes_astray(wrong):
    sound = body()
    for at in range(sound.index(PASSWORD)):
        damaged = sound[:at] + wrong + sound[at + 1 :]
        assert not leaks(codec.FRAMES.redact(reply(damaged)))
        try:
            told = repr(tags.decode(damaged))
        except ValueError as error:
            told = str(error)
        assert not leaks(told.encode())
