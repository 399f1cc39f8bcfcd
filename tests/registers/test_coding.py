import math
import struct
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.pdu.utils import pack_bitstring

from bms_modbus.gateway.status import Link
from bms_modbus.registers.coding import (
    BitCoding,
    FloatCoding,
    IntegerCoding,
    StringCoding,
    pack_bits,
)

INTEGERS = ["uint16", "int16", "uint32", "int32", "uint64", "int64"]
orders = st.sampled_from(["big", "little"])
anything = st.none() | st.booleans() | st.integers(-(10**300), 10**300) | st.floats() | st.text()


@pytest.mark.parametrize(
    ("words", "within", "expected"),
    [
        ("big", "big", "0102 0304 0506 0708"),
        ("little", "big", "0708 0506 0304 0102"),
        ("big", "little", "0201 0403 0605 0807"),
        ("little", "little", "0807 0605 0403 0201"),
    ],
)
def test_word_and_byte_order(words, within, expected):
    assert (
        IntegerCoding("uint64", 1, 0, words, within).encode(0x0102030405060708).hex(" ", 2)
        == expected
    )
    single = IntegerCoding("uint16", 1, 0, words, within).encode(0x0102)
    assert single.hex() == ("0102" if within == "big" else "0201")


@pytest.mark.parametrize(
    ("kind", "marker", "lowest", "highest"),
    [
        ("uint16", "ffff", "0000", "fffe"),
        ("int16", "8000", "8001", "7fff"),
        ("uint32", "ffffffff", "00000000", "fffffffe"),
        ("int32", "80000000", "80000001", "7fffffff"),
        ("uint64", "f" * 16, "0" * 16, "f" * 15 + "e"),
        ("int64", "8" + "0" * 15, "8" + "0" * 14 + "1", "7" + "f" * 15),
    ],
)
def test_integers_saturate_short_of_their_marker(kind, marker, lowest, highest):
    coding = IntegerCoding(kind)
    assert [coding.encode(v).hex() for v in (None, math.nan, "text")] == [marker] * 3
    assert [coding.encode(v).hex() for v in (-1e30, 1e30)] == [lowest, highest]


def test_integers_round_to_nearest_with_scale_and_offset():
    assert IntegerCoding("uint16", 0.001).encode(4.1 + 0.05) == (4150).to_bytes(2)
    assert IntegerCoding("int16", 0.1).encode(-7.26) == struct.pack(">h", -73)
    assert IntegerCoding("uint16", 0.5, -40).encode(25) == (130).to_bytes(2)


def test_a_decoded_value_is_what_a_person_would_type():
    assert repr(IntegerCoding("uint16", 0.001).decode((4150).to_bytes(2))) == "4.15"
    assert repr(IntegerCoding("uint16", 0.1, -273.1).decode((2984).to_bytes(2))) == "25.3"
    assert repr(FloatCoding("float32").decode(struct.pack(">f", 4.2))) == "4.2"
    assert repr(FloatCoding("float32").decode(struct.pack(">f", 3))) == "3"


@given(st.sampled_from(INTEGERS), orders, orders, st.data())
def test_every_integer_survives_a_round_trip(kind, words, within, data):
    coding = IntegerCoding(kind, 1, 0, words, within)
    raw = data.draw(st.binary(min_size=2 * coding.width, max_size=2 * coding.width))
    assert coding.encode(coding.decode(raw)) == raw


@given(st.sampled_from([0.001, 0.01, 0.1, 2.5, -0.5]), st.sampled_from([0, -40, 0.5]), st.data())
def test_every_scaled_register_survives_a_round_trip(scale, offset, data):
    coding, raw = (
        IntegerCoding("int32", scale, offset),
        data.draw(st.integers(-(2**31) + 1, 2**31 - 1)),
    )
    value = coding.decode(struct.pack(">i", raw))
    assert Decimal(repr(value)) == raw * Decimal(repr(scale)) + Decimal(repr(offset))
    assert coding.encode(value) == struct.pack(">i", raw)


@given(st.floats(width=32, allow_nan=False, allow_infinity=False).filter(bool), orders, orders)
def test_every_float_survives_a_round_trip(value, words, within):
    for kind in ("float32", "float64"):
        coding = FloatCoding(kind, 1, 0, words, within)
        assert coding.encode(coding.decode(coding.encode(value))) == coding.encode(value)


@given(anything, st.sampled_from([1, 0.001, 1e-30]))
def test_any_value_encodes_to_the_points_width(value, scale):
    codings = [IntegerCoding(kind, scale) for kind in INTEGERS]
    for coding in [*codings, FloatCoding("float32", scale), StringCoding(3, "big")]:
        assert len(coding.encode(value)) == 2 * coding.width


def test_floats_have_nan_for_no_value_and_never_become_infinite():
    coding = FloatCoding("float32")
    assert math.isnan(struct.unpack(">f", coding.encode(None))[0])
    assert coding.encode(1e300).hex() == "7f7fffff"
    assert coding.decode(struct.pack(">f", math.inf)) is None


@given(st.text(st.characters(exclude_characters="\0", codec="utf-8")), orders)
def test_a_string_is_cut_between_characters(text, within):
    coding = StringCoding(4, within)
    decoded = coding.decode(coding.encode(text))
    assert text.startswith(decoded)
    assert (decoded == text) == coding.holds(text)


def test_strings_are_padded_and_may_swap_bytes():
    assert StringCoding(2, "big").encode("abc") == b"abc\0"
    assert StringCoding(2, "little").encode("abc") == b"ba\0c"


def test_an_enum_gives_text_its_code_and_unknown_text_no_value():
    coding = IntegerCoding("uint16", labels={0: "OFF", 7: "online"})
    encoded = [
        coding.encode(value).hex() for value in ("off", "CYPHAL", 3, Link.ONLINE, Link.OFFLINE)
    ]
    assert encoded == ["0000", "ffff", "0003", "0007", "ffff"]
    assert IntegerCoding("uint16", labels={2: "up"}).encode(Link.ONLINE).hex() == "0002"


def test_a_switch_given_as_text_is_read_by_its_meaning():
    assert b"".join(map(BitCoding().encode, ("false", "OFF", "0", "", "true", "ON"))) == b"000011"


@given(st.lists(st.booleans(), min_size=1, max_size=2000))
def test_bits_pack_as_pymodbus_packs_them(bits):
    assert pack_bits(bytes(48 + bit for bit in bits)) == pack_bitstring(bits)
