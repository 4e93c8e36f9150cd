"""Notices when the files that the daemon writes are no longer the journal in its folder.

A file that is deleted or replaced stays open, and SQLite continues to commit to it without an
error. So the names are looked up around each commit, and regularly between commits.
"""

import fcntl
import os
import struct
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from controller.journal import schema

# The bytes that each SQLite connection locks, to tell others that it has the database open.
_DATABASE_IN_USE = 0x4000_0002, 510
_INDEX_IN_USE = 128, 1
# The log's index has the number of pages in the log at this place, in the computer's byte order.
_LOGGED_AT, _LOGGED = 16, struct.Struct("=I")
_MAGIC = b"SQLite format 3\0"


class Lost(Exception):
    """The journal's files are gone. A restart would not find anything that is committed later."""


class Overwritten(Lost):
    """The open files hold something else, so nothing can be read from them or written to them."""


class FileMonitor:
    """Checks that the journal's names still lead to the files that this process has open.

    It calls `verify` when another program has written to a file, and `verify` may raise
    `Overwritten`. A checkpoint or an index that another SQLite program makes is such a write, and
    is harmless.
    """

    def __init__(self, folder: Path, verify: Callable[[], None]) -> None:
        self._folder, self._verify = folder, verify
        self._journal = folder / schema.FILE
        # SQLite keeps these two beside the file that a symbolic link points to.
        real = self._journal.resolve() if self._journal.is_symlink() else self._journal
        self._log, self._index = schema.log_of(real), schema.index_of(real)
        self._seen: dict[Path, os.stat_result] = {}
        self._descriptors: list[int] = []
        self.main_written = True  # set whenever the main file changes
        for path in (self._journal, folder / schema.LOCK):
            with suppress(OSError):
                self._seen[path] = path.stat()

    def lock_files(self) -> None:
        """Repeat SQLite's locks on the files. Call this when SQLite has opened them.

        Closing another descriptor of a file does not drop this kind of lock. Without it, any code
        in this process that opens the journal as a file would let the next outside reader delete
        the log.
        """
        for path in (self._journal, self._log, self._index):
            self._seen.setdefault(path, path.stat())
        for path, span in ((self._journal, _DATABASE_IN_USE), (self._index, _INDEX_IN_USE)):
            self._descriptors.append(os.open(path, os.O_RDONLY))
            _lock(self._descriptors[-1], fcntl.F_RDLCK, *span)

    def allow_cleanup(self) -> None:
        """Release the locks, so that closing the journal moves its log into the main file."""
        for descriptor in self._descriptors:
            _lock(descriptor, fcntl.F_UNLCK, 0, 0)

    def close(self) -> None:
        """Close the monitor's descriptors. SQLite must have closed the files first."""
        while self._descriptors:
            os.close(self._descriptors.pop())

    def check(self, *, wrote: bool = False) -> None:
        """Raise `Lost` if a file is gone or replaced. `wrote` says that we have just committed."""
        now = {path: self._look_up(path) for path in self._seen}
        written = {path for path in now if _written(now[path]) != _written(self._seen[path])}
        self.main_written |= self._journal in written
        if self._journal in written or (self._log in written and not wrote):
            if self._descriptors and os.pread(self._descriptors[0], len(_MAGIC), 0) != _MAGIC:
                raise Overwritten(f"{self._journal} was overwritten")
            self._verify()
        self._seen = now

    def logged_pages(self) -> int:
        """Return the number of pages in the log, or 0 if that is not known."""
        with suppress(OSError, IndexError, struct.error):
            return int(_LOGGED.unpack(os.pread(self._descriptors[-1], _LOGGED.size, _LOGGED_AT))[0])
        return 0

    def shrunk(self) -> bool:
        """Return whether the main file has become smaller since the last check."""
        return self._look_up(self._journal).st_size < self._seen[self._journal].st_size

    def in_place(self) -> bool:
        """Return whether the main file is untouched, and no other daemon can have taken it."""
        try:
            for path in self._seen.keys() - {self._log, self._index}:
                if _written(self._look_up(path)) != _written(self._seen[path]):
                    return False
        except Lost:
            return False
        return True

    def _look_up(self, path: Path) -> os.stat_result:
        try:
            found = os.stat(path)
        except (FileNotFoundError, NotADirectoryError):
            gone = path if os.path.isdir(self._folder) else f"the state folder {self._folder}"
            raise Lost(f"{gone} was deleted or moved") from None
        except OSError as error:
            raise Lost(f"{path} cannot be reached ({error.strerror})") from None
        if not os.path.samestat(found, self._seen[path]):
            raise Lost(f"{path} was replaced")
        return found


def _written(found: os.stat_result) -> tuple[int, int]:
    return found.st_size, found.st_mtime_ns


def _lock(descriptor: int, kind: int, start: int, length: int) -> None:
    if hasattr(fcntl, "F_OFD_SETLK"):  # Linux
        with suppress(OSError):
            request = struct.pack("hhqqi4x", kind, os.SEEK_SET, start, length, 0)
            fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, request)
