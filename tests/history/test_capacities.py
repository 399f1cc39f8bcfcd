import contextlib
import sqlite3
import time

import pytest

from bms_modbus.history import schema
from bms_modbus.history.journal import Journal
from bms_modbus.history.records import Capacity, ConfigWrite, Event
from bms_modbus.history.store import Store
from bms_modbus.history.tracker import Tracker, WallClock
from bms_modbus.registers.values import values_of
from tests.history.files import NOON, csv_text, rows, sample, snapshot, write
from tests.history.test_version_1 import EXPORTS, VERSION_1

HOUR = 3_600_000


def measured(hours, ah):
    return Capacity(NOON + hours * HOUR, "rack", ah, 4.0, 100.0)


def version(path):
    with contextlib.closing(sqlite3.connect(path)) as database:
        return schema.version_of(database)


@pytest.fixture
def old_file(path):
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.executescript(VERSION_1)
    return path


def test_each_new_capacity_is_noted_once(path):
    journal = Journal(path, 86400)
    tracker, taken = Tracker("rack", 0, journal, WallClock(journal)), snapshot()
    for moment, ah in enumerate([None, 95.0, 95.0, 94.0]):
        known = {"capacity": ah, "soh_uncertainty": 5.0} if ah else {}
        estimates = {f"estimate.{k}": v for k, v in (known | {"rated_capacity": 80.0}).items()}
        tracker.sample(taken, values_of(taken, "series", estimates), moment)
    assert [note[2:] for note in journal.notes.peek(9)] == [(95, 4, 80), (94, 4, 80)]


def test_a_refined_or_repeated_capacity_is_one_measurement(path):
    write(path, notes=[measured(0, 96), measured(1, 95), measured(99, 95), measured(100, 94)])
    assert csv_text(path, kind="capacities") == (
        "time,battery,capacity_ah,uncertainty_ah,rated_ah,soh_percent\n"
        "2026-03-01T12:00:00.000Z,rack,95.000,4.000,100.000,95.0\n"
        "2026-03-05T16:00:00.000Z,rack,94.000,4.000,100.000,94.0\n"
    )


def test_no_row_replaces_that_of_an_earlier_boot_with_the_same_date(path):
    """A computer without a clock starts in 1970 each time."""
    for ah, volts in [(96, 3.0), (90, 3.1), (84, 3.2)]:
        notes = [
            Capacity(HOUR, "rack", ah, 4.0, 100.0),
            Event(HOUR, "rack", "link", "", "online"),
            ConfigWrite(HOUR, "rack", "plc", "v-cell-uv", 2.9, volts, "confirmed", ""),
        ]
        with contextlib.closing(Store(path)) as store:
            store.write(notes, [sample(HOUR, cells=((volts, 3.3), (3.3, 3.3, 3.3)))])
            store.summarise(rest=lambda seconds: None)
    assert [float(row["capacity_ah"]) for row in rows(path, kind="capacities")] == [96, 90, 84]
    assert [len(rows(path, kind=kind)) for kind in ("pack", "events", "writes")] == [3, 3, 3]
    assert [float(row["voltage_v"]) for row in rows(path, below="3.15V")] == [3.0, 3.1]


def test_a_clock_that_was_set_back_does_not_make_two_measurements_one(path, monkeypatch):
    with contextlib.closing(Store(path)) as store:
        store.write([measured(0, 96)], ())
        next_week = time.monotonic() + 7 * 86400
        monkeypatch.setattr(time, "monotonic", lambda: next_week)
        store.write([measured(1, 90)], ())
    assert [float(row["capacity_ah"]) for row in rows(path, kind="capacities")] == [96, 90]


def test_capacities_outlast_the_retention(path):
    write(path, [sample()], [measured(0, 95)])
    with contextlib.closing(Store(path, unrecorded=86400)) as store:
        store.prune(retention=3600)
    assert not rows(path, kind="pack")
    assert len(rows(path, kind="capacities", battery="rack")) == 1


def test_reading_leaves_a_version_1_file_as_it_is(old_file):
    before = old_file.read_bytes()
    assert rows(old_file, kind="capacities") == []
    assert old_file.read_bytes() == before


def test_recording_takes_a_version_1_file_to_version_2_with_all_that_it_held(old_file):
    write(old_file, notes=[measured(0, 95)])
    assert (version(old_file), len(rows(old_file, kind="capacities"))) == (2, 1)
    assert {kind: csv_text(old_file, kind=kind) for kind in EXPORTS} == EXPORTS


def test_a_migration_that_fails_part_of_the_way_changes_nothing(old_file):
    def refuse_the_version(action, name, value, *_):
        is_refused = (action, name, value) == (sqlite3.SQLITE_PRAGMA, "user_version", "2")
        return sqlite3.SQLITE_DENY if is_refused else sqlite3.SQLITE_OK

    with contextlib.closing(sqlite3.connect(old_file, isolation_level=None)) as database:
        database.set_authorizer(refuse_the_version)
        with pytest.raises(sqlite3.DatabaseError):
            schema.bring_up_to_date(database)
    assert version(old_file) == 1
    write(old_file, notes=[measured(0, 95)])
    assert version(old_file) == 2
