"""Reads a journal without changing it, so that a refused start leaves the journal as it was."""

import json
import os
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controller.errors import BadInput, ShopfloorError
from controller.journal import access, disk, schema
from controller.journal.records import DeviceRecord, Snapshot, StepRecord, checksum, to_json

CHECKED_WHOLE_BYTES = (
    4 * 2**20
)  # in a larger journal, only the tables for recovery are checked, so that restarts stay quick


class Damaged(Exception):
    """The journal's content is not what Shopfloor wrote."""


UNREADABLE = (OSError, Damaged, sqlite3.DatabaseError, zlib.error, UnicodeError)


@dataclass(frozen=True, slots=True)
class JournalSegment:
    """A snapshot, and the steps from it to the next snapshot."""

    snapshot: Snapshot
    steps: list[StepRecord]


@dataclass(frozen=True, slots=True)
class Stored:
    """Everything that a restart reads from the journal."""

    segment: JournalSegment
    meta: dict[str, Any]
    devices: dict[str, DeviceRecord]
    alarms: list[tuple[Any, ...]]  # the rows of the alarms that are still listed


@contextmanager
def reading(folder: Path) -> Iterator[sqlite3.Connection]:
    """Yield one consistent, read-only view of the journal, even while a daemon writes to it."""
    if not exists(folder):
        raise BadInput(
            f"{folder} holds no journal. Run the cell in this mode first, or check `state` in the"
            " config."
        )
    with reading_file(folder / schema.FILE) as database:
        yield database


def exists(folder: Path) -> bool:
    """Return whether the folder has a journal."""
    try:
        return (folder / schema.FILE).exists()
    except OSError as error:
        raise explained(error, folder / schema.FILE) from None


@contextmanager
def reading_file(path: Path, *, backup: bool = False) -> Iterator[sqlite3.Connection]:
    """Yield a read-only view of a journal or a `backup`, and explain any failure to read it."""
    if backup and not os.path.isfile(path):
        raise BadInput(f"{path}: There is no such file, or this user cannot reach it.")
    try:
        with access.opened(path, unshared=backup) as database:
            _check_format(database, path)
            yield database
    except UNREADABLE as error:
        if backup and not disk.diagnose(error, path.parent):
            raise BadInput(
                f"{path} cannot be restored ({error}), and nothing was changed. Choose another"
                " backup."
            ) from None
        raise explained(error, path) from None


def explained(error: Exception, path: Path, verb: str = "read") -> ShopfloorError:
    """Return the user's error for a failure to read or write a journal.

    A cause that may be temporary gives exit code 1, so that systemd starts the service again.
    """
    if problem := disk.diagnose(error, path.parent):
        kind = BadInput if problem.lasting else ShopfloorError
        return kind(f"{path} cannot be {verb} ({problem.cause}). {problem.remedy}")
    return BadInput(
        f"{path} is damaged ({error}), and was left as it is. Restore a backup with `shopfloor"
        " restore`. Or, to start with a new journal, move the folder away and clear the floor by"
        " hand."
    )


def _check_format(database: sqlite3.Connection, path: Path) -> None:
    (application,), (version,) = (
        database.execute(f"PRAGMA {name}").fetchone() for name in ("application_id", "user_version")
    )
    if application != schema.APPLICATION_ID or version < 1:
        raise Damaged("it is not a Shopfloor journal")
    if version > schema.FORMAT:
        raise BadInput(
            f"{path} has format {version}, from a newer Shopfloor. This version reads formats up"
            f" to {schema.FORMAT}. Upgrade Shopfloor, or restore the backup from before the"
            " upgrade."
        )


def load(folder: Path) -> Stored | None:
    """Return what the last daemon left in the folder, or None if there is no journal."""
    if not exists(folder):
        return None
    with reading(folder) as database:
        small = (folder / schema.FILE).stat().st_size <= CHECKED_WHOLE_BYTES
        return read_all(database, whole=small)


def read_all(database: sqlite3.Connection, *, whole: bool) -> Stored:
    """Check and read the data for recovery. With `whole`, check the history's tables too."""
    for scope in [""] if whole else [f"({table})" for table in schema.RECOVERY_TABLES]:
        if (verdict := database.execute(f"PRAGMA quick_check{scope}").fetchone()[0]) != "ok":
            raise Damaged(verdict.strip().splitlines()[-1])
    meta = read_meta(database)
    devices = {
        resource: DeviceRecord(resource, handshake, json.loads(memory), task, started)
        for resource, handshake, memory, task, started in _checked(database, "devices")
    }
    (newest,) = database.execute("SELECT max(id) FROM snapshots").fetchone()
    last = read_segment(database, newest, meta["step"])
    alarms = database.execute("SELECT * FROM alarms WHERE ended IS NULL ORDER BY id").fetchall()
    return Stored(last, meta, devices, alarms)


def meta_row(key: str, value: object) -> tuple[str, str, int]:
    """Return a row of the table `meta`, with its checksum."""
    row = key, to_json(value)
    return *row, checksum(*row)


def read_meta(database: sqlite3.Connection) -> dict[str, Any]:
    """Return the table `meta` as a dict."""
    meta = {key: json.loads(value) for key, value in _checked(database, "meta")}
    if "step" not in meta:
        raise Damaged("its last step is not recorded")
    return meta


def read_segments(database: sqlite3.Connection) -> Iterator[JournalSegment]:
    """Yield all segments that the journal still has, oldest first."""
    starts = database.execute("SELECT id, step FROM snapshots ORDER BY id").fetchall()
    ends = [step for _, step in starts[1:]] + [read_meta(database)["step"]]
    for (snapshot, _), end in zip(starts, ends, strict=True):
        yield read_segment(database, snapshot, end)


def read_segment(
    database: sqlite3.Connection, snapshot_id: int | None, last_step: int
) -> JournalSegment:
    """Return the segment from one snapshot up to and including `last_step`."""
    row = database.execute("SELECT * FROM snapshots WHERE id = ?", [snapshot_id]).fetchone()
    if row is None or not all(isinstance(blob, bytes) for blob in row[-2:]):
        raise Damaged("a snapshot is missing")
    snapshot = Snapshot.read(*row[1:])
    between = "WHERE step > ? AND step <= ? ORDER BY step"
    rows = _checked(database, f"steps {between}", snapshot.step, last_step)
    steps = [StepRecord.read(*row) for row in rows]
    if len(steps) != last_step - snapshot.step:
        raise Damaged(f"steps are missing between {snapshot.step} and {last_step}")
    return JournalSegment(snapshot, steps)


def _checked(database: sqlite3.Connection, source: str, *values: int) -> Iterator[list[Any]]:
    for *row, written in database.execute(f"SELECT * FROM {source}", values):
        if any(isinstance(value, bytes) for value in row) or checksum(*row) != written:
            raise Damaged(f"a row of {source.split()[0]} fails its checksum")
        yield row
