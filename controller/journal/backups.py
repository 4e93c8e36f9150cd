"""Makes a backup of a journal, and restores a backup.

A restore first builds the new journal in a folder `replaced-DATE`, inside the state folder. The
rename that calls it `incoming.db` decides the restore: before it nothing has changed, and after
it `finish_restore` completes the work, in this process or in the next one that takes the folder.
"""

import os
import shutil
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import astuple
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.journal import disk, marker, reading, schema

ASIDE = "replaced-"  # starts the name of a folder with files that a restore has replaced
RESCUED = "-rescued-"  # is in the name of the backup that a daemon makes of a deleted journal
PAGES_AT_ONCE = 4096
_INCOMING = "incoming.db"


@contextmanager
def drafted(target: Path) -> Iterator[Path]:
    """Yield a temporary path for `copy`, and rename it to `target` when the copy is on disk."""
    with TemporaryDirectory(prefix=".shopfloor-", dir=target.parent) as scratch:
        draft = Path(scratch, schema.FILE)
        yield draft
        draft.rename(target)
    disk.sync(target.parent)


def copy(journal: sqlite3.Connection, draft: Path, check: Callable[[], None] | None = None) -> None:
    """Copy the journal into one file on disk, and mark that file as a backup.

    `check` is called from time to time, and may raise an exception to cancel the copy.
    """
    with closing(sqlite3.connect(draft, isolation_level=None)) as database:
        journal.backup(database, pages=PAGES_AT_ONCE, progress=lambda *_: check and check())
        database.execute(schema.PUT, reading.meta_row(marker.KEY, astuple(marker.MarkerRecord())))
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # closing would hide a failure
    draft.chmod(0o640)
    disk.sync(draft)


def new_aside(folder: Path) -> Path:
    """Create a folder for files that are replaced, with the same owner as the state folder."""
    stem = f"{ASIDE}{time.strftime('%Y%m%d-%H%M%S')}"
    names = (folder / (f"{stem}-{number}" if number > 1 else stem) for number in count(1))
    aside = next(name for name in names if not os.path.lexists(name))
    aside.mkdir(0o750)
    hand_over(aside, folder.stat())
    disk.sync(folder)
    return aside


def hand_over(path: Path, owner: os.stat_result) -> None:
    """Give a file that root has created to the service's user."""
    if os.geteuid() == 0:
        with suppress(PermissionError):  # a file system without owners
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)


def restore(
    source: Path, folder: Path, owner: os.stat_result
) -> tuple[reading.Stored, Path | None]:
    """Replace the folder's journal with a backup. The caller must hold the folder's lock.

    Return what the backup holds, and the folder in which the old journal is kept.
    """
    aside = new_aside(folder)
    draft = aside / "draft.db"
    try:
        with reading.reading_file(source, backup=True) as journal:
            found = reading.read_all(journal, whole=True)
            try:
                copy(journal, draft)
            except (OSError, sqlite3.OperationalError) as error:
                raise reading.explained(error, folder / schema.FILE, "written") from None
        hand_over(draft, owner)
        disk.sync(draft)
    except BaseException:
        shutil.rmtree(aside, ignore_errors=True)
        raise
    draft.rename(aside / _INCOMING)
    finish_restore(folder)
    return found, aside if aside.exists() else None


def finish_restore(folder: Path) -> None:
    """Complete a restore that was decided. It may be interrupted and repeated at any point."""
    path = folder / schema.FILE
    for incoming in sorted(folder.glob(f"{ASIDE}*/{_INCOMING}")):
        aside = incoming.parent
        disk.sync(aside)
        if os.path.lexists(path) and os.path.lexists(aside / path.name):
            aside = new_aside(folder)  # an earlier release has made a new journal meanwhile
        set_aside(aside, path, schema.log_of(path), Path(f"{path}-journal"))
        incoming.rename(path)
        disk.sync(folder)
        disk.sync(incoming.parent)
        with suppress(OSError):
            incoming.parent.rmdir()  # if there was no journal to keep


def set_aside(aside: Path, *files: Path) -> None:
    """Move the journal's files into the folder `aside`, and delete the log's index."""
    for file in filter(os.path.lexists, files):
        file.rename(aside / file.name)
    schema.index_of(aside.parent / schema.FILE).unlink(missing_ok=True)
    disk.sync(aside)
    disk.sync(aside.parent)
