"""The journal's log moves into the main file between two commits, while no command waits."""

import shutil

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
