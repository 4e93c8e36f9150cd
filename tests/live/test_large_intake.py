"""Many orders at once must not keep the loop from polls and heartbeats for longer than need be."""

import asyncio
import gc

from controller.kernel.waits import waits
from controller.live import journal
from models.floor import places
from tests.support.rig import Rig, virtual
from tests.support.small_plants import LINE, loop_cell


def orders(count):
    return [(f"order {number}", "housing") for number in range(count)]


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
    assert places.explained(rig.run, jobs) == waits(rig.run, jobs)
    walked, occupants = [], places.occupants
    monkeypatch.setattr(
        places, "occupants", lambda floor, at: walked.append(at.name) or occupants(floor, at)
    )
    assert len(rig.status["floor"]["jobs"]) == 50
    assert walked == ["home"]
    await rig.stop()
