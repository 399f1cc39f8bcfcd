import itertools

import pytest

from bms_modbus.battery.snapshot import ModuleData
from bms_modbus.link.errors import LinkError, ReplyError
from tests.drivers.daly.board import FOUR_CELLS, cells, drive, frame, read, status, totals
from tests.drivers.jbd import rig

TRUE_CELLS = (3.301, 3.302, 3.303, 3.304)
RUN, OLD_RUN = FOUR_CELLS[0x95], cells(3291, 3292, 3293, 3294)


def then(*replies):
    return itertools.chain(replies, itertools.repeat(replies[-1]))


@pytest.mark.parametrize("older", [True, False])
@pytest.mark.parametrize("amperes", [12.5, -12.5])
def test_the_simulated_board_is_read_as_it_is_set(bms, older, amperes):
    device = bms.device
    device.leftovers, device.padding, device.high_is_charging = older, older, not older
    bms.pack.pinned_current, bms.pack.pinned_temperature = amperes, 7

    async def read_all(driver):
        return [await driver.read(request, 3) for request in driver.requests]

    readings = drive(bms, read_all)
    assert readings[1].cells[0] == pytest.approx(bms.pack.cell_voltages(0), abs=0.001)
    assert (readings[2].modules[0].current, readings[2].modules[0].temperatures) == (
        amperes,
        (7, 7),
    )
    config = {key: value for reading in readings for key, value in reading.config.items()}
    assert config == device.config | {"n_cells": 16}
    assert readings[-1].data == {"serial_number": "SIM-DALY-0001"}


@pytest.mark.parametrize(
    ("raw", "state", "amperes"),
    [(30526, 2, -52.6), (29474, 2, -52.6), (30100, 1, 10), (29900, 1, 10)],
)
def test_one_fixed_pair_of_replies_gives_its_current_at_once(bms, replies, raw, state, amperes):
    replies |= {0x90: totals(current=raw), 0x93: status(state)}
    assert read(bms, "pack", attempts=1).modules[0].current == amperes


def test_a_reversal_between_the_first_two_replies_is_not_learnt(bms, replies):
    replies |= {0x90: then(totals(current=30100), totals(current=29950)), 0x93: status(1)}
    assert read(bms, "pack").modules[0].current == 5


@pytest.mark.parametrize("state", [status(0), None])
def test_a_current_without_a_direction_is_served_only_by_the_option(bms, replies, state):
    replies |= {0x90: totals(current=29969), 0x93: state}
    assert read(bms, "pack", attempts=1).modules[0] == ModuleData(None, (21, 22), 13.2)
    assert read(bms, "pack", polarity="high_is_charging").modules[0].current == -3.1


def test_a_lost_state_costs_no_current_while_or_after_the_polarity_is_learnt(bms, replies):
    replies |= {0x90: totals(current=30100), 0x93: then(status(2), None, *[status(2)] * 2, None)}

    async def polls(driver):
        return [(await rig.read(driver, "pack", 1)).modules[0].current for _ in range(2)]

    assert drive(bms, polls) == [-10, -10]


def test_the_option_overrides_the_state(bms, replies):
    replies |= {0x90: totals(current=30100), 0x93: status(1)}
    assert read(bms, "pack", polarity="high_is_discharging").modules[0].current == -10


@pytest.mark.parametrize(
    "reply",
    [
        OLD_RUN[13:] + RUN,
        OLD_RUN[:13] + RUN,
        OLD_RUN + RUN,
        OLD_RUN[:20] + RUN + b"\xa5\x01\x95\x08\x03",
        frame(0x95, address=0x40) + frame(0x95, address=0x80) + RUN,
        RUN[:13] + frame(0x95, b"\x02\x0c\x00", address=2) + status() + RUN[13:],
    ],
    ids=["leftover", "old start", "late", "cut", "echo and Bluetooth", "other replies"],
)
def test_the_cells_are_those_of_the_last_whole_run(bms, replies, reply):
    replies[0x95] = reply
    assert read(bms, "cells", attempts=1).cells[0] == TRUE_CELLS


@pytest.mark.parametrize(
    "reply", [RUN[13:] + RUN[:13], cells(0, 0, 0, 0), cells(3301, 2302, 3303, 3304)]
)
def test_cells_that_are_out_of_order_blank_or_do_not_add_up_are_refused(bms, replies, reply):
    replies[0x95] = reply
    with pytest.raises(ReplyError):
        read(bms, "cells", attempts=1)


def test_a_cut_reply_is_not_completed_by_the_next(bms, replies):
    stubs = (totals(permille=n)[:12] for n in range(1000))
    stub = next(each for each in stubs if sum(each) % 256 == 0xA5)
    replies[0x90] = then(stub, totals(permille=1000))
    assert read(bms, "pack").soc == 100


def test_a_true_reply_that_looks_spliced_is_taken_when_it_comes_again(bms, replies):
    looks = (totals(decivolts, 30000, 0x1A5) for decivolts in range(100, 220))
    replies[0x90] = next(each for each in looks if 1 <= each[12] <= 16)
    assert read(bms, "pack").soc == 42.1


def test_a_command_that_the_board_lacks_is_soon_left_alone(bms, replies):
    replies |= {0x96: None, 0x92: frame(0x92, bytes([65, 2, 33, 1]))}

    async def polls(driver):
        return [await rig.read(driver, kind) for kind in ["pack", "counts", "settings 59"] * 5]

    pack, counts, limits = drive(bms, polls, timeout=0.1)[-3:]
    assert pack.data == {"c_probe_1": -7, "c_probe_2": 25}
    assert (counts.data, limits.config) == ({"cycles": 9, "probes": 2}, {})
    asked = [request[2] for request in bms.requests]
    assert [asked.count(command) for command in (0x96, 0x97, 0x59)] == [3, 3, 3]


@pytest.mark.parametrize(
    ("extremes", "temperatures"),
    [([65, 2, 33, 1], (-7, 25)), ([61, 1, 61, 1], (21, 21)), ([65, 2, 0, 1], (25,))],
    ids=["two probes", "one probe is both", "the coldest is dead"],
)
def test_both_extremes_are_listed_while_they_work(bms, replies, extremes, temperatures):
    assert not read(bms, "pack").modules[0].only_extremes
    replies |= {0x96: None, 0x92: frame(0x92, bytes(extremes))}
    module = read(bms, "pack").modules[0]
    assert (module.temperatures, module.only_extremes) == (temperatures, True)


def test_a_known_setting_outlasts_lost_replies_and_outages_but_not_for_ever(bms, replies):
    replies[0x5F] = then(frame(0x5F, bytes.fromhex("0d48 0032")), None)

    async def scenario(driver):
        assert (await rig.read(driver, "settings 5F")).config["v_balance_start"] == 3.4
        await driver.connect()
        with pytest.raises(ReplyError):
            await rig.read(driver, "settings 5F", attempts=5)
        return await rig.read(driver, "settings 5F")

    assert drive(bms, scenario, timeout=0.1).config == {}


def test_identifying_sends_the_two_safe_probes(bms):
    drive(bms, lambda driver: driver.identify())
    assert [request.hex() for request in bms.requests[1:]] == [
        "a5409408000000000000000081",
        "a540900800000000000000007d",
    ]


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (frame(0x94, address=0x40), "only echoes"),
        (frame(0x94, b"\x04", address=2), "no answer"),
        (frame(0x94, b"\x31"), "49 cells"),
    ],
)
def test_an_echo_another_board_and_nonsense_are_no_contact(bms, replies, reply, cause):
    replies[0x94] = reply
    with pytest.raises(LinkError, match=cause):
        read(bms, "cells")
    assert len(bms.requests) == 1
