"""A bank of real Battery objects, whose polls and clock are ours."""

import asyncio
import time
from types import SimpleNamespace

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from structlog.testing import capture_logs

from bms_modbus.battery.limits.limit import Rule
from bms_modbus.battery.snapshot import ModuleData, Part, Reading
from bms_modbus.can import output
from bms_modbus.can.settings import CanSettings
from bms_modbus.drivers.base import Request
from bms_modbus.gateway import battery, unit
from bms_modbus.gateway.banks import bank
from bms_modbus.gateway.banks.settings import BankSettings
from bms_modbus.gateway.readings import Answer
from bms_modbus.gateway.settings import BatterySettings
from bms_modbus.link.errors import Fault, LinkError
from bms_modbus.registers.loader import load_map

STATUS = Request("status", Part.CELLS | Part.MODULES | Part.EVENTS | Part.DATA)
SETTINGS = Request("settings", Part.CONFIG)
LIMITED = {"chemistry": "lfp", "limits": {"charge_a": 50, "discharge_a": 100}}
COMMON, SUNSPEC = load_map("common"), load_map("sunspec", "bank")


class Rack:
    def __init__(self, clock, packs, may_miss):
        self.clock, self.packs = clock, []
        for number, fields in enumerate(packs, 1):
            own = BatterySettings(port="unused", unit=number, on_stale="hold", **fields)
            self.packs.append(battery.Battery(own, COMMON, None))
            driver = self.packs[-1]._driver
            driver.layout, driver.requests = (4,), (STATUS, SETTINGS)
        names = [pack.name for pack in self.packs]
        own = BankSettings(unit=100, batteries=names, may_miss=may_miss, on_stale="hold")
        self.bank = bank.Bank(own, SUNSPEC, self.packs)

    def poll(self, index, soc=50, degrees=20, volts=3.3, amps=1, has_trips=True, **data):
        data = {"a_full": 100, "charge_mosfet_on": True, "discharge_mosfet_on": True} | data
        status = Reading({0: (volts,) * 4}, {0: ModuleData(amps, (degrees,))}, data=data, soc=soc)
        answers = {STATUS: Answer(status, self.clock.now)}
        if has_trips:
            answers[SETTINGS] = Answer(Reading(), self.clock.now)
        self.packs[index].polled(answers)

    def charge_limits(self, seconds, *polls):
        """One for each second, in which each pack is polled with those arguments."""
        seen = []
        for _ in range(seconds):
            self.clock.now += 1
            for index, arguments in enumerate(polls):
                if arguments is not None:
                    self.poll(index, **arguments)
            seen.append(self["limit.charge_current"])
        return seen

    def on_can(self, **fields):
        """A function that runs one cycle, and gives its frames by id."""
        entry = CanSettings.model_validate({"profile": "pylontech", "channel": "can0", **fields})
        offers = []
        bus = SimpleNamespace(offer=lambda _, packets, __: offers.append(packets), has_rival=False)
        sender = output._Sender(entry, self.bank, bus)
        return lambda: sender._cycle() or {packet.id: packet.data for packet in offers.pop()}

    def __getitem__(self, source):
        values = self.bank.values
        return "stale" if values.is_stale(source) else values.known.get(source)


@pytest.fixture
def rack(monkeypatch):
    clock = SimpleNamespace(now=time.monotonic(), monotonic=lambda: clock.now)
    for module in (battery, bank, unit, output):
        monkeypatch.setattr(module, "time", clock)
    loop = asyncio.new_event_loop()  # it never runs, like that of a process that is stalled
    monkeypatch.setattr(asyncio, "get_running_loop", lambda: loop)
    yield lambda *packs, may_miss=0: Rack(clock, packs, may_miss)
    loop.close()


def test_a_change_reaches_the_registers_within_the_poll_and_a_stall_hides_no_staleness(rack):
    two = rack(LIMITED, LIMITED)
    two.charge_limits(1, {}, {})
    assert int.from_bytes(two.bank.image().read(4, 124, 2)) == 100_000
    two.poll(1, volts=3.45)
    assert int.from_bytes(two.bank.image().read(4, 124, 2)) == 30_000
    two.poll(1, volts=3.4)
    two.clock.now += 60
    assert two.bank.image().read(4, 124, 8) == bytes(13) + b"\2\0\0"
    assert int.from_bytes(two.bank.image().read(4, 109, 1)) == 3400  # held, though never read


def test_one_frozen_pack_stops_the_charge_until_its_mosfet_is_open(rack):
    three = rack(LIMITED, LIMITED, LIMITED)
    assert three.charge_limits(1, {}, {}, {"degrees": -1}) == [0]
    assert (three["limit.charge_rule"], three["bank.blocking_charge"]) == (Rule.COLD, 1)
    assert three.charge_limits(1, {}, {}, {"degrees": -1, "charge_mosfet_on": False}) == [100]
    assert (three["limit.discharge_current"], three["pack.switches"]) == (210, 3)


def test_a_pack_that_leaves_takes_its_share_at_once_and_one_that_joins_causes_no_dip(rack):
    two = rack(LIMITED, LIMITED)
    assert two.charge_limits(1, {}, {}) == [100]
    assert two.charge_limits(1, {}, {"charge_mosfet_on": False}) == [50]
    limits = two.charge_limits(30, {}, {})
    assert (limits[10], limits[-1], limits) == (50, 100, sorted(limits))


def test_a_missing_pack_returns_without_a_dip_though_its_trips_come_later(rack):
    two = rack(LIMITED, LIMITED, may_miss=1)
    assert two.charge_limits(1, {}, None) == ["stale"]  # it may only be slower to start
    two.packs[1].link_down(LinkError(Fault.SILENT, "no answer"))
    assert (two["limit.charge_current"], two["pack.capacity_ah"]) == (50, 100)
    assert two.charge_limits(3, {}, {"has_trips": False}) == [50] * 3
    assert two.packs[1].values.known["limit.charge_current"] == 25
    assert (two.charge_limits(1, {}, {}), two["pack.capacity_ah"]) == ([100], 200)
    assert two.charge_limits(10, {}, None)[-1] == 50
    limits = two.charge_limits(30, {}, {})
    assert (limits[:11], limits[-1], limits) == ([50] * 11, 100, sorted(limits))


def test_a_pack_that_joins_takes_over_only_what_its_own_rules_allow(rack):
    two = rack(LIMITED, LIMITED)
    two.charge_limits(1, {}, {"charge_mosfet_on": False})
    assert two.charge_limits(2, {}, {"degrees": -1}) == [0, 0]


POLLS = st.none() | st.fixed_dictionaries(
    {
        "volts": st.sampled_from([3.3, 3.3, 3.46, 3.6]),
        "charge_mosfet_on": st.booleans(),
        "has_trips": st.booleans(),
    }
)


def test_the_limit_is_at_every_moment_what_the_registers_of_its_packs_give(rack):
    rounds = st.lists(st.tuples(st.sampled_from([1, 1, 9]), POLLS, POLLS, POLLS), max_size=12)

    @settings(max_examples=10)
    @given(st.sampled_from([2, 0]), rounds)
    @example(2, [(1, {}, {}, {"charge_mosfet_on": False}), (1, {}, {}, {}), (9, {}, None, {})] * 2)
    def holds(may_miss, rounds):
        three, capacities = rack(LIMITED, LIMITED, LIMITED, may_miss=may_miss), (100, 70, 280)
        for pause, *polls in [(0, {}, {}, {"has_trips": False}), *rounds]:
            three.clock.now += pause
            for index, arguments in enumerate(polls):
                if arguments is not None:
                    three.poll(index, a_full=capacities[index], **arguments)
                (valid, _, milliamps), *packs = map(shown, (three.bank, *three.packs))
                on = [(p[2], ah) for p, ah in zip(packs, capacities, strict=True) if p[0] and p[1]]
                total = sum(ah for _, ah in on)
                most = min((own * total // ah for own, ah in on), default=0)
                by_registers = most - most % 100 if valid else 0
                if valid and three["limit.charge_rule"] == Rule.LAST_KNOWN:
                    assert milliamps <= by_registers
                    assert three.bank.fresh_packs < 3
                else:
                    assert milliamps == by_registers

    def shown(each):
        """Whether it is valid, whether it can be charged, and its limit."""
        valid, switches, limit = (each.image().read(4, *at) for at in ((1, 1), (119, 1), (124, 2)))
        return valid[1], switches[1] & 1, int.from_bytes(limit)

    holds()


def test_listeners_hear_of_each_round_of_the_packs_and_at_once_of_a_missing_one(rack):
    three, heard = rack(LIMITED, LIMITED, LIMITED, may_miss=1), []
    three.bank.poll_listeners.append(lambda: heard.append(three["pack.soc"]))
    for soc in (10, 20, 30):
        three.charge_limits(1, *[{"soc": soc}] * 3)
    assert heard == [10, 20, 30]
    three.charge_limits(10, {"soc": 40}, {"soc": 40}, None)
    assert (heard[-1], len(heard) > 10, three.bank.latched) == (40, True, {"battery-3: missing"})


def test_a_module_loses_the_sources_that_its_pack_has_lost(rack):
    two = rack(LIMITED, LIMITED)
    two.charge_limits(1, {}, {})
    assert (two["module.2.current"], two["cell.5.voltage"]) == (1, 3.3)
    two.poll(1, amps=None, volts=3.2)
    assert (two["module.2.current"], two["pack.current"], two["cell.5.voltage"]) == (
        None,
        None,
        3.2,
    )


def test_can_waits_for_the_trips_and_sends_no_measurement_that_a_stall_has_aged(rack):
    two = rack(LIMITED, LIMITED)
    cycle = two.on_can()
    two.charge_limits(1, {}, {"has_trips": False})
    assert not cycle()
    two.charge_limits(1, {}, {})
    assert cycle()[0x351].hex(" ") == "8a 00 e8 03 d0 07 74 00"
    two.clock.now += 60  # and no timer has run
    frames = cycle()
    assert (frames[0x351].hex(" "), 0x356 in frames) == ("8a 00 00 00 00 00 74 00", False)


def test_the_grace_time_of_a_bank_ends_when_a_pack_that_still_answers_calls_for_a_stop(rack):
    two = rack(LIMITED, LIMITED)
    cycle = two.on_can(grace=60)
    two.charge_limits(1, {}, {})
    running = cycle()[0x351]
    assert (two.charge_limits(10, {}, None)[-1], cycle()[0x351]) == ("stale", running)
    two.charge_limits(1, {"volts": 3.6}, None)
    assert cycle()[0x351][2:6] == bytes(4)


def test_the_charge_voltage_does_not_rise_when_its_pack_goes_missing(rack):
    lower = LIMITED | {"limits": LIMITED["limits"] | {"charge_cell_v": 3.4}}
    two = rack(LIMITED, lower, may_miss=1)
    two.charge_limits(1, {}, {})
    assert two.charge_limits(10, {}, None)[-1] == 50
    assert two["limit.charge_voltage"] == 13.6


def test_charge_is_weighted_by_capacity_and_is_no_value_while_one_is_unknown(rack):
    two = rack(LIMITED, LIMITED)
    two.charge_limits(1, {"soc": 20, "soh": 80}, {"soc": 60, "soh": 100, "a_full": 300})
    figures = [two[f"pack.{name}"] for name in ("soc", "soh", "capacity_ah", "remaining_ah")]
    assert figures == [50, 95, 400, 200]
    with capture_logs() as log:
        two = rack(LIMITED, LIMITED)
        assert two.charge_limits(2, {}, {"a_full": 0}) == [50, 50]
    assert sum("capacity of battery-2 is unknown" in entry["event"] for entry in log) == 1
    assert [two[f"pack.{name}"] for name in ("soc", "capacity_ah", "current")] == [None, None, 2]


def test_a_pack_without_settings_brings_the_limits_of_its_bms(rack):
    two = rack(LIMITED, {})
    own = {"i_charge_limit": 20, "i_discharge_limit": 200, "v_charge_limit": 13.5}
    assert two.charge_limits(1, {}, own) == [40]
    names = ("charge_rule", "discharge_current", "charge_voltage", "discharge_voltage")
    assert [two[f"limit.{name}"] for name in names] == [Rule.BMS_LIMIT, 200, 13.5, None]
    assert not two.bank.has_limits


def test_a_coarse_register_rounds_a_voltage_limit_to_its_safe_side(rack):
    odd = {"charge_cell_v": 3.445, "discharge_cell_v": 2.905}
    one = rack(LIMITED | {"limits": LIMITED["limits"] | odd})
    one.charge_limits(1, {})
    assert (one["limit.charge_voltage"], one["limit.discharge_voltage"]) == (13.78, 11.62)
    assert one.bank.image().read(3, 40105, 2) == bytes([0, 137, 0, 117])


def test_a_sum_that_is_too_large_for_its_register_is_told_once(rack):
    with capture_logs() as log:
        two = rack(LIMITED, LIMITED)
        for _ in range(3):
            two.charge_limits(1, {"a_full": 4000}, {"a_full": 4000})
            two.bank.image()
    assert sum("ss_AHRtg" in entry["event"] for entry in log) == 1
