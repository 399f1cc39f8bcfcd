import pytest
from hypothesis import given
from hypothesis import strategies as st

from bms_modbus.drivers.jkpb import KIND, codec
from bms_modbus.drivers.jkpb.settings import SETTINGS
from bms_modbus.link.frames import FrameFinder
from tests.drivers.jkpb.frames import (
    SECRETS,
    ack,
    acked,
    identity,
    record,
    rtu,
    settings,
    status,
    summed,
)
from tests.support.chunks import cut_points, fed_every_way

STATUS_REQUEST = bytes.fromhex("01 10 16 20 00 01 02 00 00 D6 F1")
CHARGE_OFF = bytes.fromhex("01 10 10 70 00 02 04 00 00 00 00 39 4B")
CHARGE_ACK = bytes.fromhex("01 10 10 70 00 02 44 D3")


def found(stream, points=()):
    return fed_every_way(lambda: FrameFinder(KIND.replies), stream, points)


def test_requests_are_the_recorded_ones():
    assert codec.record_request(1, codec.STATUS) == STATUS_REQUEST
    assert codec.record_request(1, codec.SETTINGS).hex() == "0110161e0001020000d22f"
    assert codec.record_request(1, codec.IDENTITY).hex() == "0110161c0001020000d3cd"
    assert codec.name_request(1).hex() == "01031400000841fc"
    assert codec.write_request(1, 0x1070, 0) == CHARGE_OFF
    assert codec.write_request(1, 0x105C, -200) == rtu("01 10 105C 0002 04 FFFFFF38")
    assert codec.acknowledgement(CHARGE_OFF) == CHARGE_ACK


@given(st.integers(0, 15), st.integers(0, 10), st.sampled_from([b"\0", b"\xff"]), cut_points)
def test_every_kind_of_frame_is_found_among_padding_and_noise(address, count, pad, points):
    padded = status() + pad * count + ack(2, address)
    frames = [STATUS_REQUEST, padded, CHARGE_OFF, CHARGE_ACK, rtu("01 90 03"), acked(settings())]
    stream = b"\x55\xaa\xeb\x90\x02" + b"\0".join(frames) + b"\0boot"
    assert found(stream, points) == frames
    assert codec.sender_of(padded) == address


def test_the_echo_of_a_write_never_passes_for_its_acknowledgement():
    for address in range(16):
        for setting in SETTINGS.values():
            for number in [*setting.writable[:1], *setting.writable[-1:]]:
                echo = codec.write_request(address, setting.register, number)
                assert found(echo) == [echo]


@pytest.mark.parametrize(
    "stream",
    [
        status(),
        ack(2),
        status() + ack(1),
        status() + CHARGE_ACK[:-1],
        status() + bytes(11) + ack(2),
        status() + b"x" + ack(2),
        status() + rtu("01 10 160A 0001"),
        summed(b"\x55\xaa\xeb\x90\x02" + identity()[5:]) + ack(3),
    ],
    ids=lambda stream: stream[-9:].hex(),
)
def test_a_record_counts_only_with_its_own_acknowledgement(stream):
    assert found(stream) == []


def test_any_flipped_bit_drops_the_record_and_is_noticed_at_once():
    good = acked(status())
    for at in range(len(good)):
        parser = FrameFinder(KIND.replies)
        assert parser.feed(good[:at] + bytes([good[at] ^ 0x20]) + good[at + 1 :]) == []
        assert parser.damaged
        assert parser.feed(good) == [good]


def test_a_cut_record_never_borrows_from_the_next_even_where_the_sum_fits():
    first = acked(status([3111] * 16), 1)
    for kept in range(5, 308):
        second = bytearray(status([3222] * 16))
        head = bytearray(first[:kept])
        if 6 <= kept < 300:
            head[5] = (head[5] + (head + second)[299] - sum((head + second)[:299])) % 256
            assert summed(head + second) == (head + second)[:300]
        assert FrameFinder(KIND.replies).feed(head + acked(second, 2)) == [acked(second, 2)]


def test_a_charging_pack_in_frost_is_decoded():
    extras = {170: ("hB", -1990, 2), 215: b"\1", 236: ("H", 4200), 198: b"\0\1"}
    frame = status([3300, 3310], amps=12.5, degrees=(-0.1, -12.5, -200, 0, -3), fields=extras)
    reading = codec.STATUS.decode(frame)
    module = reading.modules[0]
    assert (reading.cells, reading.soc, reading.connected) == ({0: (3.3, 3.31)}, 55, True)
    assert (module.current, module.voltage) == (12.5, 6.61)
    assert module.temperatures == (-0.1, -12.5, 0, -3)
    wanted = {"i_balance": -1.99, "balancing": True, "i_heater": 4.2, "heating": True, "probes": 3}
    wanted |= {"a_rem": 154, "a_full": 280, "cycles": 7, "soh": 98, "charge_mosfet_on": False}
    assert reading.data.items() >= wanted.items()


@pytest.mark.parametrize(
    ("degrees", "fields", "count"),
    [
        ((25, 21, 22, 0, 0), {}, 3),
        ((4, 0.3, 0, 0, 0), {}, 5),
        ((4, 0.3, 0, 0, 0), {254: bytes(2)}, 3),
        ((0, -2, -1.5, 0, 0), {254: bytes(2)}, 3),
        ((25, 21, 22, 23, 24), {214: b"\x03"}, 2),
    ],
)
def test_zeros_are_a_temperature_only_where_they_can_be(degrees, fields, count):
    reading = codec.STATUS.decode(status(degrees=degrees, fields=fields))
    assert reading.modules[0].temperatures == degrees[:count]


def test_each_alarm_bit_is_one_event_but_the_reminder_and_the_lock():
    active = {}
    for bit in range(32):
        events = codec.STATUS.decode(status(alarms=1 << bit)).events
        assert events.keys() == KIND.alarms.keys()
        active[bit] = [key for key in events if events[key]]
    assert {bit for bit in active if len(active[bit]) != 1} == {19, 28}
    assert [key for bit in (4, 9, 11, 14, 19, 27, 28) for key in active[bit]] == [
        "cell_overvoltage",
        "charge_undertemperature",
        "cell_undervoltage",
        "short_circuit",
        "discharge_undertemperature",
    ]


@pytest.mark.parametrize(
    "frame",
    [
        *(record(kind, {}) for kind in (1, 2, 3)),
        status([0] * 16),
        status(fields={8: ("H", 3300 + 256)}),
        status(fields={198: b"\x07"}),
        settings(charge=0x3334),
    ],
    ids=range(7),
)
def test_nonsense_behind_a_good_checksum_is_refused(frame):
    with pytest.raises(ValueError, match=r"record|cells"):
        codec.record_in(frame).decode(frame)


def test_only_four_texts_are_kept_of_the_identity():
    assert codec.IDENTITY.decode(identity()).data == {
        "model_name": "JK_PB2A16S20P",
        "hardware": "19A",
        "firmware": "19.34",
        "serial_number": "40729492166",
    }


@pytest.mark.parametrize("kind", [1, 2, 3])
def test_no_secret_gets_out_of_a_record_however_it_is_labelled_or_has_slipped(kind):
    for lost in range(120):
        body = identity()[6 + lost :] + bytes(lost)
        frame = acked(summed(record(kind, {})[:6] + body))
        try:
            served = repr(codec.record_in(frame).decode(frame))
        except ValueError as error:
            served = str(error)
        scrubbed = KIND.scrub(STATUS_REQUEST, frame)
        told = served.encode() + KIND.replies.redact(frame) + scrubbed
        assert [secret for secret in SECRETS if secret in told] == []
        assert found(scrubbed) == [scrubbed]


def test_scrubbing_keeps_all_that_is_not_private():
    scrubbed = KIND.scrub(STATUS_REQUEST, acked(identity()))
    assert (scrubbed[:46], any(scrubbed[46:299])) == (identity()[:46], False)
    for frame in (acked(status()), acked(settings()), CHARGE_ACK):
        assert KIND.scrub(STATUS_REQUEST, frame) == KIND.replies.redact(frame) == frame
    name, pin = (rtu(b"\1\3\x10" + text.ljust(16, b"\0")) for text in (b"JK_PB", SECRETS[0]))
    assert KIND.scrub(codec.name_request(1), name) == name
    assert SECRETS[0] not in KIND.scrub(codec.name_request(1), pin) + KIND.replies.redact(pin)
