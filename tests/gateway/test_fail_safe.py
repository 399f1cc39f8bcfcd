"""Whatever last held a limit down goes on holding it, case by case."""

import asyncio
import json
import time

import pytest

from bms_modbus.drivers import driver_names
from bms_modbus.web.last_seen import LastSeen
from bms_modbus.web.views.overview import overview
from tests.drivers.ascii_frames import rig as ascii_frames
from tests.support import fast_forward
from tests.support.site import DEAD, Site, charging, course, currents, write_coil_500
from tests.support.soak import until

CEILING, COLD, BMS_TRIP, BMS_LIMIT, LAST_KNOWN, UNEVEN_SHARE = 1, 3, 7, 8, 14, 15


def run(site, scenario):
    async def within():
        async with site:
            await scenario(*site.boards)

    fast_forward.run(within())


def reason(unit):
    """What the page says of its charge limit."""
    return overview(LastSeen(unit))["limits"][0]["reason"]


@pytest.mark.parametrize("has_limits", [True, False])
def test_lost_replies_never_hide_that_a_pylontech_asks_for_no_current(has_limits, tmp_path):
    site = Site(tmp_path, "pylon", **({} if has_limits else {"limits": None}))

    async def scenario(board):
        def look():
            own = int.from_bytes(site.packs[0].image().read(4, 982, 1))
            return currents(site.packs[0])[0], currents(site.bank)[0], site.on_can()[0], own

        board.set(i_charge_limit=0.0)
        board.to_lose = ["limits"]
        assert await course(look, 15) == [(0, 0, 0, 0)]
        board.is_off = True
        assert await course(look, 20) == [(0, 0, 0, 0)]
        board.is_off, board.to_lose = False, ["limits"] * 2
        assert await course(look, 20) == [(0, 0, 0, 0)]
        assert (board.to_lose, charging(site.packs[0])) == ([], (0, BMS_LIMIT))
        assert currents(site.packs[0])[1] == 50

    run(site, scenario)


def test_a_board_that_never_tells_limits_is_served_and_seldom_asked(tmp_path):
    site = Site(tmp_path, "pylon")

    async def scenario(board):
        board.muted = {"limits"}
        await asyncio.sleep(30)
        assert (charging(site.packs[0]), int(site.packs[0].snapshot.stale)) == ((50, CEILING), 0)
        await asyncio.sleep(270)
        assert len(site.lines[0].received("limits")) < 12
        board.muted = set()
        board.set(i_charge_limit=12.0)
        await until(lambda: charging(site.packs[0]) == (12, BMS_LIMIT), 130)

    run(site, scenario)


@pytest.mark.parametrize("driver", driver_names())
def test_a_probe_that_stopped_the_charge_holds_it_until_coil_500(driver, tmp_path, capfd):
    site = Site(tmp_path, driver)

    async def scenario(board):
        board.probe = 57 if driver in ("jk", "pace", "tul") else -3
        await site.settled()
        board.probe = DEAD
        assert await course(lambda: (currents(site.packs[0])[0], site.on_can()[0]), 20) == [(0, 0)]
        await site.restart(is_clean=False)
        await site.settled()
        (pack,) = site.packs
        assert (charging(pack), pack.snapshot.events["probe_lost"]) == ((0, LAST_KNOWN), True)
        assert "write 1 to coil 500" in reason(pack)
        assert "(57 °C)" in reason(pack) or "(-3 °C)" in reason(pack)
        await write_coil_500(pack)
        await asyncio.sleep(10)
        assert (charging(pack), "Released by coil 500" in reason(pack)) == ((50, CEILING), True)
        await site.restart(is_clean=False)
        await site.settled()
        assert charging(site.packs[0]) == (50, CEILING)

    run(site, scenario)
    log = capfd.readouterr().err
    assert ("write 1 to coil 500" in log, "coil 500 has released" in log) == (True, True)


def test_a_probe_that_returns_lifts_its_hold_and_a_harmless_one_holds_nothing(tmp_path):
    site = Site(tmp_path, "pace")

    async def scenario(board):
        await site.settled()
        seen = []
        for board.probe in (DEAD, -3, DEAD, 20):
            await asyncio.sleep(10)
            seen.append(charging(site.packs[0]))
        assert seen == [(50, CEILING), (0, COLD), (0, LAST_KNOWN), (50, CEILING)]

    run(site, scenario)


def test_a_probe_that_dies_while_the_gateway_is_down_still_holds(tmp_path):
    site = Site(tmp_path, "jkpb")

    async def scenario(board):
        await site.settled()
        board.probe = -3
        await asyncio.sleep(3)
        board.probe = DEAD
        await site.restart(is_clean=False)
        assert await course(lambda: currents(site.packs[0])[0], 20) == [0]

    run(site, scenario)


def test_a_frozen_pack_holds_its_bank_until_it_is_warm_or_released(tmp_path, capfd):
    site = Site(tmp_path, "pace", packs=2, may_miss=1)

    async def scenario(_, frozen):
        def look():
            return currents(site.bank)[0], site.on_can()[0]

        frozen.probe = -3
        await site.settled()
        frozen.muted = {"status"}
        assert await course(look, 30) == [(0, 0)]
        assert (site.bank.fresh_packs, charging(site.bank)) == (1, (0, LAST_KNOWN))
        await write_coil_500(site.bank)  # its probe is still fresh, and is not released
        assert await course(look, 10) == [(0, 0)]
        frozen.is_off = True
        assert await course(look, 30) == [(0, 0)]
        await site.restart(is_clean=False)
        assert await course(look, 30) == [(0, 0)]
        assert "Last known: pack-2." in reason(site.bank)
        await write_coil_500(site.bank)
        assert charging(site.bank) == (50, CEILING)
        assert "not taken into account: pack-2" in reason(site.bank)
        await asyncio.sleep(1)
        await site.restart(is_clean=False)
        await until(lambda: look() == (50, 50))

    run(site, scenario)
    assert "keep to what was last known of pack-2" in capfd.readouterr().err


def test_a_missing_pack_still_lowers_its_bank_by_what_it_does_report(tmp_path):
    site = Site(tmp_path, "pace", packs=2, may_miss=1)

    async def scenario(_, half_lost):
        await site.settled()
        half_lost.muted, seen = {"status"}, []
        for half_lost.probe in (20, -3, 20):
            await asyncio.sleep(20)
            seen.append(currents(site.bank)[0])
        assert seen == [50, 0, 50]

    run(site, scenario)


@pytest.mark.parametrize(("driver", "request_"), [("pace", b"D9"), ("daly", 0x5B)])
def test_a_trip_outlasts_the_one_request_that_brought_it(driver, request_, tmp_path):
    site = Site(tmp_path, driver)

    async def scenario(board):
        board.set(i_charge_max=20.0)
        await site.settled()
        board.muted = {request_}
        assert await course(lambda: currents(site.packs[0])[0], 120) == [18]
        assert charging(site.packs[0]) == (18, LAST_KNOWN)
        await site.restart()
        assert await course(lambda: currents(site.packs[0])[0], 60) == [0, 18]
        await write_coil_500(site.packs[0])
        await until(lambda: currents(site.packs[0])[0] == 50)

    run(site, scenario)


def test_coil_500_does_not_release_trips_that_only_wait_for_their_turn(tmp_path):
    site = Site(tmp_path, "pace")

    async def scenario(board):
        board.set(i_charge_max=20.0)
        await site.settled()
        await site.restart()
        await until(lambda: site.packs[0].snapshot.valid)
        assert "i_charge_max" not in site.packs[0].snapshot.config
        await write_coil_500(site.packs[0])
        assert await course(lambda: charging(site.packs[0]), 15) == [(18, BMS_TRIP)]

    run(site, scenario)


def test_a_bank_comes_down_by_what_a_pack_takes_and_stays_there(tmp_path):
    site = Site(tmp_path, "jkpb", packs=2)

    async def scenario(first, second):
        second.set(i_charge_max=7 / 0.9)
        await site.settled()
        first.pack.pinned_current, second.pack.pinned_current = 0.2, 0.9
        assert await course(lambda: charging(site.bank), 10) == [(14, BMS_TRIP)]
        first.pack.pinned_current, second.pack.pinned_current = 4, 10
        second.device._protect = lambda *_: None  # its BMS is slow to trip
        await asyncio.sleep(5)
        assert (charging(site.bank), site.on_can()[0]) == ((9.8, UNEVEN_SHARE), 9.8)
        first.pack.pinned_current, second.pack.pinned_current = 2.8, 7
        assert await course(lambda: charging(site.bank), 90) == [(9.8, UNEVEN_SHARE)]
        first.pack.pinned_current = second.pack.pinned_current = 4.9
        await until(lambda: charging(site.bank) == (14, BMS_TRIP), 5)

    run(site, scenario)


@pytest.mark.parametrize("on_can", ["pack-1", "bank"])
def test_a_grace_time_bridges_a_dropout(on_can, tmp_path):
    limits = {"charge_a": 50, "discharge_a": 100}
    site = Site(tmp_path, "jkpb", packs=2, grace=30, on_can=on_can, limits=limits)

    async def scenario(*boards):
        await site.settled()
        before, since = site.on_can(), len(site.cycles)
        for board in boards:
            board.is_off = True
        await until(lambda: not any(pack.snapshot.valid for pack in site.packs))
        for board in boards:  # one after the other
            await asyncio.sleep(2)
            board.is_off = False
        assert await course(site.on_can, 60) == [before]
        assert {cycle[0x35C] for cycle in site.cycles[since:]} == {b"\xc0\0"}
        assert (0x356 in site.cycles[-1], currents(site.bank)) == (True, (100, 200))

    run(site, scenario)


def test_in_a_grace_time_the_inverter_comes_down_with_a_pack_that_still_answers(tmp_path):
    site = Site(tmp_path, "jkpb", packs=2, grace=30)

    async def scenario(silent, answering):
        await site.settled()
        silent.is_off = True
        await until(lambda: not site.bank.snapshot.valid)
        answering.pack.cells[0][0].pinned_voltage = 3.5
        await asyncio.sleep(4)
        assert (currents(site.packs[1])[0], site.on_can()) == (2.5, (5, 200))
        answering.pack.cells[0][0].pinned_voltage = 3.3
        assert await course(site.on_can, 30) == [(5, 200), (0, 0)]

    run(site, scenario)


def test_a_request_to_be_charged_does_not_outlast_the_data_in_a_grace_time(tmp_path):
    site = Site(tmp_path, "pylon", grace=30)

    async def scenario(board):
        own = board.device._limits
        board.device._limits = lambda state: own(state)[:-1] + b"\xf8"
        await site.settled()
        board.is_off = True
        assert await course(lambda: site.cycles[-1][0x35C][0], 45) == [0xF8, 0xC0, 0]

    run(site, scenario)


@pytest.mark.parametrize("damage", ["", "{", '{"format": 2}', "NaN"])
def test_a_damaged_file_of_limits_is_set_aside_and_the_trips_are_awaited(damage, tmp_path):
    site, file = Site(tmp_path, "pace"), tmp_path / "gateway-unit1.limits.json"
    whole = {"driver": "pace", "address": 1, "limits": {"facts": {"i_charge_max": float("nan")}}}
    file.write_text(json.dumps({"format": 1, "battery": whole}) if damage == "NaN" else damage)

    async def scenario(board):
        board.set(i_charge_max=20.0)
        assert await course(lambda: currents(site.packs[0])[0], 20) == [0, 18]

    run(site, scenario)
    assert json.loads(file.read_text())["battery"]["limits"]["facts"]["i_charge_max"] == 20
    assert file.with_name(f"{file.name}.damaged").exists()


def test_version_1_of_the_file_of_limits_opens(tmp_path):
    site = Site(tmp_path, "pace")
    (tmp_path / "gateway-unit1.limits.json").write_text(
        '{"format":1,"battery":{"driver":"pace","address":1,"limits":{"facts":{"c_probe_9":-3.0,'
        '"i_out_max":20.0,"lowest_cell_of_16":3.3,"highest_cell_of_16":3.3,"cells_in_series":16.0},'
        '"awaits_trips":false,"tells_limits":false,"standing_amps":{"charge":0.0}},"capacity_ah":100.0,'
        '"shares":{"bank: charge":0.7}}}'
    )

    async def scenario(_):
        await until(lambda: site.packs[0].snapshot.valid)
        assert (charging(site.packs[0]), currents(site.packs[0])[1]) == ((0, LAST_KNOWN), 18)

    run(site, scenario)


def test_a_reply_that_lay_unread_during_a_stall_is_not_fresh(tmp_path):
    site = Site(tmp_path, "jk")

    async def scenario(board):
        await site.settled()
        (pack,), own, polls = site.packs, board.device.answer, []

        def answer_and_stall(request):
            board.device.answer, reply = lambda _: None, own(request)
            fast_forward.stall(40)
            return reply

        pack.poll_listeners.append(lambda: polls.append((pack.snapshot.valid, pack.data_age > 40)))
        board.device.answer = answer_and_stall
        began = time.monotonic()
        await until(lambda: time.monotonic() > began + 45, 100)
        assert polls == [(False, True)]

    run(site, scenario)


def test_every_swap_of_a_board_reaches_the_history_although_the_log_is_throttled(tmp_path):
    site = Site(tmp_path, "jk")

    async def scenario(board):
        await site.settled()
        swaps = []
        site.packs[0].swap_listeners.append(swaps.append)
        for board.device.name in ("Spare", "Simulated JK") * 2:
            await asyncio.sleep(3)
        assert len(swaps) == 4

    run(site, scenario)


@pytest.mark.parametrize(("full", "warnings"), [(3.5, 1), (3.45, 0)])
def test_a_charge_voltage_below_where_a_jk_resets_is_told_once(full, warnings, tmp_path, capfd):
    site = Site(tmp_path, "jkpb")

    async def scenario(board):
        board.set(v_cell_full=full)
        await site.settled()

    run(site, scenario)
    assert capfd.readouterr().err.count("the charge ends at 3.45 V a cell") == warnings


def test_a_second_sender_on_can_is_a_warning_of_the_unit_that_is_sent(tmp_path):
    sites = [Site(tmp_path / name, "jkpb", on_can=name) for name in ("pack-1", "bank")]

    async def scenario():
        for site, index in zip(sites, (0, 1), strict=True):
            async with site:
                await site.settled()
                unit, seen = [*site.packs, site.bank][index], []
                for site.bus.has_rival in (True, False):
                    await asyncio.sleep(2)
                    is_active = unit.snapshot.events.get("second_can_sender", False)
                    seen.append((is_active, unit.values.known["pack.warnings"], currents(unit)[0]))
                assert seen == [(True, 1 << 15, 50), (False, 0, 50)]
                assert "second_can_sender" in unit.latched

    fast_forward.run(scenario())


def test_a_loose_probe_does_not_wear_the_disk_and_its_last_state_is_saved(tmp_path, monkeypatch):
    site, saves = Site(tmp_path, "jk"), []
    monkeypatch.setattr(
        "bms_modbus.files.state_file.replace_file",
        lambda path, text: "limits" in path.name and saves.append(text),
    )

    async def scenario(board):
        await site.settled()
        for board.probe in [*[DEAD, 20, DEAD, 21] * 60, -3, DEAD]:
            await asyncio.sleep(1)
        await asyncio.sleep(61)
        assert (len(saves) <= 37, '"c_probe_1":-3' in saves[-1]) == (True, True)

    run(site, scenario)


@pytest.mark.parametrize("driver", ["daly", "jbd", "pace"])
def test_an_outage_a_stall_and_a_restart_lose_no_probe_and_no_trip(driver, tmp_path, capfd):
    site = Site(tmp_path, driver, options={})

    async def scenario(board):
        await site.settled()
        board.is_off = True
        await asyncio.sleep(12)
        board.is_off = False
        await site.settled()
        fast_forward.stall(12)
        await asyncio.sleep(30)
        assert (site.packs[0].latched, int(site.packs[0].snapshot.stale)) == (set(), 0)
        await site.restart()
        await site.settled()
        assert site.packs[0].latched == set()

    run(site, scenario)
    assert "no longer reports" not in capfd.readouterr().err


@pytest.mark.parametrize("driver", ["pace", "pylon", "seplos"])
def test_trips_that_are_lost_at_a_first_start_are_asked_for_again(driver, tmp_path):
    site = Site(tmp_path, driver, options={})

    async def scenario(board):
        board.set(i_charge_max=20.0)
        board.to_lose = ["settings"] * 3
        assert await course(lambda: currents(site.packs[0])[0], 40) == [0, 18]

    run(site, scenario)


def test_trips_that_stay_silent_are_told_of_and_soon_count_once_they_come(tmp_path, capfd):
    site = Site(tmp_path, "pace", options={})

    async def scenario(board):
        board.set(i_charge_max=20.0)
        board.muted = {b"D9"}
        await until(lambda: currents(site.packs[0])[0] == 50)
        board.muted = set()
        await until(lambda: currents(site.packs[0])[0] == 18, 30)

    run(site, scenario)
    assert "has not told all its trips" in capfd.readouterr().err


def test_a_pack_that_goes_silent_never_raises_its_bank_nor_does_a_restart(tmp_path):
    site = Site(tmp_path, "jkpb", packs=2, may_miss=1, limits={"charge_a": 50, "discharge_a": 100})

    async def scenario(_, pack):
        def look():
            return currents(site.bank)[0]

        await site.settled()
        for volts in (3.55, 3.43):  # it relaxes, and its limit does not come all the way back
            pack.pack.cells[0][0].pinned_voltage = volts
            await asyncio.sleep(30)
        assert look() == 15
        for pack.is_off in (True, False, True):
            assert await course(look, 20) == [15]
        await site.restart()
        assert await course(look, 20) == [0, 15]

    run(site, scenario)


def test_a_pack_that_has_only_ever_half_answered_does_not_stop_its_bank(tmp_path):
    site = Site(tmp_path, "pace", packs=2, may_miss=1)

    async def scenario(_, half_lost):
        half_lost.muted = {"status"}
        await until(lambda: currents(site.bank) == (50, 100))

    run(site, scenario)


def test_cells_that_are_lost_do_not_lower_the_discharge_voltage(tmp_path):
    site = Site(tmp_path, "tul")

    async def scenario(board):
        def look():
            return site.packs[0].values.known.get("limit.discharge_voltage")

        await site.settled()
        board.probe = DEAD  # and the four cells of its module
        assert set(await course(look, 20)) - {None} == {25.6}
        await write_coil_500(site.packs[0])
        assert look() == 12.8

    run(site, scenario)


def test_a_save_that_fails_is_tried_again_while_the_pack_is_offline(tmp_path):
    site, blocker = Site(tmp_path, "jk"), tmp_path / ".gateway-unit1.limits.json.draft"

    async def scenario(board):
        await site.settled()
        blocker.mkdir()
        board.probe = -3
        await asyncio.sleep(2)
        board.is_off = True
        await asyncio.sleep(15)
        blocker.rmdir()
        await asyncio.sleep(65)
        assert '"c_probe_1":-3' in (tmp_path / "gateway-unit1.limits.json").read_text()

    run(site, scenario)


def test_a_pack_whose_own_limits_are_lost_counts_as_missing_also_on_can(tmp_path):
    site = Site(tmp_path, "pylon", packs=2, may_miss=1, grace=30)

    async def scenario(_, pack):
        await site.settled()
        pack.muted = {"limits"}
        await asyncio.sleep(20)
        assert (currents(site.packs[1]), currents(site.bank)) == ((0, 0), (50, 50))
        assert site.on_can() == (50, 50)
        pack.is_off = True
        assert await course(site.on_can, 20) == [(50, 50)]

    run(site, scenario)


def test_protection_bit_7_of_a_pace_stops_only_the_charge(tmp_path):
    site = Site(tmp_path, "pace")
    # Three levels, then the bit in the first byte of flags. Both MOSFETs conduct.
    reply = ascii_frames.frame(0x25, 1, 0, ascii_frames.status([0, 0, 0, 0x80, 0, 6, *[0] * 6]))

    async def scenario(_):
        site.lines[0].intercept(lambda kind, _, answer: reply if kind == "status" else answer())
        await site.settled()
        assert currents(site.packs[0]) == (0, 100)

    run(site, scenario)
