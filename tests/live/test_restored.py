"""A journal that was put back starts held, however it got there. No other journal does."""

import asyncio
import os
import shutil
import sqlite3
import subprocess
import time
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.journal import backups, journal, marker, reading, restore_detection
from shopfloor.daemon.folders import claimed
from tests.support.rig import Rig, virtual
from tests.support.small_plants import LINE


def shell(*words):
    subprocess.run([*map(str, words)], check=True)


def by_command(state, kept):
    with reading.reading(state) as database:
        backups.copy(database, kept / "journal.db")


def by_sqlite(state, kept):
    with reading.reading(state) as database, closing(sqlite3.connect(kept / "journal.db")) as copy:
        database.backup(copy)


def by_vacuum(state, kept):
    with closing(sqlite3.connect(state / "journal.db")) as database:
        database.execute("VACUUM INTO ?", [str(kept / "journal.db")])


def whole_folder(state, kept):
    shell("cp", "-a", f"{state}/.", kept)


def into_a_new_folder(kept, state):
    shutil.rmtree(state)
    state.mkdir()
    shutil.copy(kept / "journal.db", state)


def over_the_file(kept, state):
    shutil.copyfile(kept / "journal.db", state / "journal.db")


def as_a_new_file(kept, state):
    (kept / "journal.db").rename(state / "journal.db")


def with_restore(kept, state):
    backups.restore(kept / "journal.db", state, state.stat())


def as_a_new_folder(kept, state):
    shutil.rmtree(state)
    shell("cp", "-a", kept, state)


def over_the_folder(kept, state):
    shell("cp", "-a", f"{kept}/.", state)


def as_a_mirror(kept, state):
    """What `rsync -a --inplace --delete` does."""
    for name in set(os.listdir(state)) - set(os.listdir(kept)):
        (state / name).unlink()
    over_the_folder(kept, state)


async def start(rig):
    with claimed(rig.folder, "control"):
        await rig.started()
    await asyncio.sleep(1)


async def kill(rig):
    """As a real kill does, this leaves the log. Closing the journal would move it into the file."""
    rig.executive.journal.files._monitor.allow_cleanup = lambda: None
    await rig.kill()


async def cell_with_orders(tmp_path):
    """Timed stations, since a PLC's own counters would give the restore away."""
    rig = Rig(tmp_path / "state", LINE)
    rig.timed |= {"mill", "bench"}
    await start(rig)
    await rig.order(("A", "housing", 3), *((f"later {n}", "housing", 1, 1e5) for n in range(6)))
    return rig


def ended_tasks(rig):
    return sum(event.kind == "task" for event in rig.events)


WAYS = [
    (take, put)
    for take in (by_command, by_sqlite, by_vacuum)
    for put in (into_a_new_folder, over_the_file, as_a_new_file, with_restore)
] + [(whole_folder, put) for put in (as_a_new_folder, over_the_folder, as_a_mirror, with_restore)]


@pytest.mark.parametrize("killed", [False, True], ids=["stopped", "killed"])
@pytest.mark.parametrize(("take", "put"), WAYS)
@virtual
async def test_a_restored_journal_is_held_until_resume(tmp_path, take, put, killed):
    rig, kept = await cell_with_orders(tmp_path), tmp_path / "kept"
    kept.mkdir()
    take(rig.folder, kept)
    await asyncio.sleep(12)
    await rig.stop()
    await start(rig)
    await asyncio.sleep(50)
    await (kill(rig) if killed else rig.stop())
    assert (rig.folder / "journal.db-wal").exists() == killed
    put(kept, rig.folder)

    for _ in range(2):
        rig.events.clear()
        await start(rig)
        await asyncio.sleep(50)
        (alarm,) = rig.alarms()
        assert (alarm.kind, rig.status["state"]) == ("restored", "held")
        assert "is a restored backup or copy, from 2027-01-1" in alarm.text
        assert "7 open orders ('A', 'later 0', 'later 1', 'later 2', 'later 3', ...)" in alarm.text
        assert "1 task (task 1 on mill.1)" in alarm.text
        assert [task["state"] for task in rig.status["tasks"]] == ["unsent", "unsent"]
        await kill(rig)
    await start(rig)
    await rig.act("resume")
    await kill(rig)
    await start(rig)
    assert (rig.alarms(), rig.status["state"]) == ([], "running")
    assert len(marker.find_all(rig.folder)) == 1
    await rig.stop()


@virtual
async def test_a_stale_log_is_kept_aside(tmp_path):
    rig = await cell_with_orders(tmp_path)
    by_sqlite(rig.folder, tmp_path)
    await rig.order(("B", "housing"))
    await kill(rig)
    log = (rig.folder / "journal.db-wal").read_bytes()
    over_the_file(tmp_path, rig.folder)
    await start(rig)
    assert "7 open orders" in rig.alarms("restored")[0].text
    assert [path.read_bytes() for path in rig.folder.glob("replaced-*/*")] == [log]
    await rig.stop()


def owner_and_mode_set_again(state):
    shell("chmod", "-R", "g-r", state)
    shell("chown", "-R", "12345" if os.geteuid() == 0 else os.geteuid(), state)


def touched(state):
    shell("touch", *state.iterdir())


def maintained(state):
    with closing(sqlite3.connect(state / "journal.db")) as database:
        database.executescript("CREATE INDEX mine ON jobs (part); VACUUM;")


def marker_never_written(state):
    (own,) = marker.find_all(state)
    own.path.rename(state / f"witness-{own.id}-0").write_bytes(b"")


def marker_holds_another_files_data(state):
    marker.find_all(state)[0].path.write_bytes(b"0123456789abcdef 99999 99999")


def index_is_missing(state):
    (state / "journal.db-shm").unlink(missing_ok=True)


def moved_away_and_back(state):
    state.rename(state.with_name("away")).rename(state)


@pytest.mark.parametrize("killed", [False, True], ids=["stopped", "killed"])
@pytest.mark.parametrize(
    "change",
    [
        owner_and_mode_set_again,
        touched,
        maintained,
        marker_never_written,
        marker_holds_another_files_data,
        index_is_missing,
        moved_away_and_back,
    ],
)
@virtual
async def test_the_journal_that_ran_here_raises_no_alarm(tmp_path, change, killed):
    rig = await cell_with_orders(tmp_path)
    await (kill(rig) if killed else rig.stop())
    change(rig.folder)
    await start(rig)
    assert (rig.alarms(), rig.status["state"]) == ([], "running")
    assert await rig.order(("A", "housing", 3)) == []
    await rig.stop()


# Journals of release 0.1.0, which name no marker


async def stopped_by_the_first_release(tmp_path):
    rig = Rig(tmp_path / "state", LINE)
    journal.lock(rig.folder).close()
    rig.clock.wall_s = time.time  # since files have real dates
    await start(rig)
    await rig.order(("A", "housing", 1, 1e5))
    await rig.stop()
    with closing(sqlite3.connect(rig.folder / "journal.db")) as database, database:
        database.execute("DELETE FROM meta WHERE key = 'witness'")
    marker.find_all(rig.folder)[0].path.unlink()
    return rig


@virtual
async def test_an_upgrade_in_place_raises_no_alarm(tmp_path):
    rig = await stopped_by_the_first_release(tmp_path)
    owner_and_mode_set_again(rig.folder)
    for _ in range(2):
        await start(rig)
        assert (rig.alarms(), rig.status["state"]) == ([], "running")
        await kill(rig)


@pytest.mark.parametrize(
    ("take", "put"),
    [(by_sqlite, into_a_new_folder), (by_sqlite, over_the_file), (whole_folder, as_a_new_folder)],
)
@virtual
async def test_a_copy_of_a_journal_without_a_marker_is_suspected(tmp_path, take, put):
    rig, kept = await stopped_by_the_first_release(tmp_path), tmp_path / "kept"
    kept.mkdir()
    take(rig.folder, kept)
    time.sleep(0.05 + restore_detection.CLOSING_S * (put is over_the_file))
    put(kept, rig.folder)
    await start(rig)
    (alarm,) = rig.alarms()
    assert (alarm.kind, rig.status["state"]) == ("outage", "held")
    assert "may be a restored backup" in alarm.text
    assert "1 open order ('A')" in alarm.text
    await rig.stop()


@given(st.binary(max_size=200) | st.text("0123456789 -_e\n").map(lambda text: text.encode()))
def test_a_damaged_marker_is_read_by_its_name(tmp_path_factory, data):
    folder = tmp_path_factory.mktemp("witness")
    (folder / f"witness-{'a' * 16}-7").write_bytes(data)
    assert [(one.commits, one.checkpointed) for one in marker.find_all(folder)] == [(7, 0)]
