"""A small file beside the journal, which shows whether the journal is the one that last ran here.

Each commit records in the journal which witness is its own, and counts itself. After the commit
is on disk, the witness gets the same count. So the witness is never ahead of its journal, however
the daemon ends, and it needs no sync. The journal is a copy if:

| The witness                      | Because                                                |
|----------------------------------|--------------------------------------------------------|
| is missing                       | the journal was put into another folder                |
| was created at another time      | the whole folder was copied                            |
| has a higher count               | an older journal was put over the newer one            |

The count is in the file's name too, which changes at most once a second. A tool that overwrites
the whole folder in place must therefore leave the newer name there, or create the older one anew.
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
    """What a journal says of its witness. A backup names none."""

    id: str = ""
    inode: int = 0
    birth_ns: int | None = None
    commits: int = 0

    def next(self) -> "MarkerRecord":
        return replace(self, commits=self.commits + 1)


@dataclass(slots=True)
class Marker:
    path: Path
    id: str
    commits: int = 0
    checkpointed: int = 0  # the journal's main file, without its log, has at least these commits
    _renamed_at_s: float = field(default=-RENAME_S, init=False)

    def original(self, record: MarkerRecord) -> bool:
        """Some file systems number their inodes anew at each mount, so the birth comes first."""
        if record.birth_ns and (birth_ns := disk.birth_ns(self.path)):
            return birth_ns == record.birth_ns
        return self.path.stat().st_ino == record.inode

    def write(self, *, rename: bool = False) -> None:
        """A witness that falls behind raises no false alarm, so only a missing one is an error."""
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
        with suppress(OSError):
            for other in find_all(self.path.parent):
                if other.path != self.path:
                    other.path.unlink()


def create(folder: Path) -> tuple[Marker, MarkerRecord]:
    """The new witness is on disk before a journal can name it."""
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
    found = []
    for name in filter(None, map(_NAME.fullmatch, os.listdir(folder))):
        marker_file = Marker(folder / name[0], name[1], int(name[2]))
        with suppress(OSError, ValueError), marker_file.path.open("rb") as file:
            owner, commits, checkpointed = file.read(100).split()  # a power cut may leave anything
            if owner == marker_file.id.encode():
                marker_file.commits = max(marker_file.commits, int(commits))
                marker_file.checkpointed = int(checkpointed)
        found.append(marker_file)
    return found


def _path(folder: Path, name: str, commits: int) -> Path:
    return folder / f"witness-{name}-{commits}"
