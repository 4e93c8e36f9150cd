"""A few of the seeded trials of fleets, and the cases that the trials have found."""

import asyncio

import pytest

from models.transport.layout import schedule
from tests.support.fleet_rig import AISLE, FleetRig
from tests.support.fleet_trials import fleet_trial
from tests.support.rig import virtual
from tests.support.trials import in_scratch_folder


@pytest.mark.parametrize("seed", range(8))
def test_a_fleet_finishes_its_jobs_despite_faults(seed):
    assert in_scratch_folder(fleet_trial, seed)["picks"] >= 2


def test_a_trial_fails_if_nodes_are_released_out_of_turn(monkeypatch):
    monkeypatch.setattr(schedule, "ahead_of", lambda schedule, visit: None)
    with pytest.raises(AssertionError, match="would cause a collision"):  # noqa: PT012
        for seed in range(12):
            in_scratch_folder(fleet_trial, seed)


@virtual
async def test_a_vehicle_that_restarts_at_its_charger_is_told_to_charge_again(tmp_path):
    battery = "battery = { runs_for = 900, charges_in = 100, start = 20, enough = 40 }"
    text = AISLE.replace("vehicles = 2", f'vehicles = 1\nchargers = ["mill"]\n{battery}')
    rig = await FleetRig(tmp_path, text).started()
    await rig.order(("A", "housing"))
    await asyncio.sleep(5)
    assert rig.cell.fleet[1].body.is_charging
    rig.cell.fleet[1].warm_restart()
    async with asyncio.timeout(60):
        await rig.finish()
    assert (rig.cell.left, rig.cell.violations) == ([1], [])


@virtual
async def test_no_vehicle_moves_before_each_assumed_start_is_confirmed(tmp_path):
    rig = FleetRig(tmp_path, AISLE.replace('start = ["mill", "siding"]', ""))
    rig.start_elsewhere(["store", "middle"])
    rig.cell.fleet[2].freeze()
    await (await rig.started()).order(("A", "housing"))
    await asyncio.sleep(5)
    assert (rig.cell.referee.edges_driven, rig.cell.violations) == (0, [])
    rig.cell.fleet[2].freeze(False)
    await rig.finish()
    assert (rig.cell.left, rig.cell.violations) == ([1], [])


@virtual
async def test_a_state_from_before_locate_does_not_end_the_next_move(tmp_path):
    text = AISLE.replace("vehicles = 2", "vehicles = 1")
    rig = await FleetRig(tmp_path, text).started()
    await rig.order(("A", "housing"))
    emulated, vehicle = rig.cell.fleet[1], rig.run.state.vehicles[0]
    await asyncio.sleep(3)  # half way from the middle to the store
    await rig.act("abort", task=vehicle.wait.command.task)
    await rig.until(rig.stopped_tasks)
    emulated.freeze()
    emulated.put("mill")
    await rig.act("locate", vehicle="vehicle.1", at="mill")
    await asyncio.sleep(1)
    assert vehicle.path == ["mill", "middle", "store"]
    emulated.freeze(False)
    await rig.finish()
    assert (rig.cell.left, rig.cell.violations) == ([1], [])


@virtual
async def test_a_pause_that_arrives_after_the_end_of_the_hold_is_ended(tmp_path):
    text = AISLE.replace("vehicles = 2", "vehicles = 1")
    rig = await FleetRig(tmp_path, text, {"pause_on_hold": True}).started()
    publish, loop = rig.connection.publish, asyncio.get_running_loop()
    rig.connection.publish = lambda topic, text: loop.call_later(
        0.45 if b"startPause" in text else 0, publish, topic, text
    )
    await asyncio.sleep(5)
    await rig.act("hold")
    await asyncio.sleep(0.1)
    await rig.act("resume")
    await asyncio.sleep(5)
    await rig.order(("A", "housing"))
    async with asyncio.timeout(60):
        await rig.finish()
    assert rig.cell.left == [1]
