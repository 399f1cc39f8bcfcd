"""Files like this one exist for ever. Never change it: a new schema brings a test of its own."""

import contextlib
import sqlite3

import pytest

from bms_modbus.history.records import ActiveEvents
from tests.history.files import NOON, csv_text, rows, sample, story, write

VERSION_1 = """
PRAGMA application_id = 1112363848;
PRAGMA user_version = 1;
PRAGMA journal_mode = WAL;
CREATE TABLE samples (
    id INTEGER PRIMARY KEY, ran_s INTEGER NOT NULL, time_ms INTEGER NOT NULL, battery TEXT NOT NULL,
    voltage REAL, current REAL, soc REAL, modules TEXT NOT NULL, cells BLOB NOT NULL);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, ran_s INTEGER NOT NULL, time_ms INTEGER NOT NULL, battery TEXT NOT NULL,
    kind TEXT NOT NULL, name TEXT NOT NULL, state TEXT NOT NULL, detail TEXT NOT NULL);
CREATE TABLE writes (
    id INTEGER PRIMARY KEY, ran_s INTEGER NOT NULL, time_ms INTEGER NOT NULL, battery TEXT NOT NULL,
    client TEXT NOT NULL, key TEXT NOT NULL, old TEXT NOT NULL, new TEXT NOT NULL,
    outcome TEXT NOT NULL, reason TEXT NOT NULL);
CREATE TABLE active_events (
    battery TEXT NOT NULL, name TEXT NOT NULL, event_id INTEGER NOT NULL,
    PRIMARY KEY (battery, name)) WITHOUT ROWID;
CREATE INDEX samples_by_time ON samples (time_ms);
CREATE INDEX events_by_time ON events (time_ms);
CREATE INDEX writes_by_time ON writes (time_ms);
INSERT INTO samples VALUES
    (1, 5, 1772366400250, 'rack', 6.7, -2.5, 61.5, '[[2,6.7,-2.5,[20.5,22.0]]]', x'e40c480d');
INSERT INTO events VALUES (1, 6, 1772366401000, 'rack', 'bms', 'FET O.T.P', 'active', '');
INSERT INTO active_events VALUES ('rack', 'FET O.T.P', 1);
INSERT INTO writes VALUES
    (1, 7, 1772366402000, 'rack', '192.0.2.7:4000', 'v-cell-ov', '4.2', '4.15', 'confirmed', '');
"""
EXPORTS = {
    "cells": """time,battery,module,cell,pack_cell,voltage_v,current_a,temperature_c
2026-03-01T12:00:00.250Z,rack,1,1,1,3.300,-2.500,22.0
2026-03-01T12:00:00.250Z,rack,1,2,2,3.400,-2.500,22.0
""",
    "modules": """\
time,battery,module,voltage_v,current_a,cell_min_v,cell_max_v,temperature_min_c,temperature_max_c
2026-03-01T12:00:00.250Z,rack,1,6.700,-2.500,3.300,3.400,20.5,22.0
""",
    "pack": """time,battery,voltage_v,current_a,soc_percent,cell_min_v,cell_max_v,\
temperature_min_c,temperature_max_c
2026-03-01T12:00:00.250Z,rack,6.700,-2.500,61.5,3.300,3.400,20.5,22.0
""",
    "events": """time,battery,kind,name,state,detail
2026-03-01T12:00:01.000Z,rack,bms,FET O.T.P,active,
""",
    "writes": """time,battery,client,key,old,new,outcome,reason
2026-03-01T12:00:02.000Z,rack,192.0.2.7:4000,v-cell-ov,4.2,4.15,confirmed,
""",
}


@pytest.fixture
def old_file(path):
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.executescript(VERSION_1)
    return path


@pytest.mark.parametrize("kind", EXPORTS)
def test_a_version_1_file_exports_the_same_columns_and_values(old_file, kind):
    assert csv_text(old_file, kind=kind) == EXPORTS[kind]


def test_recording_goes_on_in_a_version_1_file(old_file):
    none_active = ActiveEvents(NOON, "rack", frozenset(), complete=True, after_gap=True)
    write(old_file, [sample()], [none_active])
    assert [row["voltage_v"] for row in rows(old_file, kind="pack")] == ["6.700", "16.515"]
    assert story(old_file, "bms") == ["FET O.T.P active", "FET O.T.P cleared"]
