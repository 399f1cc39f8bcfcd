import time

import pytest

from bms_modbus.battery.snapshot import Part, Snapshot
from bms_modbus.history.journal import Journal
from bms_modbus.history.tracker import Tracker, WallClock
from bms_modbus.registers.values import values_of
from tests.history.files import rows, snapshot, story, write


@pytest.fixture
def journal(path):
    """Never started, so that all stays in its backlog."""
    return Journal(path, 86400)


def sampled(journal, interval, moments, taken=None):
    tracker, taken = Tracker("rack", interval, journal, WallClock(journal)), taken or snapshot()
    for moment in moments:
        tracker.sample(taken, values_of(taken, "series", {}), moment)
    times = [sample.time_ms for sample in journal.samples.peek(1000)]
    return [round((time_ms - times[0]) / 1000) for time_ms in times]


def test_samples_keep_their_rhythm_although_polls_jitter(journal):
    polls = [second + 0.02 * (-1) ** (second // 10) for second in range(45)]
    assert sampled(journal, 10, polls) == [0, 10, 20, 30, 40]


def test_samples_missed_in_an_outage_are_not_made_up_for(journal):
    assert sampled(journal, 10, [0, *range(55, 70)]) == [0, 55, 65]


def test_a_measurement_is_never_recorded_twice(journal):
    assert sampled(journal, 0, [0, 1, 1, 1, 4]) == [0, 1, 4]


def test_with_no_fresh_measurement_there_is_no_sample(journal):
    stale = snapshot(layout=(2,), cells=(None,), modules=(None,), stale=Part.CELLS | Part.MODULES)
    assert sampled(journal, 0, [0, 1], stale) == []


def test_stale_events_are_not_taken_for_cleared(journal, path):
    tracker = Tracker("rack", 10, journal, WallClock(journal))
    tracker.link_up()
    hot, cool = snapshot(events={"hot": True}), snapshot(events={"hot": False})
    for seen in (hot, snapshot(stale=Part.EVENTS), hot, Snapshot(), cool):
        tracker.look(seen)
    write(path, notes=journal.notes.peek(100))
    assert story(path, "bms", "data") == [
        "hot active",
        *["data stale", "data fresh"] * 2,
        "hot cleared",
    ]
    assert "may have changed earlier" in rows(path, kind="events")[-1]["detail"]


def test_a_step_of_the_clock_is_recorded_once(journal):
    error = [0]
    clock = WallClock(journal, lambda: time.time() + error[0])
    before = clock.time_ms()
    error[0] = -86400
    assert max(clock.time_ms(), clock.time_ms()) < before - 86_000_000
    assert [(note.kind, note.detail) for note in journal.notes.peek(9)] == [
        ("clock", "by -86400 s")
    ]
