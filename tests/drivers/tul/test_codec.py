import contextlib
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bms_modbus.battery.snapshot import ModuleData
from bms_modbus.drivers.tul import codec

values = (
    st.booleans() | st.integers(-(2**64), 2**64) | st.floats(allow_nan=False, allow_infinity=False)
)


def test_the_published_frame_is_produced_exactly():
    assert codec.update_request("n-cells", 3) == bytes.fromhex(
        "BC 17 00 00 05 7B 22 6B 22 3A 22 6E 2D 63 65 6C 6C 73 22 2C 22 76 22 3A 33 7D 65 12 F3 6F"
    )


def test_binary_bodies_are_little_endian_and_signed():
    assert codec.decode_layout(bytes([2, 4, 6])) == (4, 6)
    assert codec.decode_cells(bytes.fromhex("740e bc0e"), 2) == (3.7, 3.772)
    module = bytes.fromhex("b7ff 2ccfffff")
    assert codec.decode_module(module, signed=True) == ModuleData(-12.5, (-7.3,))
    assert codec.decode_module(module, signed=False).current == 4294954.796


@given(st.lists(st.integers(0, 65535), max_size=255))
def test_cells_survive_a_round_trip(millivolts):
    body = struct.pack(f"<{len(millivolts)}H", *millivolts)
    assert [
        round(volts * 1000) for volts in codec.decode_cells(body, len(millivolts))
    ] == millivolts


@given(st.dictionaries(st.text(), values | st.text()))
def test_pairs_survive_a_round_trip_with_their_types(pairs):
    decoded = codec.decode_values(codec.encode_pairs(pairs))
    assert [(k, v, type(v)) for k, v in decoded.items()] == [
        (k, v, type(v)) for k, v in pairs.items()
    ]


@given(st.binary(max_size=50) | st.text('[]{}":,kv01.e-', max_size=30).map(str.encode))
def test_arbitrary_bodies_decode_or_raise_value_error(body):
    with contextlib.suppress(ValueError):
        assert len(codec.decode_layout(body)) == body[0]
    with contextlib.suppress(ValueError):
        assert len(codec.decode_cells(body, 3)) == 3
    with contextlib.suppress(ValueError):
        assert codec.decode_values(body).keys() <= codec.decode_events(body).keys()


@pytest.mark.parametrize("body", [b"", b"[{", b"{}", b"[1]", b'[{"v":1}]', b"[" * 60000])
def test_json_of_another_shape_is_refused(body):
    with pytest.raises(ValueError, match="reply"):
        codec.decode_values(body)


def test_a_value_that_cannot_be_trusted_is_left_out_and_the_rest_is_kept():
    body = (
        b'[{"k":"nan","v":NaN},{"k":"huge","v":1e999},{"k":"list","v":[1]},{"k":"none"},'
        b'{"k":"twice","v":1},{"k":"twice","v":2},{"k":"lone","v":"\\ud800"},{"k":"ok","v":4.2}]\0'
    )
    assert codec.decode_values(body) == {"lone": "?", "ok": 4.2}


def test_an_event_is_clear_only_with_an_empty_or_missing_value():
    body = b'[{"k":"a","v":""},{"k":"b"},{"k":"c","v":"err"},{"k":"d","v":0},{"k":"c","v":""}]'
    assert codec.decode_events(body) == {"a": False, "b": False, "c": True, "d": True}
