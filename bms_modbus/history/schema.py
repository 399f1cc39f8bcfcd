"""The tables of a history file, and telling one from any other file."""

import sqlite3
from pathlib import Path

from bms_modbus.errors import UserError

VERSION = 1
APPLICATION_ID = int.from_bytes(b"BMSH")
TABLES = ("samples", "events", "writes")

# `id` is the true order, whatever the wall clock did. `ran_s` is the time that gateways have
# recorded to this file, which retention goes by.
CREATE = f"""
BEGIN IMMEDIATE;
CREATE TABLE samples (
    id INTEGER PRIMARY KEY, ran_s INTEGER NOT NULL, time_ms INTEGER NOT NULL, battery TEXT NOT NULL,
    voltage REAL, current REAL, soc REAL, modules TEXT NOT NULL, cells BLOB NOT NULL
);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, ran_s INTEGER NOT NULL, time_ms INTEGER NOT NULL, battery TEXT NOT NULL,
    kind TEXT NOT NULL, name TEXT NOT NULL, state TEXT NOT NULL, detail TEXT NOT NULL
);
CREATE TABLE writes (
    id INTEGER PRIMARY KEY, ran_s INTEGER NOT NULL, time_ms INTEGER NOT NULL, battery TEXT NOT NULL,
    client TEXT NOT NULL, key TEXT NOT NULL, old TEXT NOT NULL, new TEXT NOT NULL,
    outcome TEXT NOT NULL, reason TEXT NOT NULL
);
CREATE TABLE active_events (
    battery TEXT NOT NULL, name TEXT NOT NULL, event_id INTEGER NOT NULL,
    PRIMARY KEY (battery, name)
) WITHOUT ROWID;
CREATE INDEX samples_by_time ON samples (time_ms);
CREATE INDEX events_by_time ON events (time_ms);
CREATE INDEX writes_by_time ON writes (time_ms);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""

_FOREIGN = "it is not a bms-modbus history; check the path"


class HistoryError(UserError):
    """The file cannot be used as it is."""


def has_tables(database: sqlite3.Connection) -> bool:
    """False for an empty file. Raises for one that is not ours to use."""
    try:
        owner = database.execute("PRAGMA application_id").fetchone()[0]
    except sqlite3.DatabaseError as error:
        if code_of(error) == sqlite3.SQLITE_NOTADB:
            raise HistoryError(_FOREIGN) from None
        raise
    version = database.execute("PRAGMA user_version").fetchone()[0]
    if owner == APPLICATION_ID and version > VERSION:
        raise HistoryError(
            f"its schema version is {version}, and this release knows {VERSION}; upgrade bms-modbus"
        )
    if (owner, version) == (APPLICATION_ID, VERSION):
        return True
    if owner or version or database.execute("SELECT 1 FROM sqlite_master").fetchall():
        raise HistoryError(_FOREIGN)
    return False


def header_is_ours(path: Path) -> bool:
    """Only for a file that SQLite gave up on: closing it drops this process's locks on it."""
    with path.open("rb") as file:
        header = file.read(72)
    return header[60:64] == VERSION.to_bytes(4) and header[68:72] == APPLICATION_ID.to_bytes(4)


def code_of(error: Exception) -> int:
    """SQLite's primary result code, or 0."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def explain(error: Exception) -> str:
    mend = {
        sqlite3.SQLITE_BUSY: "close the program that holds it",
        sqlite3.SQLITE_FULL: "free some space, or shorten retention_days",
        sqlite3.SQLITE_IOERR: "check the disk and its free space",
        sqlite3.SQLITE_CANTOPEN: "check the path and its permissions",
        sqlite3.SQLITE_READONLY: "check the permissions of the file and its folder",
        sqlite3.SQLITE_CORRUPT: "the sqlite3 tool's `.recover` may save what is left",
    }.get(code_of(error))
    cause = str(getattr(error, "strerror", None) or error)
    return f"{cause}; {mend}" if mend else cause
