"""Finds out whether a journal is the one that last ran in its folder, or a restored copy.

A copy does not know what the machines have made since it was taken, so its cell starts held. The
main test uses the marker file (see `marker.py`). A journal of release 0.1.0 has no marker, so for
it there are only hints, from the dates of its files.
"""

import glob
import sqlite3
import time
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from controller.clock import Moment, date_text
from controller.journal import access, backups, disk, marker, reading, schema
from controller.journal.marker import Marker, MarkerRecord
from controller.kernel.entity import Task

NAMED_IN_ALARM = 5  # orders, and tasks, in the alarm
CLOSING_S = 1.0  # from a daemon's last commit to its last write


@dataclass(frozen=True, slots=True)
class RestoreCheck:
    """The result of `examine`."""

    record: MarkerRecord | None = None
    marker_file: Marker | None = None  # None if the journal needs a new one
    restored: bool = False
    suspected: bool = False  # the journal may be a restored copy
    alive_s: float = 0.0  # the date of its last commit
    open_orders: int = 0
    first_orders: tuple[str, ...] = ()
    rescued: Path | None = None  # for a new journal: a backup of one that was deleted here

    def warning(self, tasks: Collection[Task]) -> str:
        """Return the alarm's text, which names the orders and tasks that may be made twice."""
        commands = (task.command for task in islice(tasks, NAMED_IN_ALARM))
        names = [f"task {command.task} on {command.resource}" for command in commands]
        return (
            f"The journal {'is' if self.restored else 'may be'} a restored backup or copy, from"
            f" {date_text(self.alive_s)}. What was made after that time may be made twice:"
            f" {_count_and_names(self.open_orders, 'open order', self.first_orders)} and"
            f" {_count_and_names(len(tasks), 'task', names)}. Orders that arrived after that time"
            " are missing. If they are sent again, also by `--orders`, they are made again."
        )


def _count_and_names(count: int, noun: str, names: Collection[str]) -> str:
    listed = ", ".join(names) + (", ..." if count > len(names) else "")
    return f"{count} {noun}{'s' * (count != 1)} ({listed})" if count else f"no {noun}"


@dataclass(frozen=True, slots=True)
class JournalIdentity:
    """Which marker a journal names, and whether the journal was made as a copy."""

    record: MarkerRecord | None
    copied: bool  # by SQLite's backup, which `shopfloor backup` and `.backup` both use

    @classmethod
    def of(cls, database: sqlite3.Connection) -> "JournalIdentity":
        """Read the identity of an open journal."""
        values = reading.read_meta(database).get(marker.KEY)
        return cls(values and MarkerRecord(*values), is_copy(database))

    @classmethod
    def of_main_file(cls, path: Path) -> "JournalIdentity | None":
        """Read the identity of the main file, without its log.

        Return None if the file is incomplete, which is normal after an interrupted checkpoint.
        """
        try:
            with access.main_file(path) as database:
                return cls.of(database)
        except reading.UNREADABLE:
            return None

    def replaces(self, own: Marker) -> bool:
        """Return whether this main file differs from the one of the marker's last checkpoint."""
        record = self.record or MarkerRecord()
        other = self.copied or record.id != own.id or record.commits < own.checkpointed
        return other and own.checkpointed > 0


def is_copy(database: sqlite3.Connection) -> bool:
    """Return whether SQLite's backup made this file, and no daemon has written to it since.

    A backup's schema version starts again at 1. Creating the tables makes it much higher.
    """
    return bool(database.execute("PRAGMA schema_version").fetchone()[0] == 1)


def examine(folder: Path, found: reading.Stored | None) -> RestoreCheck:
    """Check whether the journal is a restored copy. For a new journal, look for a rescued one."""
    if found is None:
        folder = folder.absolute()
        pattern = f"{glob.escape(folder.name)}{backups.RESCUED}*.db"
        backups_here = [*folder.parent.glob(pattern), *folder.glob(pattern)]
        return RestoreCheck(rescued=max(backups_here, key=lambda path: path.name, default=None))
    alive_s = Moment(*found.meta["alive"]).wall_s
    with reading.reading(folder) as database:
        identity, main = (
            JournalIdentity.of(database),
            JournalIdentity.of_main_file(folder / schema.FILE),
        )
        present = marker.find_all(folder)
        if identity.record is None:
            # A later release has run here since this journal was written.
            restored = any(
                candidate.commits and candidate.path.stat().st_mtime > alive_s
                for candidate in present
            )
            if not restored and not _looks_restored(folder, main, alive_s):
                return RestoreCheck()
        elif own := _own_marker(identity, main, present):
            return RestoreCheck(identity.record, own)
        else:
            restored = True
        still_open = "FROM orders WHERE ended IS NULL"
        (count,) = database.execute(f"SELECT count(*) {still_open}").fetchone()
        rows = database.execute(f"SELECT id {still_open} ORDER BY rowid LIMIT {NAMED_IN_ALARM}")
        names = tuple(repr(name) for (name,) in rows)
    return RestoreCheck(identity.record, None, restored, not restored, alive_s, count, names)


def _own_marker(
    identity: JournalIdentity, main: JournalIdentity | None, present: list[Marker]
) -> Marker | None:
    """Return the journal's marker, or None if something shows that the journal is a copy."""
    assert identity.record
    named = [candidate for candidate in present if candidate.id == identity.record.id]
    for candidate in named:
        if (
            identity.copied
            or candidate.commits > identity.record.commits
            or not candidate.is_original(identity.record)
        ):
            return None
        if main and main.replaces(candidate):
            return None
    return max(named, key=lambda candidate: candidate.commits, default=None)


def _looks_restored(folder: Path, main: JournalIdentity | None, alive_s: float) -> bool:
    """Judge by dates: release 0.1.0 creates the lock first, and writes no file after its stop."""
    lock = folder / schema.LOCK
    if lock.exists():
        created_s = (disk.birth_ns(lock) or lock.stat().st_mtime_ns) / 1e9
        if alive_s < created_s <= time.time():
            return True
    written_s = (folder / schema.FILE).stat().st_mtime
    return bool(main and main.copied and written_s > alive_s + CLOSING_S)


def set_stale_log_aside(folder: Path) -> None:
    """Move away a killed daemon's log, if a backup was copied over that daemon's journal.

    SQLite would mix the two without an error. The caller must hold the folder's lock.
    """
    path = folder / schema.FILE
    if not access.has_log(path) or not (main := JournalIdentity.of_main_file(path)):
        return
    outdated = [candidate for candidate in marker.find_all(folder) if main.replaces(candidate)]
    if not outdated:
        return
    try:
        with access.main_file(path) as database:
            reading.read_all(database, whole=True)
    except reading.UNREADABLE:
        return  # the main file needs its log
    try:
        with access.opened(path) as database:
            record = JournalIdentity.of(database).record
    except reading.UNREADABLE as error:
        stale = disk.diagnose(error, folder) is None
    else:
        # A log that came with the copy is older than the marker's last checkpoint.
        stale = record != main.record and any(
            record and record.id == candidate.id and record.commits >= candidate.checkpointed
            for candidate in outdated
        )
    if stale:
        backups.set_aside(backups.new_aside(folder), schema.log_of(path))
