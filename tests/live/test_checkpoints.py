"""The journal's log moves into the main file between two commits, while no command waits."""

import asyncio
import errno
import shutil

import pytest

from controller.journal import writer
from tests.support.invariants import query
from tests.support.rig import Rig, virtual

PLANT = 'time_unit = "s"\nstations.mill = {}\nparts.pin.route = [{ station = "mill", time = 0.1 }]'


@virtual
async def test_no_commit_of_the_controller_makes_a_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "CHECKPOINT_PAGES", 200)
    monkeypatch.setattr(writer, "TIDY_PAGES", 100)
    state, commit, touched = tmp_path / "state", writer.Writer.commit, []

    def files():
        """The main file, and the header of the log, which changes when the log begins again."""
        return (state / "journal.db").read_bytes(), (state / "journal.db-wal").read_bytes()[:32]

    def watched(self, batch):
        before = files()
        commit(self, batch)
        touched.append(bool(batch) and files() != before)

    state.mkdir()
    rig = await Rig(state, PLANT).started()
    await rig.order(("A", "pin", 40))
    await rig.until(rig.ran)
    monkeypatch.setattr(writer.Writer, "commit", watched)
    await rig.until(lambda: len(rig.ran()) == 40, every_s=0.01)
    assert len(touched) > 30
    assert not any(touched)
    shutil.copy(state / "journal.db", tmp_path)  # without its log, which holds under ten tasks
    assert query(tmp_path, "SELECT count(*) FROM tasks")[0][0] > 30
    monkeypatch.undo()
    await rig.kill()
    await rig.start().finish()
    assert (len(rig.ran()), rig.alarms()) == (40, [])


async def untidy(folder, monkeypatch):
    """Return a running controller whose journal is due for `tidy` after each commit."""
    rig = await Rig(folder, PLANT).started()
    monkeypatch.setattr(writer, "TIDY_PAGES", 0)
    return rig, rig.executive.journal


@virtual
async def test_a_disk_that_hangs_in_a_checkpoint_holds_the_cell(tmp_path, monkeypatch):
    rig, journal = await untidy(tmp_path, monkeypatch)
    on_thread, hangs_s = journal._on_thread, [600]

    async def slow(work):
        if work == journal.files.tidy and hangs_s:
            await asyncio.sleep(hangs_s.pop())
        return await on_thread(work)

    journal._on_thread = slow
    journal.put("note", 1)
    await asyncio.sleep(601)
    assert (rig.status["state"], [*rig.executive.alarms.listed]) == ("held", [("outage", "cell")])
    await rig.kill()


@virtual
async def test_a_commit_that_already_waits_goes_before_the_checkpoint(tmp_path, monkeypatch):
    rig, journal = await untidy(tmp_path, monkeypatch)
    waiting = []
    journal.files.tidy = lambda: waiting.append(journal.added - journal.durable)
    journal.put("note", 1)
    journal.then(lambda: journal.put("note", 2))
    await asyncio.sleep(0.1)
    assert set(waiting) == {0}
    await rig.kill()


@pytest.mark.parametrize("step", ["_checkpoint", "commit"])
@virtual
async def test_a_failure_at_either_step_of_tidy_loses_nothing(tmp_path, monkeypatch, step):
    rig, journal = await untidy(tmp_path, monkeypatch)
    real, failed = getattr(journal.files, step), []

    def fail(*arguments):
        if step == "commit" and arguments[0]:
            return real(*arguments)
        if step == "_checkpoint":
            real(*arguments)
        failed.append(step)
        raise OSError(errno.ENOSPC, "No space left on device")

    setattr(journal.files, step, fail)
    await rig.order(("A", "pin", 4))
    await rig.until(lambda: len(rig.ran()) == 2, every_s=0.01)
    await rig.kill()
    await rig.start().finish()
    assert failed
    assert (len(rig.ran()), rig.alarms()) == (4, [])
