"""Syncs files so that they survive a power cut, and finds the true cause of a disk error."""

import ctypes
import errno
import os
import resource
import struct
from pathlib import Path
from typing import NamedTuple

FREE_SPACE = "Free some disk space."

_AT_FDCWD, _STATX_BTIME, _BTIME_OFFSET = -100, 0x800, 80  # see statx(2)


class Problem(NamedTuple):
    """Why a file cannot be used. `cause` is a phrase, and `remedy` is a full sentence."""

    cause: str
    remedy: str
    lasting: bool = False  # another try cannot succeed until a person has changed something


def sync(path: Path) -> None:
    """Write a file, or the names in a folder, to the disk. Never use this on an open journal."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some network file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)


def birth_ns(path: Path) -> int | None:
    """Return the file's creation time, if known. A copy gets a new one, and `chown` keeps it."""
    statx, answer = getattr(ctypes.CDLL(None), "statx", None), ctypes.create_string_buffer(256)
    if statx is None or statx(_AT_FDCWD, os.fsencode(path), 0, _STATX_BTIME, answer):
        return None
    if not struct.unpack_from("I", answer)[0] & _STATX_BTIME:
        return None
    seconds, nanoseconds = struct.unpack_from("qI", answer, _BTIME_OFFSET)
    return int(seconds * 10**9 + nanoseconds) or None


def diagnose(error: Exception, folder: Path) -> Problem | None:
    """Return why a file in this folder cannot be used, or None if the file's content is bad.

    SQLite reports a full disk in several ways, such as "disk I/O error" and "unable to open
    database file", so the file system is asked too.
    """
    name, number = getattr(error, "sqlite_errorname", ""), getattr(error, "errno", None)
    message = getattr(error, "strerror", None) or str(error)
    failed = name.startswith("SQLITE_IOERR")
    denied = name.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_PERM"))
    if name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_PROTOCOL")):
        return Problem("another program has locked it", "Close that program.")
    read_only, no_blocks, no_inodes = _file_system(folder)
    if number == errno.EROFS or (read_only and (failed or denied)):
        return Problem("the file system is read-only", "Check the disk, and mount it again.", True)
    if name == "SQLITE_FULL" or number in (errno.ENOSPC, errno.EDQUOT):
        return Problem(_full(no_inodes), FREE_SPACE)
    if (failed and no_blocks) or (denied and (no_blocks or no_inodes) and _writable(folder)):
        return Problem(_full(no_inodes), FREE_SPACE)
    limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    if (failed or number == errno.EFBIG) and limit != resource.RLIM_INFINITY:
        return Problem(f"the disk is full for this process: `ulimit -f` is {limit} B", FREE_SPACE)
    if denied or isinstance(error, PermissionError):
        return Problem(
            message, "Run the command as the service's user, and check the permissions.", True
        )
    if failed or number == errno.EIO:
        return Problem(message, "Check the disk and its quota, and read the kernel's log.")
    if isinstance(error, OSError):
        return (
            Problem(message, "Check the folder.", True) if number else Problem(message, FREE_SPACE)
        )
    return None


def _full(no_inodes: bool) -> str:
    return "the disk is full: it has no free inode" if no_inodes else "the disk is full"


def _writable(folder: Path) -> bool:
    return os.access(folder, os.W_OK, effective_ids=True)


def _file_system(folder: Path) -> tuple[bool, bool, bool]:
    """Return whether the file system is read-only, has no free block, and has no free inode."""
    try:
        found = os.statvfs(folder)
    except OSError:
        return False, False, False
    no_blocks, no_inodes = (
        found.f_blocks and not found.f_bavail,
        found.f_files and not found.f_favail,
    )
    return bool(found.f_flag & os.ST_RDONLY), bool(no_blocks), bool(no_inodes)
