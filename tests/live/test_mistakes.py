"""No mistake in a user's model may stop the journal, spoil it, or become a restart loop."""

import asyncio
import builtins

import pytest

from controller.errors import Refused
from tests.support.invariants import query
from tests.support.rig import Rig, virtual

PRESS = """
import builtins, enum, sys
from shopfloor import Create, Model, Pending
class Own(Model):
    def settle(self, run):
        {rule}
model = Own("press")
model.flow(
    Create(every=20, first=0, limit=3),
    Pending("press", "process", takes=5, label="first"),
    lambda part, run: {step},
    Pending("press", {op}, takes=5, label="second"),
)
"""
JOB = "'job', part='lid', order=None, state='done', start=0"


def press(step="None", op="'process'", rule="pass"):
    return PRESS.format(step=step, op=op, rule=rule)


@pytest.mark.parametrize(
    ("note", "jobs"),
    [
        ("'order', colour='red'", 0),
        ("'trace'", 0),
        (f"{JOB}, job=None", 0),
        (f"{JOB}, job=float('nan')", 0),
        (f"{JOB}, job=2**70", 0),
        (f"{JOB}, job=[1]", 0),
        (f"{JOB}, job=chr(0xD800)", 0),
        (f"{JOB}, job=part.id", 3),
    ],
)
@virtual
async def test_a_note_that_fits_no_table_is_left_out(tmp_path, note, jobs):
    rig = await Rig(tmp_path, press(step=f"run.note({note})"), "python").started()
    await asyncio.sleep(60)
    assert (len(rig.ran()), rig.alarms(), rig.serving.done()) == (6, [], False)
    await rig.stop()
    assert query(tmp_path, "SELECT count(*) FROM jobs") == [(jobs,)]


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        ({"op": "lambda part, run: None"}, "not None"),
        ({"op": "lambda part, run: enum.Enum('Op', 'CUT').CUT"}, "Op.CUT"),
        ({"step": "sys.exit(1)"}, "SystemExit"),
        ({"rule": "run.now > 1 and run.signal('typo')"}, "no Hold 'typo'"),
    ],
)
@virtual
async def test_it_holds_the_cell_and_a_corrected_model_carries_on(tmp_path, mistake, cause):
    rig = Rig(tmp_path, press(), "python")
    rig.edit(press(**mistake))
    if "rule" in mistake:  # a rule is asked after an input such as this
        await rig.started()
        await asyncio.sleep(2)
        await rig.act("abort", task=1)
    else:
        await rig.started()
    await asyncio.sleep(10)
    assert [(alarm.kind, cause in alarm.text) for alarm in rig.alarms()] == [("model error", True)]
    await rig.kill()
    rig.edit(press())
    await rig.started()
    await rig.act("resume")
    for task in rig.stopped_tasks():
        await rig.act("resolve", task=task.command.task, how="done")
    await rig.finish()
    assert sorted(job for _, job in rig.ran()) == [1, 1, 2, 2, 3, 3]


@virtual
async def test_a_run_that_could_not_be_rebuilt_after_an_error_is_never_saved(tmp_path, monkeypatch):
    """The model reads something outside the run, which then changes and makes it fail."""
    monkeypatch.setattr(builtins, "gauge", 1, raising=False)
    rig = await Rig(tmp_path, press(step="1 / builtins.gauge and None"), "python").started()
    await asyncio.sleep(22)
    builtins.gauge = 0
    await rig.until(rig.alarms)
    assert {alarm.kind for alarm in rig.alarms()} == {"model error", "replay differs"}
    with pytest.raises(Refused, match="the replay differs"):
        await rig.act("resume")
    await rig.stop()
    builtins.gauge = 1
    await rig.started()
    await rig.act("resume")
    assert rig.alarms() == []
    await rig.finish()
    assert sorted(job for _, job in rig.ran()) == [1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize("kept", ["{1}", "10**5000"])
@virtual
async def test_a_run_that_cannot_be_saved_goes_on_and_refuses_an_edit(tmp_path, kept):
    text = press(step=f"part.attrs.update(kept={kept})")
    rig = await Rig(tmp_path, text, "python").started()
    await asyncio.sleep(7)
    await rig.stop()
    assert [alarm.kind for alarm in rig.alarms()] == ["snapshot"]
    rig.edit(press())
    with pytest.raises(Refused, match="Put the old model and version back"):
        rig.start()
    rig.edit(text)
    await rig.start().finish()
    assert (len(rig.ran()), rig.alarms()) == (6, [])


@pytest.mark.parametrize("start", ["1 / 0", "run.state['kept'] = {1}"])
@virtual
async def test_a_model_that_cannot_start_is_refused(tmp_path, start):
    """Exit code 2, which systemd does not restart."""
    rig = Rig(tmp_path, press(), "python")
    rig.edit(press(rule=start).replace("def settle", "def start"))
    with pytest.raises(Refused, match="The model cannot start"):
        rig.start()
