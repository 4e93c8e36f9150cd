"""The marker file, which shows whether a journal is the one that last ran in its folder.

The file is named `witness-ID-COUNT`. Each commit stores in the journal the marker's id and a count
of commits. When the commit is on disk, the marker gets the same count. So the marker is never ahead
of its journal, however the daemon ends, and it needs no sync. The journal is a copy if:

| The marker                       | Because                                                |
|----------------------------------|--------------------------------------------------------|
| is missing                       | the journal was put into another folder                |
| was created at another time      | the whole folder was copied                            |
| has a higher count               | an older journal was put over the newer one            |

The count in the file's name changes at most once a second. A tool that overwrites the whole folder
in place must therefore leave the newer name there, or create the older one again.
"""

import os
import re
import secrets
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from controller.journal import disk

KEY = "witness"  # in the table `meta`
RENAME_S = 1.0

_NAME = re.compile(r"witness-([0-9a-f]{16})-([0-9]{1,20})")


@dataclass(frozen=True, slots=True)
class MarkerRecord:
    """What a journal stores about its marker file. In a backup, it is empty."""

    id: str = ""
    inode: int = 0
    birth_ns: int | None = None
    commits: int = 0

    def next(self) -> "MarkerRecord":
        """Return the record for the next commit."""
        return replace(self, commits=self.commits + 1)


@dataclass(slots=True)
class Marker:
    """A marker file, with the counts that it holds."""

    path: Path
    id: str
    commits: int = 0
    checkpointed: int = 0  # the journal's main file, without its log, has at least these commits
    _renamed_at_s: float = field(default=-RENAME_S, init=False)

    def is_original(self, record: MarkerRecord) -> bool:
        """Return whether this is the file that the record names, and not a copy of it.

        Some file systems number their inodes again at each mount, so the creation time is
        preferred.
        """
        if record.birth_ns and (birth_ns := disk.birth_ns(self.path)):
            return birth_ns == record.birth_ns
        return self.path.stat().st_ino == record.inode

    def write(self, *, rename: bool = False) -> None:
        """Write the counts to the file, and from time to time to its name.

        A marker that is behind raises no false alarm, so only a missing file is an error.
        """
        text = f"{self.id} {self.commits:20} {self.checkpointed:20}\n"
        try:
            descriptor = os.open(self.path, os.O_WRONLY)
            try:
                os.write(descriptor, text.encode())
            finally:
                os.close(descriptor)
        except FileNotFoundError:
            raise
        except OSError:
            pass
        if rename or time.monotonic() - self._renamed_at_s >= RENAME_S:
            self._renamed_at_s = time.monotonic()
            with suppress(OSError):
                self.path = self.path.rename(_path(self.path.parent, self.id, self.commits))

    def remove_others(self) -> None:
        """Delete all other marker files in the folder."""
        with suppress(OSError):
            for other in find_all(self.path.parent):
                if other.path != self.path:
                    other.path.unlink()


def create(folder: Path) -> tuple[Marker, MarkerRecord]:
    """Create a marker file, and sync it, so that it is on disk before a journal names it."""
    name = secrets.token_hex(8)
    path = _path(folder, name, 0)
    path.touch(0o640, exist_ok=False)
    try:
        disk.sync(path)
        disk.sync(folder)
    except OSError:
        path.unlink()
        raise
    return Marker(path, name), MarkerRecord(name, path.stat().st_ino, disk.birth_ns(path))


def find_all(folder: Path) -> list[Marker]:
    """Read all marker files in a folder."""
    found = []
    for name in filter(None, map(_NAME.fullmatch, os.listdir(folder))):
        marker = Marker(folder / name[0], name[1], int(name[2]))
        with suppress(OSError, ValueError), marker.path.open("rb") as file:
            owner, commits, checkpointed = file.read(100).split()  # a power cut may leave anything
            if owner == marker.id.encode():
                marker.commits = max(marker.commits, int(commits))
                marker.checkpointed = int(checkpointed)
        found.append(marker)
    return found


def _path(folder: Path, name: str, commits: int) -> Path:
    return folder / f"witness-{name}-{commits}"
