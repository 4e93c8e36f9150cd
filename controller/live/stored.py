"""Reading a journal without changing it, so that a refusal leaves it as it was."""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controller.errors import BadInput
from controller.live import schema
from controller.live.records import DeviceRecord, Snapshot, StepRecord, checksum

CHECKED_WHOLE_BYTES = 4 * 2**20  # of a larger one, only what recovery reads: restarts stay quick


class Damaged(Exception):
    pass


@dataclass(frozen=True, slots=True)
class Stretch:
    """A snapshot, and the steps from it to the next."""

    snapshot: Snapshot
    steps: list[StepRecord]


@dataclass(frozen=True, slots=True)
class Stored:
    """All that a restart needs."""

    stretch: Stretch
    meta: dict[str, Any]
    devices: dict[str, DeviceRecord]
    alarms: list[tuple[Any, ...]]  # the rows of those that are still listed


@contextmanager
def reading(folder: Path) -> Iterator[sqlite3.Connection]:
    """One consistent, read-only view of the journal, even while a daemon writes to it."""
    path = folder / schema.FILE
    try:
        if not path.exists():
            raise BadInput(
                f"{folder} holds no journal; run the cell in this mode first, or check `state` in"
                " the config"
            )
        with path.open("rb"):  # for a plain error where SQLite's would be vague
            pass
        uri = f"{path.resolve().as_uri()}?mode=ro"
        with closing(sqlite3.connect(uri, uri=True, isolation_level=None)) as database:
            database.execute("BEGIN")
            _check_format(database, path)
            yield database
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}; run this as the service's user") from None
    except (Damaged, sqlite3.DatabaseError, zlib.error, UnicodeError) as error:
        if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CANTOPEN", "SQLITE_READO")):
            raise BadInput(f"{path}: {error}; run this as the service's user") from None
        raise BadInput(
            f"{path} is damaged ({error}), and was left as it is. Restore a backup, or move the"
            " folder away and clear the floor by hand to start afresh"
        ) from None


def _check_format(database: sqlite3.Connection, path: Path) -> None:
    (application,), (version,) = (
        database.execute(f"PRAGMA {name}").fetchone() for name in ("application_id", "user_version")
    )
    if application != schema.APPLICATION_ID or version < 1:
        raise Damaged("it is not a Shopfloor journal")
    if version > schema.FORMAT:
        raise BadInput(
            f"{path} has format {version}, from a newer Shopfloor; this one reads up to"
            f" {schema.FORMAT}. Upgrade Shopfloor, or restore the backup from before the upgrade"
        )


def load(folder: Path) -> Stored | None:
    """What the last daemon left, if there was one."""
    path = folder / schema.FILE
    if not path.exists():
        return None
    with reading(folder) as database:
        small = path.stat().st_size <= CHECKED_WHOLE_BYTES
        for scope in [""] if small else [f"({table})" for table in schema.RECOVERY_TABLES]:
            if (verdict := database.execute(f"PRAGMA quick_check{scope}").fetchone()[0]) != "ok":
                raise Damaged(verdict.strip().splitlines()[-1])
        meta = read_meta(database)
        devices = {
            resource: DeviceRecord(resource, handshake, json.loads(memory), task, started)
            for resource, handshake, memory, task, started in _checked(database, "devices")
        }
        (newest,) = database.execute("SELECT max(id) FROM snapshots").fetchone()
        last = stretch(database, newest, meta["step"])
        alarms = database.execute("SELECT * FROM alarms WHERE ended IS NULL ORDER BY id").fetchall()
        return Stored(last, meta, devices, alarms)


def read_meta(database: sqlite3.Connection) -> dict[str, Any]:
    meta = {key: json.loads(value) for key, value in _checked(database, "meta")}
    if "step" not in meta:
        raise Damaged("its last step is not recorded")
    return meta


def stretches(database: sqlite3.Connection) -> Iterator[Stretch]:
    """All the recovery data that is kept, oldest first."""
    starts = database.execute("SELECT id, step FROM snapshots ORDER BY id").fetchall()
    ends = [step for _, step in starts[1:]] + [read_meta(database)["step"]]
    for (snapshot, _), end in zip(starts, ends, strict=True):
        yield stretch(database, snapshot, end)


def stretch(database: sqlite3.Connection, snapshot_id: int | None, last_step: int) -> Stretch:
    row = database.execute("SELECT * FROM snapshots WHERE id = ?", [snapshot_id]).fetchone()
    if row is None or not all(isinstance(blob, bytes) for blob in row[-2:]):
        raise Damaged("a snapshot is missing")
    snapshot = Snapshot.read(*row[1:])
    between = "WHERE step > ? AND step <= ? ORDER BY step"
    rows = _checked(database, f"steps {between}", snapshot.step, last_step)
    steps = [StepRecord.read(*row) for row in rows]
    if len(steps) != last_step - snapshot.step:
        raise Damaged(f"steps are missing between {snapshot.step} and {last_step}")
    return Stretch(snapshot, steps)


def _checked(database: sqlite3.Connection, source: str, *values: int) -> Iterator[list[Any]]:
    for *row, written in database.execute(f"SELECT * FROM {source}", values):
        if any(isinstance(value, bytes) for value in row) or checksum(*row) != written:
            raise Damaged(f"a row of {source.split()[0]} fails its checksum")
        yield row
