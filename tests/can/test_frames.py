"""The shipped profiles, byte for byte."""

import json

import cantools
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bms_modbus.can.cycles import Cycles
from bms_modbus.can.listing import render
from bms_modbus.can.loader import load_profile, shipped_profiles
from bms_modbus.registers.sources import SOURCES
from bms_modbus.registers.values import Values

PROFILES = {name: load_profile(name) for name in shipped_profiles()}
INVERTERS = ("pylontech", "sma", "victron")
ALARMS = [source for source in SOURCES if source.startswith(("alarm.", "warning.", "shutdown."))]
STATUS = {"bank.packs": 2, "bank.fresh_packs": 2, "bank.missing_packs": 0}
HEALTHY = dict.fromkeys(ALARMS, False) | {
    "limit.charge_voltage": 16 * 3.45,
    "limit.discharge_voltage": 16 * 2.9,
    "limit.charge_current": 100,
    "limit.discharge_current": 150,
    "limit.charge_allowed": True,
    "limit.discharge_allowed": True,
    "pack.alarms": 0,
    "pack.charge_now": False,
    "pack.full_charge_wanted": False,
    "pack.soc": 60.2,
    "pack.soh": 97,
    "pack.capacity_ah": 280,
    "pack.remaining_ah": 168.5,
    "pack.voltage": 52.17,
    "pack.current": -30.5,
    "pack.temperature_min": -2.5,
    "pack.temperature_max": 65,
    "pack.cell_temperature_min": -2.5,
    "pack.cell_temperature_max": 23.5,
    "pack.cell_temperature_mean": 12.5,
    "pack.cell_min": 3.257,
    "pack.cell_max": 3.266,
    "bank.blocking_charge": 0,
    "bank.blocking_discharge": 1,
}


class Battery:
    def __init__(self, profile, grace=0):
        self.warnings = []
        self.cycles = Cycles(PROFILES.get(profile, profile), grace, self.warnings.append)

    def fresh(self, changes=None, now=0, stale=()):
        """A change to None takes that source away."""
        merged = HEALTHY | STATUS | (changes or {}) | dict.fromkeys(stale)
        known = {name: value for name, value in merged.items() if value is not None}
        values = Values(known, frozenset(stale), frozenset())
        return as_hex(self.cycles.next(values, {}, now, valid=True))

    def stale(self, now=0, known=None):
        return as_hex(self.cycles.next(Values(known or {}), STATUS, now, valid=False))


def as_hex(packets):
    return {packet.id: packet.data.hex(" ").upper() for packet in packets}


@pytest.mark.parametrize(
    ("soc", "volts", "amps", "degrees", "charge", "measurements"),
    [
        (93, 80.31, 5.2, 26.05, "5D 00 64 00 54 24 E8 00", "50 00 05 00 1A 00 00 00"),
        (84, 79.35, 10, 27.8, "54 00 64 00 D0 20 D2 00", "4F 00 0A 00 1B 00 00 00"),
        (0.999, 60.99, -5.9, -0.9, "00 00 64 00 63 00 02 00", "3C 00 FB FF 00 00 00 00"),
    ],
)
def test_the_display_truncates(soc, volts, amps, degrees, charge, measurements):
    names = ("soc", "voltage", "current", "cell_temperature_max", "remaining_ah")
    values = zip(names, (soc, volts, amps, degrees, soc / 100 * 25), strict=True)
    frames = Battery("display").fresh({f"pack.{name}": value for name, value in values})
    assert frames == {0x355: charge, 0x356: measurements}


_RECORDED = {
    "cvl_v": "limit.charge_voltage",
    "ccl_a": "limit.charge_current",
    "dcl_a": "limit.discharge_current",
    "dvl_v": "limit.discharge_voltage",
    "soc_pct": "pack.soc",
    "soh_pct": "pack.soh",
    "voltage_v": "pack.voltage",
    "current_a": "pack.current",
    "temperature_c": "pack.cell_temperature_mean",
    "modules": "bank.packs",
    "online": "bank.fresh_packs",
    "blocking_discharge": "bank.blocking_discharge",
    "installed_ah": "pack.capacity_ah",
}


@pytest.mark.parametrize(
    ("capture", "profile", "lengths"),
    [
        ("pylontech_us3000_x10", "pylontech", None),
        ("pylontech_us5000_v1_2", "pylontech", None),
        ("pylontech_us5000_x4_cold", "pylontech", None),
        # Of these, the bytes that are neither the maker's own nor padding.
        ("pylontech_us5000_v1_3", "sma", {0x351: 8, 0x355: 4, 0x356: 6}),
        ("seplos_victron", "sma", {0x351: 8, 0x355: 6, 0x356: 6, 0x35A: 8}),
        ("seplos_victron", "victron", {0x351: 8, 0x355: 8, 0x356: 6, 0x35A: 8, 0x372: 8, 0x379: 8}),
        ("byd_lvs_victron", "victron", {0x351: 8, 0x355: 4, 0x356: 8, 0x372: 8, 0x379: 8}),
    ],
)
def test_the_same_values_give_a_real_batterys_frames(outside_data, capture, profile, lengths):
    captures = json.loads((outside_data / "can_captures.json").read_text())["captures"]
    frames = next(each["frames"] for each in captures if each["name"] == capture)
    theirs = {int(frame["id"], 16): frame["data"] for frame in frames}
    decoded = {name: value for f in frames for name, value in (f["decoded"] or {}).items()}
    values = {source: decoded[name] for name, source in _RECORDED.items() if name in decoded}
    values["pack.soc"] = decoded.get("soc_fine_pct") or values["pack.soc"]
    ours = Battery(profile).fresh(values)
    if lengths is None:
        assert ours == theirs
    for number, length in (lengths or {}).items():
        assert ours[number].split()[:length] == theirs[number].split()[:length], hex(number)
    if profile == "victron":
        extremes = {
            **{f"pack.cell_{e}": decoded[f"cell_{e}_mv"] / 1000 for e in ("min", "max")},
            **{
                f"pack.cell_temperature_{e}": decoded[f"temperature_{e}_k"] - 273
                for e in ("min", "max")
            },
        }
        assert Battery(profile).fresh(extremes)[0x373] == theirs[0x373]


@pytest.mark.parametrize("name", PROFILES)
def test_cantools_decodes_our_frames_by_our_dbc(name):
    profile = PROFILES[name]
    database = cantools.database.load_string(render(profile, "dbc"), "dbc", strict=True)
    values = HEALTHY | STATUS | {"alarm.overvoltage": True, "warning.charge_overcurrent": True}
    sent = Battery(name).fresh(values)
    assert [message.frame_id for message in database.messages] == list(sent)
    for frame in profile.frames:
        decoded = database.decode_message(frame.id, bytes.fromhex(sent[frame.id]))
        for signal in (signal for signal in frame.signals if signal.sources):
            wanted = max(values[source] for source in signal.sources)
            if signal.type == "pair":
                assert decoded[signal.name] == ("raised" if wanted else "clear")
            else:
                assert abs(decoded[signal.name] - wanted) < signal.coding.scale, signal.name


@pytest.mark.parametrize("name", INVERTERS)
@given(st.floats(10, 100), st.floats(0, 5000))
def test_no_limit_is_rounded_the_unsafe_way(name, volts, amps):
    limits = {f"limit.{way}_voltage": volts for way in ("charge", "discharge")}
    limits |= {f"limit.{way}_current": amps for way in ("charge", "discharge")}
    data = bytes.fromhex(Battery(name).fresh(limits)[0x351])
    high, charge, discharge, low = (
        int.from_bytes(data[at : at + 2], "little", signed=True) / 10 for at in range(0, 8, 2)
    )
    assert volts - 0.1 < high <= volts + 1e-6
    assert volts - 1e-6 <= low < volts + 0.1
    most = 1200 if name == "sma" else 3276.7
    assert min(amps, most) - 0.1 < charge == discharge <= min(amps, most) + 1e-6


@pytest.mark.parametrize(
    ("kind", "bit", "pair"),
    [
        ("overvoltage", 1, 1),
        ("undervoltage", 2, 2),
        ("hot", 3, None),
        ("cold", 4, None),
        ("hot_to_discharge", None, 3),
        ("cold_to_discharge", None, 4),
        ("hot_to_charge", None, 5),
        ("cold_to_charge", None, 6),
        ("discharge_overcurrent", 7, 7),
        ("charge_overcurrent", 8, 8),
        ("low_charge", 2, 2),
        ("switch", 11, 9),
        ("sensor", 11, 11),
        ("imbalance", 11, 12),
        ("other", 11, 0),
    ],
)
def test_each_alarm_and_warning_has_its_place_and_the_rest_are_cleared(kind, bit, pair):
    for half, family in enumerate(("alarm", "warning")):
        raised = {f"{family}.{kind}": True}
        bits = 0 if bit is None or (half, bit) == (1, 11) else 1 << (bit + 16 * half)
        assert Battery("pylontech").fresh(raised)[0x359][:11] == as_text(bits, 4)
        pairs = 0x02AAAAAA_02AAAAAA ^ (0 if pair is None else 3 << (2 * pair + 32 * half))
        assert Battery("victron").fresh(raised)[0x35A] == as_text(pairs, 8)
        as_warning = 0x02AAAAAA_02AAAAAA ^ (0 if pair is None else 3 << (2 * pair + 32))
        assert Battery("sma").fresh(raised)[0x35A] == as_text(as_warning, 8)


def as_text(number, length):
    return number.to_bytes(length, "little").hex(" ").upper()


def test_sma_gets_only_its_own_ids_and_victron_no_pylontech():
    assert list(Battery("sma").fresh()) == [0x351, 0x355, 0x356, 0x35A, 0x35E, 0x35F]
    victron = Battery("victron").fresh()
    assert b"PYLON" not in bytes.fromhex(victron[0x35E])
    assert victron.keys().isdisjoint({0x359, 0x35C})


@pytest.mark.parametrize("name", PROFILES)
def test_nothing_is_sent_before_the_first_valid_data(name):
    battery = Battery(name, grace=60)
    assert (battery.stale(), battery.cycles.stop()) == ({}, [])


@pytest.mark.parametrize(
    ("name", "alarms"),
    [
        ("pylontech", {0x359: "02 08 00 08 02 50 4E", 0x35C: "00 00"}),
        ("sma", {0x35A: "AA AA 6A 02 A6 AA 6A 02"}),
        ("victron", {0x35A: "A6 AA 6A 02 AA AA 6A 02"}),
    ],
)
@pytest.mark.parametrize("cause", ["data", "limit", "exit"])
def test_the_stop_has_no_current_the_last_voltage_and_no_measurement(name, alarms, cause):
    battery, alarm = Battery(name), {"alarm.overvoltage": True}
    before = battery.fresh(alarm)
    stop = {
        "data": battery.stale,
        "limit": lambda: battery.fresh(alarm, stale=["limit.charge_current"]),
        "exit": lambda: as_hex(battery.cycles.stop()),
    }[cause]()
    names = {number: before[number] for number in (0x35E, 0x35F) if number in before}
    assert stop == {0x351: "28 02 00 00 00 00 D0 01", **alarms, **names}
    assert battery.fresh(alarm) == before


def test_a_stale_display_is_sent_nothing():
    battery = Battery("display")
    assert (len(battery.fresh()), battery.stale(), battery.cycles.stop()) == (2, {}, [])


def test_a_grace_time_keeps_the_limits_but_no_measurement():
    battery = Battery("pylontech", grace=30)
    before = battery.fresh(now=100)
    assert battery.stale(129) == {n: before[n] for n in (0x351, 0x359, 0x35C, 0x35E)}
    assert battery.stale(130)[0x351] == "28 02 00 00 00 00 D0 01"


def test_a_new_alarm_and_an_exit_end_the_grace_time():
    battery = Battery("pylontech", grace=30)
    battery.fresh()
    assert battery.stale(1, {"pack.alarms": 1})[0x35C] == battery.stale(2)[0x35C] == "00 00"
    battery.fresh(now=3)
    assert as_hex(battery.cycles.stop())[0x35C] == "00 00"


@pytest.mark.parametrize("name", INVERTERS)
def test_an_unknown_health_is_100_and_an_unknown_charge_is_not_sent(name):
    battery = Battery(name)
    assert battery.fresh({"pack.soh": None})[0x355][:11] == "3C 00 64 00"
    assert battery.fresh({"pack.soc": 99.9})[0x355][:11] == "63 00 61 00"
    assert 0x355 not in battery.fresh(stale=["pack.soc"])
    assert not battery.warnings
    for _ in range(2):
        assert battery.fresh({"pack.soc": None}).keys() == battery.fresh().keys() - {0x355}
    assert battery.warnings == ["0x355 is withheld: the battery has no pack.soc; set `estimate`"]


def test_a_missing_temperature_is_left_off_or_marked_as_each_maker_wants():
    no_probe = {"pack.cell_temperature_mean": None}
    frames = [Battery(name).fresh(no_probe)[0x356] for name in INVERTERS]
    assert frames == ["61 14 CF FE", "61 14 CF FE 00 80", "61 14 CF FE"]


def test_solark_gets_pylontechs_frames_with_8_bytes_and_no_false_reading_in_the_padding():
    solark, pylontech = Battery("solark"), Battery("pylontech")

    def padded(frames):
        return {number: (data + " 00" * 8)[:23] for number, data in frames.items()}

    assert solark.fresh() == padded(pylontech.fresh()) | {0x355: "3C 00 61 00 84 17 00 00"}
    assert solark.stale() == padded(pylontech.stale())
    assert list(solark.fresh({"pack.cell_temperature_mean": None})) == [
        *(0x351, 0x355, 0x359, 0x35C, 0x35E)
    ]
    assert solark.warnings == ["0x356 is withheld: the battery has no pack.cell_temperature_mean"]


def test_a_measurement_that_does_not_fit_is_not_sent_as_another():
    battery = Battery("pylontech")
    assert 0x356 not in battery.fresh({"pack.voltage": 400})
    assert battery.warnings == ["0x356 is withheld: voltage cannot hold 400"]


def test_a_voltage_limit_that_sma_would_ignore_is_sent_with_a_warning():
    battery = Battery("sma")
    assert battery.fresh({"limit.discharge_voltage": 40.5})[0x351].endswith("95 01")
    assert battery.warnings == [
        "discharge_voltage_limit is 40.5, and the receiver ignores what is outside 41 to 48 V"
    ]


@pytest.mark.parametrize(("way", "first"), [("charge", 2), ("discharge", 4)])
def test_a_current_limit_that_sma_would_reject_is_lowered_with_a_warning(way, first):
    battery = Battery("sma")
    battery.fresh({f"limit.{way}_current": 1200})
    assert not battery.warnings
    data = bytes.fromhex(battery.fresh({f"limit.{way}_current": 1600})[0x351])
    assert int.from_bytes(data[first : first + 2], "little") == 12000
    assert battery.warnings == [
        f"{way}_current_limit is 1600, and the receiver ignores what is outside 0 to 1200 A"
    ]


def test_a_profile_of_ones_own_has_every_type(write_file):
    text = """
    byte_order: big
    frames:
      - id: 0x18FF50E5
        description: 'A "quoted" \\ text'
        signals:
          - {byte: 0, name: volts, source: pack.voltage, scale: 0.1}
          - {byte: 2, name: amps, source: pack.current, type: float32}
          - {byte: 6, name: cold, source: pack.temperature_min, type: int8, round: down}
          - {byte: 7, name: state, source: data.state, type: uint8, enum: {3: idle, 4: busy}}
      - id: 0x010
        signals:
          - {byte: 0, name: text, source: data.name, type: string, length: 3, stale: last}
          - {byte: 3, name: amps, source: limit.charge_current, scale: 0.1, min: 0.1,
             byte_order: little}
          - {byte: 5, name: soc, source: [estimate.soc, pack.soc], type: uint8, stale: marker}
    """
    profile = load_profile(str(write_file("own.yaml", text)))
    battery = Battery(profile)
    sent = battery.fresh({"data.state": "BUSY", "data.name": "abcd"})
    assert sent == {0x10: "61 62 63 E8 03 3C", 0x18FF50E5: "02 0A C1 F4 00 00 FD 04"}
    assert battery.stale() == {0x10: "61 62 63 01 00 FF"}
    database = cantools.database.load_string(render(profile, "dbc"), "dbc", strict=True)
    message = database.get_message_by_name("frame_18FF50E5")
    assert (message.frame_id, message.is_extended_frame) == (0x18FF50E5, True)
    assert message.decode(bytes.fromhex(sent[0x18FF50E5])) == {
        "volts": pytest.approx(52.2),
        "amps": -30.5,
        "cold": -3,
        "state": "busy",
    }
