"""State folders: where they are, and taking one for a run."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from controller.errors import Refused
from controller.journal import backups, hold_mark, restore_detection, schema
from controller.journal.journal import lock, unusable
from controller.live import watchdog
from shopfloor.config.paths import DRY_RUN, Mode

SOCKET = "operator.sock"
_MARK = "erased-by-each-dry-run"
_OWN = ("witness-", "replaced-")  # the starts of names
_JOURNAL = (f"{schema.FILE}-wal", f"{schema.FILE}-shm", schema.FILE)


@contextmanager
def claimed(folder: Path, mode: Mode) -> Iterator[None]:
    """Keep other daemons out. A dry run erases the last one's journal, and nothing else."""
    with explained(folder):
        if mode == "dry-run":
            folder.parent.mkdir(mode=0o750, parents=True, exist_ok=True)
    with lock(folder):
        with explained(folder):
            if mode == "dry-run":
                _start_afresh(folder)
            elif (folder / _MARK).exists():
                raise Refused(f"{folder} belongs to a dry run; set `state` to another folder")
            backups.finish_restore(folder)
            restore_detection.set_stale_log_aside(folder)
            _make_private(folder)
        yield


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise unusable(folder, error) from None


def _start_afresh(folder: Path) -> None:
    if not (folder / _MARK).exists() and (folder / schema.FILE).exists():
        raise Refused(
            f"{folder} holds a journal that no dry run made, and it was left as it is; move it"
            " away, or set `state` to another folder"
        )
    (folder / _MARK).touch()
    for name in (*_JOURNAL, hold_mark.HELD, watchdog.CRASH_FILE):
        (folder / name).unlink(missing_ok=True)


def _make_private(folder: Path) -> None:
    """A folder that also holds other things, such as ".", is not ours to close."""
    found = folder.stat()
    ours = {
        schema.LOCK,
        SOCKET,
        DRY_RUN,
        _MARK,
        hold_mark.SPARE,
        hold_mark.HELD,
        watchdog.CRASH_FILE,
        *_JOURNAL,
    }
    if found.st_mode & stat.S_IRWXO and not found.st_mode & stat.S_ISVTX:
        mine = found.st_uid == os.geteuid()
        if mine and all(name in ours or name.startswith(_OWN) for name in os.listdir(folder)):
            folder.chmod(stat.S_IMODE(found.st_mode) & ~stat.S_IRWXO)


@contextmanager
def socket_address(folder: Path) -> Iterator[str]:
    """The socket's name. An address holds 108 bytes, so a long one goes through a descriptor."""
    if len(os.fsencode(folder / SOCKET)) < 100 or not hasattr(os, "O_PATH"):
        yield str(folder / SOCKET)
        return
    descriptor = os.open(folder, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{descriptor}/{SOCKET}"
    finally:
        os.close(descriptor)
