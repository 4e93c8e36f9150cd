"""The journal's tables. docs/operate/journal.md describes them for people who write reports.

Columns named `at` or `..._at` hold Unix time. All other times are model time.
"""

import sqlite3
from pathlib import Path

FORMAT = 1  # PRAGMA user_version
APPLICATION_ID = 0x53464C52  # "SFLR"
FILE = "journal.db"
LOCK = "lock"

RECOVERY_TABLES = ("meta", "snapshots", "steps", "devices")
PUT = "INSERT OR REPLACE INTO meta VALUES (?, ?, ?)"

TABLES = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL, checksum INTEGER NOT NULL)
    WITHOUT ROWID;
CREATE TABLE snapshots (
    id INTEGER PRIMARY KEY, step INTEGER NOT NULL, time REAL NOT NULL, version TEXT NOT NULL,
    kind TEXT NOT NULL, model BLOB NOT NULL, run BLOB NOT NULL);
CREATE TABLE steps (
    step INTEGER PRIMARY KEY, time REAL NOT NULL, inputs TEXT NOT NULL, commands TEXT NOT NULL,
    checksum INTEGER NOT NULL);
CREATE TABLE devices (
    resource TEXT PRIMARY KEY, handshake TEXT NOT NULL, memory TEXT NOT NULL, task INTEGER,
    started REAL NOT NULL, checksum INTEGER NOT NULL) WITHOUT ROWID;

CREATE TABLE order_ids (id TEXT PRIMARY KEY, fingerprint TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE orders (
    id TEXT UNIQUE NOT NULL, part TEXT NOT NULL, quantity INTEGER NOT NULL, release REAL, due REAL,
    priority INTEGER NOT NULL, state TEXT NOT NULL, delivered INTEGER NOT NULL,
    accepted REAL NOT NULL, accepted_at REAL NOT NULL, ended REAL, ended_at REAL,
    late_cost REAL NOT NULL DEFAULT 1);
CREATE INDEX orders_by_end ON orders (ended);
CREATE TABLE jobs (
    job INTEGER NOT NULL, part TEXT NOT NULL, order_id TEXT, state TEXT NOT NULL,
    started REAL NOT NULL, ended REAL NOT NULL, ended_at REAL NOT NULL,
    pieces INTEGER NOT NULL DEFAULT 1);
CREATE TABLE tasks (
    task INTEGER NOT NULL, resource TEXT NOT NULL, op TEXT NOT NULL, args TEXT NOT NULL,
    outcome TEXT NOT NULL, code INTEGER NOT NULL, issued REAL NOT NULL, started REAL,
    ended REAL NOT NULL, ended_at REAL NOT NULL);
CREATE TABLE activity (
    kind TEXT NOT NULL, job INTEGER, part TEXT, step INTEGER, resource TEXT NOT NULL,
    origin TEXT, destination TEXT, started REAL NOT NULL, ended REAL NOT NULL);
CREATE TABLE alarms (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, subject TEXT NOT NULL, text TEXT NOT NULL,
    remedy TEXT NOT NULL, raised_at REAL NOT NULL, acknowledged_at REAL, acknowledged_by TEXT,
    cleared_at REAL, ended REAL);
CREATE INDEX alarms_by_end ON alarms (ended);
CREATE TABLE acts (
    who TEXT NOT NULL, act TEXT NOT NULL, args TEXT NOT NULL, refusal TEXT, time REAL NOT NULL,
    at REAL NOT NULL);
"""

# A journal of an earlier release lacks these columns, until a daemon writes to it. Each is 1 there.
_ADDED = {("orders", "late_cost"): "REAL", ("jobs", "pieces"): "INTEGER"}


def upgrades(database: sqlite3.Connection) -> list[str]:
    """Return the statements that add what a journal of an earlier release lacks."""
    return [
        f"ALTER TABLE {table} ADD COLUMN {column} {kind} NOT NULL DEFAULT 1"
        for (table, column), kind in _ADDED.items()
        if column_sql(database, table, column) != column
    ]


def column_sql(database: sqlite3.Connection, table: str, column: str) -> str:
    """Return the SQL for the value of an added column, whether or not the journal is upgraded."""
    found = database.execute("SELECT 1 FROM pragma_table_info(?) WHERE name = ?", [table, column])
    return column if found.fetchall() else f"CAST(1 AS {_ADDED[table, column]})"


def log_of(journal: Path) -> Path:
    """Return the path of SQLite's write-ahead log, which holds the latest commits."""
    return Path(f"{journal}-wal")


def index_of(journal: Path) -> Path:
    """Return the path of the log's index, which is shared memory and holds no data."""
    return Path(f"{journal}-shm")
