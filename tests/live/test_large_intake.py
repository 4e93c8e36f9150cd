"""Many orders at once must not keep the loop from polls and heartbeats for longer than need be."""

import asyncio
import gc

import pytest

from controller.errors import Refused, ShopfloorError
from controller.journal import journal
from controller.kernel.waits import waits
from controller.live import engine
from models.files import limits
from models.floor import places
from tests.support import invariants
from tests.support.invariants import query
from tests.support.rig import Rig, virtual
from tests.support.small_plants import LINE, loop_cell


def orders(count):
    return [(f"order {number}", "housing") for number in range(count)]


@pytest.fixture
def tiny_slices(monkeypatch):
    monkeypatch.setattr(engine, "JOBS_PER_STEP", 3)


def count(rig, table):
    return query(rig.folder, f"SELECT count(*) FROM {table}")[0][0]


async def kill_in_intake(folder, commits, given):
    """Return the rig, and whether the orders were acknowledged before the kill."""
    folder.mkdir(exist_ok=True)
    rig = await Rig(folder, LINE).started()
    await asyncio.sleep(1)
    store, stored = rig.executive.journal.store, []

    async def store_some(batch):
        if len(stored) == commits:
            rig.serving.cancel()
            await asyncio.Event().wait()
        stored.append(await store(batch))

    rig.executive.journal.store = store_some
    (answer,) = await asyncio.gather(rig.order(*given), return_exceptions=True)
    await rig.kill()
    assert isinstance(answer, list | ShopfloorError)
    return rig, isinstance(answer, list)


@pytest.mark.usefixtures("tiny_slices")
@virtual
async def test_a_kill_at_any_commit_leaves_all_of_the_orders_or_none(tmp_path):
    given = [*orders(7), {"id": "urgent", "part": "housing", "priority": 1}]
    found = []
    for commits in range(12):
        rig, acknowledged = await kill_in_intake(tmp_path / str(commits), commits, given)
        await rig.started()
        await asyncio.sleep(1)
        found.append(count(rig, "orders"))
        assert found[-1] in ((8,) if acknowledged else (0, 8))
        assert len(await rig.order(*given)) == 8 - found[-1]
        await rig.finish()
        assert [job for _, job in rig.ran("mill")] == [8, 1, 2, 3, 4, 5, 6, 7]
        assert query(rig.folder, "SELECT state, count(*) FROM orders GROUP BY 1") == [("done", 8)]
        invariants.check_replay(rig.folder)
    assert found == [0] * 3 + [8] * 9  # the third piece is the last


@pytest.mark.usefixtures("tiny_slices")
@virtual
async def test_a_repeat_straight_after_such_a_kill_changes_nothing(tmp_path):
    rig, _ = await kill_in_intake(tmp_path, 4, orders(8))
    assert 0 < count(rig, "order_ids") < 8
    await rig.started()
    assert len(rig.model.deferred_orders(rig.run)) == 8 - count(rig, "order_ids")
    assert await rig.order(*orders(8)) == []
    await rig.finish()
    assert len(rig.ran("mill")) == 8


@pytest.mark.usefixtures("tiny_slices")
@virtual
async def test_the_pieces_of_an_intake_that_was_cut_short_join_no_other(tmp_path):
    rig, _ = await kill_in_intake(tmp_path, 2, orders(8))
    await rig.started()
    await rig.order(("other", "housing"))
    await rig.finish()
    assert (query(rig.folder, "SELECT id FROM orders"), len(rig.ran("mill"))) == ([("other",)], 1)


@pytest.mark.usefixtures("tiny_slices")
@virtual
async def test_a_refusal_of_the_last_order_journals_no_piece(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "LIVE_JOBS", 20)
    rig = await Rig(tmp_path, LINE).started()
    for last, cause in ((("Z", "cover"), "cover"), (("Z", "housing", 13), "21 jobs")):
        with pytest.raises(Refused, match=cause):
            await rig.order(*orders(8), last)
    await rig.stop()
    assert [count(rig, table) for table in ("steps", "orders", "acts")] == [0, 0, 2]


@pytest.mark.usefixtures("tiny_slices")
@virtual
async def test_machines_get_their_commands_during_an_intake_and_a_cancel_waits(tmp_path):
    rig = await Rig(tmp_path, LINE).started()
    await rig.order(("old", "housing", 3))
    rig.commit_s = 1.0  # so that the slices take longer than the mill's tasks
    intake = asyncio.create_task(rig.order(*orders(45)))
    await rig.until(lambda: rig.run.state.sliced_work)
    await rig.act("hold")
    await rig.act("resume")
    await rig.until(lambda: len(rig.ran("mill")) == 3)
    assert not intake.done()
    await rig.act("cancel", order="order 44")
    await intake
    assert query(rig.folder, "SELECT id FROM orders WHERE state = 'cancelled'") == [("order 44",)]
    acts = query(rig.folder, "SELECT act, refusal FROM acts")
    assert acts == [(name, None) for name in ("orders", "orders", "hold", "resume", "cancel")]
    await rig.stop()


@pytest.mark.usefixtures("tiny_slices")
@virtual
async def test_a_rule_that_fails_in_a_slice_keeps_the_orders_for_the_corrected_plant(tmp_path):
    rig = await Rig(tmp_path, LINE).started()
    rules = rig.model.components.rules.static
    rules["mill"] = lambda job, run: 1 / (job.id - 7)
    assert len(await rig.order(*orders(8))) == 8
    assert "job 7" in rig.alarms("model error")[0].text
    with pytest.raises(Refused, match="still fails"):
        await rig.act("resume")
    with pytest.raises(ShopfloorError, match="correct the model"):
        await rig.order(*orders(8))
    await rig.stop()
    rig.edit(f"{LINE}\n# corrected")
    await rig.started()
    await rig.act("resume")
    await rig.finish()
    assert [job for _, job in rig.ran("mill")] == [1, 2, 3, 4, 5, 6, 7, 8]


@virtual
async def test_the_loop_turns_while_their_events_are_told_in_order(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "CALLS_AT_ONCE", 10)
    rig, told, told_by_next_turn = await Rig(tmp_path, LINE).started(), [], []

    def listen(event):
        if event.kind == "order":
            told.append(event.data["id"])
            if len(told) == 1:
                asyncio.get_running_loop().call_soon(lambda: told_by_next_turn.append(len(told)))

    rig.executive.history.listeners.append(listen)
    taken = await rig.order(*orders(50))
    assert told == taken
    assert told_by_next_turn[0] <= 10
    await rig.stop()


@virtual
async def test_the_collector_rests_during_a_turn_and_no_longer(tmp_path):
    rig, enabled = await Rig(tmp_path, LINE).started(), []
    rig.executive.turn(lambda: enabled.append(gc.isenabled()))
    await rig.stop()
    assert (enabled, gc.isenabled()) == ([False], True)


@virtual
async def test_the_status_walks_the_jobs_once_for_each_full_station(tmp_path, monkeypatch):
    rig = await Rig(tmp_path, loop_cell()).started()
    await rig.order(*orders(50))
    jobs = list(rig.run.state.jobs.values())
    assert len(rig.run.holds[places.PLACE]) > 40
    assert places.explain_waits(rig.run, jobs) == waits(rig.run, jobs)
    walked, occupants = [], places.occupants
    monkeypatch.setattr(
        places, "occupants", lambda floor, at: walked.append(at.name) or occupants(floor, at)
    )
    assert len(rig.status["floor"]["jobs"]) == 50
    assert walked == ["home"]
    await rig.stop()


@pytest.mark.usefixtures("tiny_slices")
@virtual
async def test_an_order_that_fails_the_rule_in_the_last_slice_can_be_cancelled(tmp_path):
    rig = await Rig(tmp_path, f'{LINE}[control]\ndispatch = "least-setup"').started()
    rig.model.components.rules.dynamic["mill"] = lambda jobs, run: [1 / (j.id != 7) for j in jobs]
    await rig.order(*orders(8))
    assert rig.alarms("model error")
    await rig.act("cancel", order="order 6")
    await rig.act("resume")
    await rig.finish()
    assert [job for _, job in rig.ran("mill")] == [1, 2, 3, 4, 5, 6, 8]
