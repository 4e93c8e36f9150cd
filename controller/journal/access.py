"""Opens a journal for reading, for any user and on any disk.

SQLite reads a database in WAL mode through two more files, `-wal` and `-shm`, and creates them if
they are missing. A member of the service's group cannot create them, nobody can on a full disk,
and files that another user created would lock the service out. In these cases the journal is
read *unshared*: without those files, and so without SQLite's locks. Two things replace the locks:

- The reader holds a shared `flock` on the folder. A daemon that starts meanwhile only appends to
  the log, and leaves the main file alone, until `has_readers` is false.
- At the end the reader checks that nothing else has changed the files.

Only SQLite may open a journal's files. When a process closes any descriptor of a file, it loses
all its POSIX locks on that file, and those of SQLite too.
"""

import fcntl
import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from controller.errors import ShopfloorError
from controller.journal.schema import index_of, log_of

_NO_SHARED_FILES = ("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_IOERR", "SQLITE_FULL")


@contextmanager
def opened(path: Path, *, unshared: bool = False) -> Iterator[sqlite3.Connection]:
    """Yield a read-only connection in a transaction. Use `unshared` if no daemon has the file."""
    path = path.resolve()
    with ExitStack() as stack:
        with suppress(OSError):
            stack.enter_context(_locked(path.parent, fcntl.LOCK_SH))
        owner = not unshared and path.stat().st_uid == os.geteuid()
        database = None
        if owner or (log_of(path).exists() and index_of(path).exists()):
            try:
                database = _begin(path)
            except sqlite3.OperationalError as error:
                if not error.sqlite_errorname.startswith(_NO_SHARED_FILES):
                    raise
        yield stack.enter_context(closing(database) if database else _unshared(path))


def main_file(path: Path) -> closing[sqlite3.Connection]:
    """Open the main file without its log. It is complete only after a complete checkpoint."""
    return closing(_begin(path.resolve(), "immutable=1"))


def has_log(path: Path) -> bool:
    """Return whether the journal has a write-ahead log that is not empty."""
    found = stamp(log_of(path))
    return found is not None and found[1] > 0


def has_readers(folder: Path) -> bool:
    """Return whether a reader holds the shared lock on the folder."""
    try:
        with _locked(folder, fcntl.LOCK_EX):
            return False
    except OSError as error:
        return isinstance(error, BlockingIOError)


def stamp(path: Path) -> tuple[int, int, int] | None:
    """Return the file's inode, size and time of the last write, or None if it is missing."""
    try:
        found = path.stat()
    except FileNotFoundError:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns


@contextmanager
def _unshared(path: Path) -> Iterator[sqlite3.Connection]:
    logged = has_log(path)
    files = [path, log_of(path)] if logged else [path]
    before = [stamp(file) for file in files]
    try:
        # In exclusive mode SQLite keeps the log's index in memory, and this VFS takes no lock.
        query = "vfs=unix-none" if logged else "immutable=1"
        with closing(_begin(path, query, exclusive=logged)) as database:
            yield database
    finally:
        if [stamp(file) for file in files] != before:
            raise ShopfloorError(f"{path} was changed while it was read. Try again.") from None


def _begin(path: Path, query: str = "", *, exclusive: bool = False) -> sqlite3.Connection:
    database = sqlite3.connect(f"{path.as_uri()}?mode=ro&{query}", uri=True, isolation_level=None)
    try:
        if exclusive:
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
        database.execute("BEGIN")
        database.execute("PRAGMA schema_version").fetchone()  # the first read opens the files
    except BaseException:
        database.close()
        raise
    return database


@contextmanager
def _locked(folder: Path, how: int) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(descriptor, how | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)
