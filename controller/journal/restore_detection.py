"""Whether a journal is the one that last ran in its folder, or a copy that was put back.

A copy does not know what the machines have made since it was taken, so its cell starts held.
`witness.py` has the main test. A journal of release 0.1.0 names no witness, so for that one there
are only signs.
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

NAMED = 5  # orders, and tasks, in the alarm
CLOSING_S = 1.0  # from a daemon's last commit to its last write


@dataclass(frozen=True, slots=True)
class RestoreCheck:
    record: MarkerRecord | None = None
    marker_file: Marker | None = None  # None if the journal needs a new one
    restored: bool = False
    suspected: bool = False  # it may be restored
    alive_s: float = 0.0  # the date of its last commit
    open_orders: int = 0
    first_orders: tuple[str, ...] = ()
    rescued: Path | None = None  # for a new journal: a backup of one that was deleted here

    def warning(self, tasks: Collection[Task]) -> str:
        commands = (task.command for task in islice(tasks, NAMED))
        names = [f"task {command.task} on {command.resource}" for command in commands]
        return (
            f"the journal {'is' if self.restored else 'may be'} a restored backup or copy, from"
            f" {date_text(self.alive_s)}. What was made after that time may be made twice:"
            f" {_some(self.open_orders, 'open order', self.first_orders)} and"
            f" {_some(len(tasks), 'task', names)}. Orders that came after that time are missing,"
            " and are made again if they are sent again, also by `--orders`"
        )


def _some(count: int, noun: str, names: Collection[str]) -> str:
    listed = ", ".join(names) + (", ..." if count > len(names) else "")
    return f"{count} {noun}{'s' * (count != 1)} ({listed})" if count else f"no {noun}"


@dataclass(frozen=True, slots=True)
class View:
    """What a journal says of itself, or what its main file says without the log."""

    record: MarkerRecord | None
    copied: bool  # by SQLite's backup, which `shopfloor backup` and `.backup` both use

    @classmethod
    def of(cls, database: sqlite3.Connection) -> "View":
        values = reading.read_meta(database).get(marker.KEY)
        return cls(values and MarkerRecord(*values), is_copy(database))

    @classmethod
    def of_main_file(cls, path: Path) -> "View | None":
        """None if it is not whole, which is normal after a checkpoint that was cut short."""
        try:
            with access.main_file(path) as database:
                return cls.of(database)
        except reading.UNREADABLE:
            return None

    def replaces(self, own: Marker) -> bool:
        """Whether this main file is not the one that the witness's last checkpoint wrote."""
        record = self.record or MarkerRecord()
        other = self.copied or record.id != own.id or record.commits < own.checkpointed
        return other and own.checkpointed > 0


def is_copy(database: sqlite3.Connection) -> bool:
    """A backup's schema version starts again at 1. Creating the tables takes it far higher."""
    return bool(database.execute("PRAGMA schema_version").fetchone()[0] == 1)


def examine(folder: Path, found: reading.Stored | None) -> RestoreCheck:
    if found is None:
        folder = folder.absolute()
        pattern = f"{glob.escape(folder.name)}-rescued-*.db"
        backups_here = [*folder.parent.glob(pattern), *folder.glob(pattern)]
        return RestoreCheck(rescued=max(backups_here, key=lambda path: path.name, default=None))
    alive_s = Moment(*found.meta["alive"]).wall_s
    with reading.reading(folder) as database:
        view, main = View.of(database), View.of_main_file(folder / schema.FILE)
        present = marker.find_all(folder)
        if view.record is None:
            # A later release has run here since this journal was written.
            restored = any(one.commits and one.path.stat().st_mtime > alive_s for one in present)
            if not restored and not _looks_restored(folder, main, alive_s):
                return RestoreCheck()
        elif own := _own_marker(view, main, present):
            return RestoreCheck(view.record, own)
        else:
            restored = True
        still_open = "FROM orders WHERE ended IS NULL"
        (count,) = database.execute(f"SELECT count(*) {still_open}").fetchone()
        rows = database.execute(f"SELECT id {still_open} ORDER BY rowid LIMIT {NAMED}")
        names = tuple(repr(name) for (name,) in rows)
    return RestoreCheck(view.record, None, restored, not restored, alive_s, count, names)


def _own_marker(view: View, main: View | None, present: list[Marker]) -> Marker | None:
    """The journal's witness, unless something shows that the journal is a copy."""
    assert view.record
    named = [one for one in present if one.id == view.record.id]
    for one in named:
        if view.copied or one.commits > view.record.commits or not one.original(view.record):
            return None
        if main and main.replaces(one):
            return None
    return max(named, key=lambda one: one.commits, default=None)


def _looks_restored(folder: Path, main: View | None, alive_s: float) -> bool:
    """Release 0.1.0 creates the lock before the journal, and writes no file after its stop."""
    lock = folder / schema.LOCK
    if lock.exists():
        created_s = (disk.birth_ns(lock) or lock.stat().st_mtime_ns) / 1e9
        if alive_s < created_s <= time.time():
            return True
    written_s = (folder / schema.FILE).stat().st_mtime
    return bool(main and main.copied and written_s > alive_s + CLOSING_S)


def set_stale_log_aside(folder: Path) -> None:
    """A backup that was copied over a killed daemon's journal has that daemon's log beside it.

    SQLite would mix the two without an error. Hold the folder's lock.
    """
    path = folder / schema.FILE
    if not access.has_log(path) or not (main := View.of_main_file(path)):
        return
    suspects = [one for one in marker.find_all(folder) if main.replaces(one)]
    if not suspects:
        return
    try:
        with access.main_file(path) as database:
            reading.read_all(database, whole=True)
    except reading.UNREADABLE:
        return  # the main file needs its log
    try:
        with access.opened(path) as database:
            record = View.of(database).record
    except reading.UNREADABLE as error:
        stale = disk.diagnose(error, folder) is None
    else:
        # A log that came with the copy is older than the witness's last checkpoint.
        stale = record != main.record and any(
            record and record.id == one.id and record.commits >= one.checkpointed
            for one in suspects
        )
    if stale:
        backups.set_aside(backups.new_aside(folder), schema.log_of(path))
