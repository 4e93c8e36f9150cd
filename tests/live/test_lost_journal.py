"""The journal's files are deleted, replaced or used by others while the controller runs."""

import asyncio
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from controller.errors import ShopfloorError
from controller.journal import backups, journal, writer
from tests.live.test_restored import by_sqlite, kill, shell, start
from tests.support.invariants import query
from tests.support.rig import Rig, virtual
from tests.support.small_plants import LINE


def outside(state, sql):
    """In another process, since SQLite's locks do not work between two users in one."""
    code = "import sqlite3, sys; db = sqlite3.connect(sys.argv[1]); db.executescript(sys.argv[2])"
    subprocess.run(
        [sys.executable, "-c", f"{code}; db.close()", state / "journal.db", sql], check=True
    )


def swapped_for_a_copy(state):
    old = state.rename(state.with_name("old"))
    shell("cp", "-a", old, state)


def a_log_from_before(state):
    shell("cp", state.parent / "earlier-wal", state / "journal.db-wal")


def over_the_file(source):
    return lambda state: shell("cp", state.parent / source, state / "journal.db")


def deleted(name):
    return lambda state: (state / name).unlink()


MISHAPS = {
    "folder deleted": (shutil.rmtree, "the state folder .* was deleted or moved"),
    "folder moved": (lambda state: state.rename(state.with_name("old")), "deleted or moved"),
    "folder replaced": (swapped_for_a_copy, "was replaced"),
    "journal deleted": (deleted("journal.db"), "journal.db was deleted"),
    "log deleted": (deleted("journal.db-wal"), "journal.db-wal was deleted"),
    "index deleted": (deleted("journal.db-shm"), "journal.db-shm was deleted"),
    "lock deleted": (deleted("lock"), "lock was deleted"),
    "backup copied over": (over_the_file("journal.db"), "was overwritten"),
    "text copied over": (over_the_file("text"), "was overwritten"),
    "log copied over": (a_log_from_before, "was overwritten"),
    "log emptied": (lambda state: (state / "journal.db-wal").write_bytes(b""), "was overwritten"),
}


async def working_cell(tmp_path):
    """At 5 s, job 1 is in the mill."""
    rig = Rig(tmp_path / "state", LINE)
    await start(rig)
    by_sqlite(rig.folder, tmp_path)
    shutil.copy(rig.folder / "journal.db-wal", tmp_path / "earlier-wal")
    (tmp_path / "text").write_text("id,part\n" * 99_999)
    await rig.order(("A", "housing", 2))
    await asyncio.sleep(4)
    return rig


@pytest.mark.parametrize("mishap", MISHAPS)
@virtual
async def test_the_very_next_action_is_refused_and_no_command_leaves(tmp_path, mishap):
    rig, (happen, cause) = await working_cell(tmp_path), MISHAPS[mishap]
    happen(rig.folder)
    with pytest.raises(ShopfloorError, match=cause):
        await rig.act("drain")
    with pytest.raises(ShopfloorError, match=f"{cause}.*shopfloor restore"):
        await rig.order(("B", "housing"))
    with pytest.raises(ShopfloorError, match=cause):
        await rig.act("abort", task=1)
    await asyncio.sleep(400)
    (alarm,) = rig.alarms()
    assert (alarm.kind, "shopfloor restore" in alarm.remedy) == ("journal", True)
    assert (rig.status["state"], rig.ran()) == ("held", [("mill.1", 1)])
    await rig.stop()


@virtual
async def test_an_idle_cell_notices_before_its_next_commit(tmp_path):
    rig = Rig(tmp_path / "state", LINE)
    await start(rig)
    durable = rig.executive.journal.durable
    shutil.rmtree(rig.folder)
    await asyncio.sleep(3)
    assert [alarm.kind for alarm in rig.alarms()] == ["journal"]
    assert rig.executive.journal.durable == durable
    await rig.stop()
    assert not rig.folder.exists()


@virtual
async def test_a_deletion_in_the_middle_of_a_commit_is_not_acknowledged(tmp_path, monkeypatch):
    rig, execute = await working_cell(tmp_path), writer._execute
    monkeypatch.setattr(writer, "_execute", lambda *a: (shutil.rmtree(rig.folder), execute(*a)))
    with pytest.raises(ShopfloorError, match="deleted"):
        await rig.order(("B", "housing"))
    await rig.stop()


@virtual
async def test_what_was_acknowledged_is_rescued_from_a_deleted_folder(tmp_path):
    rig = await working_cell(tmp_path)
    shutil.rmtree(rig.folder)
    await asyncio.sleep(3)
    (rescued,) = tmp_path.glob("state-rescued-*.db")
    assert str(rescued) in rig.alarms()[0].text
    await rig.stop()
    rig.folder.mkdir()
    backups.restore(rescued, rig.folder, rig.folder.stat())
    await start(rig)
    await rig.act("resume")
    await rig.finish()
    assert rig.ran("mill") == [("mill.1", 1), ("mill.1", 2)]


@virtual
async def test_a_deleted_log_loses_nothing(tmp_path):
    rig = await working_cell(tmp_path)
    for name in ("journal.db-wal", "journal.db-shm"):
        (rig.folder / name).unlink()
    await asyncio.sleep(3)
    await kill(rig)
    await rig.start().finish()
    assert (rig.ran("mill"), rig.alarms()) == ([("mill.1", 1), ("mill.1", 2)], [])


@virtual
async def test_the_old_controller_leaves_a_backup_that_was_copied_in_as_it_is(tmp_path):
    rig = await working_cell(tmp_path)
    over_the_file("journal.db")(rig.folder)
    await rig.stop()
    assert (rig.folder / "journal.db").read_bytes() == (tmp_path / "journal.db").read_bytes()


@virtual
async def test_the_old_controller_leaves_a_new_ones_journal_alone(tmp_path):
    old = await working_cell(tmp_path)
    shutil.rmtree(old.folder)
    new = Rig(old.folder, LINE)
    await start(new)
    await new.order(("B", "housing"))
    await old.stop()
    await new.finish()
    assert query(new.folder, "SELECT id, state FROM orders") == [("B", "done")]


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT * FROM orders",
        "PRAGMA wal_checkpoint(TRUNCATE)",
        "CREATE INDEX mine ON jobs (part)",
        "VACUUM; PRAGMA wal_checkpoint(TRUNCATE)",
    ],
)
@virtual
async def test_another_sqlite_program_loses_nothing(tmp_path, sql):
    rig = await working_cell(tmp_path)
    for name in ("journal.db", "journal.db-shm"):
        (rig.folder / name).read_bytes()  # as a user's driver may; this drops SQLite's locks
    outside(rig.folder, sql)
    await rig.order(("B", "housing"))
    await kill(rig)
    await rig.start().finish()
    assert query(rig.folder, "SELECT id, state FROM orders") == [("A", "done"), ("B", "done")]
    assert (len(rig.cell.tasks), rig.alarms()) == (6, [])


@virtual
async def test_a_long_read_holds_nothing_up(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "CHECKPOINT_PAGES", 10)
    rig = await working_cell(tmp_path)
    with closing(sqlite3.connect(rig.folder / "journal.db", isolation_level=None)) as reader:
        reader.execute("BEGIN")
        assert reader.execute("SELECT count(*) FROM orders").fetchone() == (1,)
        await rig.order(("B", "housing", 3))
        await asyncio.sleep(100)
        assert (len(rig.cell.tasks), rig.alarms()) == (10, [])
        await kill(rig)
    await start(rig)
    assert (rig.alarms(), rig.status["state"]) == ([], "running")
    await rig.stop()


@virtual
async def test_a_write_lock_is_named_and_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "BUSY_S", 0)
    monkeypatch.setattr(journal, "RETRY_S", 5)
    rig = await working_cell(tmp_path)
    with closing(sqlite3.connect(rig.folder / "journal.db", isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        await asyncio.sleep(30)
        (alarm,) = rig.alarms()
        assert "another program has locked it" in alarm.text
        assert alarm.remedy.startswith("Close that program")
    await rig.finish()
    assert (len(rig.cell.tasks), rig.alarms()) == (4, [])


@virtual
async def test_the_journal_may_be_a_link_to_another_disk(tmp_path):
    rig = await working_cell(tmp_path)
    await rig.stop()
    link = rig.folder / "journal.db"
    link.symlink_to(link.rename(tmp_path / "elsewhere.db"))
    await start(rig)
    assert rig.alarms() == []
    await rig.finish()
    assert len(rig.cell.tasks) == 4
