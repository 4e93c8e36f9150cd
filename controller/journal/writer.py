"""Commits to the journal's files, on the journal's own thread.

Around each commit, the `FileMonitor` checks that the files are still in place. After each commit,
the marker file gets the new count of commits, so that a later start can detect a restored copy.
"""

import sqlite3
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import astuple
from itertools import groupby
from pathlib import Path
from typing import Any

from controller.journal import access, backups, disk, marker, reading, schema
from controller.journal.file_monitor import FileMonitor, Lost, Overwritten
from controller.journal.marker import Marker, MarkerRecord
from controller.journal.restore_detection import JournalIdentity, RestoreCheck, is_copy

Values = Sequence[object] | Callable[[], Sequence[object]]  # a function is called off the loop
Statement = tuple[str, Values]

FAILURES = (sqlite3.Error, OSError)  # that may be temporary
BUSY_S = 1.0  # how long a commit waits for another program's lock, before it counts as failed
CHECKPOINT_PAGES = 1000  # SQLite's default. At this length of the log, a commit makes a checkpoint.
TIDY_PAGES = 900  # before that, `tidy` makes it between two commits

# Any change of the schema removes the sign by which `is_copy` recognizes a backup.
_UNMARK: list[Statement] = [("CREATE VIEW unmark AS SELECT 1", ()), ("DROP VIEW unmark", ())]


class Writer:
    """Owns the connection that writes. Nothing is written before the first commit.

    All methods except `continue_from` run on one thread.
    """

    def __init__(self, folder: Path) -> None:
        self.giving_up = threading.Event()  # ends a rescue
        self._folder, self._path = folder, folder / schema.FILE
        self._monitor = FileMonitor(folder, self._verify)
        self._database: sqlite3.Connection | None = None
        self._marker: Marker | None = None
        self._record: MarkerRecord | None = None  # the one in the journal
        self._new_record: MarkerRecord | None = (
            None  # of a marker that the journal does not name yet
        )
        self._may_checkpoint = False
        self._upgraded = False
        self.is_untidy = False  # the last commit has made the log long enough for `tidy`

    def continue_from(self, check: RestoreCheck) -> None:
        """Use the marker file that the check at the start has found."""
        self._marker, self._record = check.marker_file, check.record

    def commit(self, batch: list[Statement]) -> None:
        """Write the statements in one transaction, and sync it to the disk.

        After one of `FAILURES`, the batch is not in the journal. After `Lost`, it may be.
        """
        self.check()
        if self._marker is None:
            self._marker, self._new_record = marker.create(self._folder)
        record = self._new_record or self._record
        assert record
        record = record.next()
        batch = [*batch, (schema.PUT, reading.meta_row(marker.KEY, astuple(record)))]
        if self._database or self._path.exists():
            database = self._connected()
            if not self._upgraded:
                batch = [*((sql, ()) for sql in schema.upgrades(database)), *batch]
            _execute(database, batch + _UNMARK if self._new_record and is_copy(database) else batch)
        else:
            self._create(batch)
        self._record, self._upgraded = record, True
        with suppress(*FAILURES):  # the next commit meets them again, before it writes
            self._after_commit(self._marker, record)

    def tidy(self) -> None:
        """Move the log into the main file, so that no commit has to while a command waits for it.

        The first commit after that begins a new log, which takes one more sync. So an empty commit
        follows. After a failure, the next commit meets the same cause and reports it.
        """
        with suppress(Lost, *FAILURES):
            self.check()
            if self._marker and self._checkpoint(self._connected(), self._marker):
                self.commit([])
        self.is_untidy = False

    def check(self) -> None:
        """Raise `Lost` if the journal's files were deleted or replaced."""
        self._monitor.check()

    def _after_commit(self, own: Marker, record: MarkerRecord) -> None:
        database = self._connected()
        self._monitor.check(wrote=True)
        if self._new_record:
            self._new_record = None
            own.remove_others()
        own.commits = record.commits
        self.is_untidy = self._may_checkpoint and self._monitor.logged_pages() >= TIDY_PAGES
        if self._may_checkpoint and self._monitor.main_written:
            with suppress(*FAILURES):
                self._checkpoint(database, own)
        try:
            own.write()
        except FileNotFoundError:
            self._marker = None

    def _checkpoint(self, database: sqlite3.Connection, own: Marker) -> bool:
        """Make a checkpoint, unless SQLite has just done so. Record and return if it is whole."""
        busy, logged, moved = database.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
        if busy or logged != moved:
            return False
        self._monitor.check(wrote=True)
        own.checkpointed, self._monitor.main_written = own.commits, False
        return True

    def _connected(self) -> sqlite3.Connection:
        if self._database is None:
            database = connect(self._path)
            try:
                database.execute("PRAGMA journal_mode = WAL")  # a copy may have lost it
                database.execute("PRAGMA wal_autocheckpoint = 0")
                database.execute("PRAGMA schema_version").fetchone()
                self._monitor.lock_files()
            except BaseException:
                database.close()
                raise
            self._database = database
        if not self._may_checkpoint and not access.has_readers(self._folder):
            self._database.execute(f"PRAGMA wal_autocheckpoint = {CHECKPOINT_PAGES}")
            self._may_checkpoint = True
        return self._database

    def _verify(self) -> None:
        """Raise `Overwritten` if the files, read through a new connection, hold another journal."""
        main = JournalIdentity.of_main_file(self._path)
        try:
            with access.opened(self._path) as database:
                same = JournalIdentity.of(database).record == self._record
        except reading.UNREADABLE as error:
            cut_short = getattr(error, "sqlite_errorname", "") == "SQLITE_IOERR_SHORT_READ"
            if isinstance(error, FAILURES) and disk.diagnose(error, self._folder) and not cut_short:
                raise
            same = False
        replaced = self._marker and main.replaces(self._marker) if main else self._monitor.shrunk()
        if replaced or not same:
            raise Overwritten(f"{self._path} was overwritten")

    def rescue(self, lost: Lost) -> Path | None:
        """Copy the lost journal from its open files, and return the path of that backup."""
        if self._database is None or isinstance(lost, Overwritten):
            return None
        if self._monitor.in_place():
            with suppress(*FAILURES):
                self._database.execute("PRAGMA wal_checkpoint(FULL)")
        folder = self._folder.absolute()
        name = f"{folder.name}{backups.RESCUED}{time.strftime('%Y%m%d-%H%M%S')}.db"
        # Beside the folder if possible, since the folder may be in the middle of its deletion.
        for target in (folder.parent / name, folder / name):
            with suppress(*FAILURES):
                with backups.drafted(target) as draft:
                    backups.copy(self._database, draft, self._raise_if_giving_up)
                return target
        return None

    def _raise_if_giving_up(self) -> None:
        if self.giving_up.is_set():
            raise InterruptedError

    def close(self) -> None:
        """Close the files. SQLite cleans up by name, and must not touch another journal's."""
        if self._database:
            with suppress(Lost, *FAILURES):
                self.check()
                if self._marker:
                    self._marker.write(rename=True)
                self._connected()
                if self._may_checkpoint:
                    self._monitor.allow_cleanup()
            self._database.close()
            self._database = None
        self._monitor.close()

    def _create(self, batch: list[Statement]) -> None:
        """Create the journal under another name first, so that it never exists half made."""
        draft = Path(f"{self._path}.new")
        for leftover in ("-wal", "-shm", ".new", ".new-journal", ".new-wal", ".new-shm"):
            Path(f"{self._path}{leftover}").unlink(missing_ok=True)
        with closing(connect(draft, "rwc")) as database:
            database.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
            database.execute(f"PRAGMA user_version = {schema.FORMAT}")
            database.executescript(f"BEGIN; {schema.TABLES} COMMIT;")
            _execute(database, batch)
            database.execute("PRAGMA journal_mode = WAL")
        draft.rename(self._path)
        disk.sync(self._folder)


def connect(path: Path, mode: str = "rw") -> sqlite3.Connection:
    """Open a journal so that each commit is synced to the disk."""
    uri = f"{path.resolve().as_uri()}?mode={mode}"
    database = sqlite3.connect(uri, BUSY_S, uri=True, isolation_level=None, check_same_thread=False)
    try:
        database.execute("PRAGMA synchronous = FULL")
        database.execute("PRAGMA journal_size_limit = 8388608")
    except BaseException:
        database.close()
        raise
    return database


def _execute(database: sqlite3.Connection, batch: list[Statement]) -> None:
    def values(statement: Statement) -> Any:
        return statement[1]() if callable(statement[1]) else statement[1]

    database.execute("BEGIN IMMEDIATE")
    with database:  # commits, or rolls back
        for sql, statements in groupby(batch, key=lambda statement: statement[0]):
            database.executemany(sql, map(values, statements))
