import asyncio
import itertools

import pytest

from controller.errors import BadInput, Refused
from tests.support import invariants
from tests.support.invariants import query
from tests.support.rig import Rig, virtual
from tests.support.small_plants import EXAMPLE, LINE, TWINS, loop_cell


async def working(folder, text, *orders, after_s=5):
    rig = await Rig(folder, text).started()
    rig.executive.history.listeners.append(rig.operator)
    await rig.order(*orders)
    await asyncio.sleep(after_s)
    return rig


async def ends_cleanly(rig):
    await rig.finish()
    assert rig.cell.violations == []
    invariants.check_nothing_leaked(rig.run)
    invariants.check_beliefs(rig.run, rig.cell)
    invariants.check_every_task_once(rig.folder, rig.cell)
    return query(rig.folder, "SELECT id, state, delivered FROM orders")


@virtual
async def test_a_hold_lets_running_tasks_end_and_sends_no_other(tmp_path):
    rig = await working(tmp_path, LINE, ("A", "housing", 2))
    await rig.act("hold")
    await asyncio.sleep(100)
    assert query(tmp_path, "SELECT resource, outcome FROM tasks") == [("mill.1", "done")]
    assert (rig.ran(), rig.alarms()) == ([("mill.1", 1)], [])
    await rig.act("resume")
    assert await ends_cleanly(rig) == [("A", "done", 2)]
    assert query(tmp_path, "SELECT who, act FROM acts") == [
        ("test", act) for act in ("orders", "hold", "resume")
    ]


@virtual
async def test_a_drain_finishes_what_has_begun_and_begins_nothing(tmp_path):
    rig = await working(tmp_path, LINE, ("A", "housing", 3))
    await rig.act("drain")
    await rig.order(("B", "housing"))
    await rig.act("hold")
    await rig.act("resume", draining=True)
    await asyncio.sleep(100)
    assert rig.ran() == [("mill.1", 1), ("bench.1", 1)]
    assert (rig.status["state"], rig.status["floor"]["begun"], rig.alarms()) == ("draining", 0, [])
    await rig.act("resume")
    assert await ends_cleanly(rig) == [("A", "done", 3), ("B", "done", 1)]
    assert [job for _, job in rig.ran("mill")] == [1, 2, 3, 4]


@virtual
async def test_a_scrapped_job_is_made_again_for_its_order(tmp_path):
    rig = await working(tmp_path, LINE, ("A", "housing"))
    with pytest.raises(Refused, match="Wait for its end, or abort it first"):
        await rig.act("scrap", job=1)
    with pytest.raises(Refused, match="has not stopped"):
        await rig.act("resolve", task=1, how="scrap")
    await rig.act("abort", task=1)
    await rig.until(lambda: rig.alarms("aborted"))
    await rig.act("resolve", task=1, how="scrap")
    assert await ends_cleanly(rig) == [("A", "done", 1)]
    assert query(tmp_path, "SELECT job, order_id, state FROM jobs") == [
        (1, "A", "scrapped"),
        (2, "A", "done"),
    ]


@pytest.mark.parametrize("moment_s", [second + 0.5 for second in range(37)])
@virtual
async def test_a_job_can_be_scrapped_wherever_it_is(tmp_path, moment_s):
    rig = await working(tmp_path, loop_cell(), ("A", "housing"), after_s=moment_s)
    await rig.act("hold")
    await asyncio.sleep(15)
    await rig.act("scrap", job=1)
    await rig.act("resume")
    assert await ends_cleanly(rig) == [("A", "done", 1)]
    assert rig.cell.left == [2]


@virtual
async def test_a_cancelled_order_leaves_its_begun_job_to_the_next(tmp_path):
    rig = await working(tmp_path, LINE, ("A", "housing", 3), ("later", "housing", 1, 500))
    await rig.act("cancel", order="A")
    await rig.act("cancel", order="later")
    await asyncio.sleep(100)
    assert rig.status["floor"]["stores"]["housing"]["stock"] == 1
    await rig.order(("B", "housing", 2))
    assert await ends_cleanly(rig) == [
        ("A", "cancelled", 0),
        ("later", "cancelled", 0),
        ("B", "done", 2),
    ]
    assert len(rig.ran("mill")) == 2


@virtual
async def test_a_raised_priority_overtakes_the_queue(tmp_path):
    rig = await working(tmp_path, LINE, ("A", "housing", 2), ("B", "housing"))
    await rig.act("prioritize", order="B", priority=1)
    await ends_cleanly(rig)
    assert [job for _, job in rig.ran("mill")] == [1, 3, 2]
    assert query(tmp_path, "SELECT id, priority FROM orders ORDER BY ended") == [("B", 1), ("A", 0)]


@virtual
async def test_a_faulted_job_goes_to_the_other_machine_once_its_own_is_out_of_service(tmp_path):
    rig = await working(tmp_path, TWINS, ("A", "housing"))
    rig.cell.plc("mill", 1).jam()
    await rig.until(rig.stopped_tasks)
    await rig.act("service", resource="mill.1", on=False)
    await rig.act("resolve", task=1, how="retry")
    await rig.order(("B", "housing"))
    await asyncio.sleep(15)
    await rig.act("service", resource="mill.1", on=True)
    await rig.order(("C", "housing"))
    await ends_cleanly(rig)
    assert rig.ran() == [("mill.1", 1), ("mill.2", 1), ("mill.2", 2), ("mill.1", 3)]


@virtual
async def test_the_rest_of_the_cell_works_on_round_a_jammed_machine(tmp_path):
    rig = await Rig(tmp_path, EXAMPLE).started()
    rig.cell.plc("pc1").jam()
    await rig.order(("A", "cover", 2), ("B", "shaft", 3), ("C", "gear", 2))
    await asyncio.sleep(3000)
    assert query(tmp_path, "SELECT id FROM orders WHERE state = 'open'") == [("A",)]
    await rig.act("resolve", task=rig.stopped_tasks()[0].command.task, how="retry")
    await ends_cleanly(rig)


@virtual
async def test_vehicles_drive_round_one_that_is_out_of_service(tmp_path):
    lanes = "[[1, 2, 3, 4, 5, 6, 1], [2, 7, 8, 9, 5]]"
    rig = await Rig(tmp_path, loop_cell(2, "[1, 3]", lanes)).started()
    await rig.act("service", resource="vehicle.2", on=False)
    await rig.order(("A", "housing"))
    await ends_cleanly(rig)
    moves = [(task.machine, task.args) for task in rig.cell.tasks if task.device == "vehicle"]
    assert moves == [(1, (1, 2, 0, 0, 0, 0)), (1, (2, 7, 8, 9, 5, 0)), (1, (5, 6, 1, 2, 0, 0))]


@virtual
async def test_a_vehicle_that_blocks_the_only_way_can_be_lifted_off_and_put_back(tmp_path):
    rig = await working(tmp_path, loop_cell(2, "[1, 3]"), after_s=0)
    await rig.act("service", resource="vehicle.2", on=False)
    await rig.order(("A", "housing"))
    await asyncio.sleep(100)
    assert (rig.ran("vehicle"), rig.alarms()) == ([], [])
    await rig.act("locate", vehicle="vehicle.2", at="off")
    await asyncio.sleep(100)
    with pytest.raises(Refused, match="is off the track"):
        await rig.act("service", resource="vehicle.2", on=True)
    with pytest.raises(Refused, match=r"Segment 2 is held by vehicle\.1"):
        await rig.act("locate", vehicle="vehicle.2", at="2")
    await rig.act("locate", vehicle="vehicle.2", at="4")
    await rig.act("service", resource="vehicle.2", on=True)
    await rig.order(("B", "housing"))
    assert await ends_cleanly(rig) == [("A", "done", 1), ("B", "done", 1)]


@pytest.mark.parametrize(
    ("act", "args", "reason"),
    [
        ("cancel", {"order": "A2"}, "See `shopfloor orders list`"),
        ("cancel", {"order": "a"}, "Did you mean 'A'"),
        ("scrap", {"job": 9}, "Job 9 is not on the floor"),
        ("abort", {"task": 9}, "not on the pending list"),
        ("resolve", {"task": 1, "how": "redo"}, "'retry', 'done' or 'scrap'"),
        ("service", {"resource": "mil.1", "on": False}, "Did you mean 'mill.1'"),
        ("locate", {"vehicle": "vehicle.1", "at": "1"}, "There is no vehicle"),
        ("resync", {"resource": "\ud800"}, "resource"),
        ("halt", {}, "There is no action 'halt'"),
    ],
)
@virtual
async def test_an_action_that_does_not_fit_changes_nothing(tmp_path, act, args, reason):
    rig = await working(tmp_path, LINE, ("A", "housing"))
    with pytest.raises(BadInput, match=reason):
        await rig.act(act, **args)
    await ends_cleanly(rig)
    assert rig.run.state.makespan == 14


# What goes wrong in other people's cells


@virtual
async def test_a_restart_keeps_the_assigned_tasks_and_runs_the_queued_ones(tmp_path):
    rig = await working(tmp_path, EXAMPLE, ("A", "gear", 3), ("B", "cover", 2))
    for _ in range(12):
        await asyncio.sleep(37.3)
        pending = set(rig.run.tasks)
        await rig.kill()
        assert set(rig.start().run.tasks) == pending
    assert await ends_cleanly(rig) == [("A", "done", 3), ("B", "done", 2)]


@virtual
async def test_a_task_that_was_never_acknowledged_blocks_nobody_and_can_be_cancelled(tmp_path):
    rig = await working(tmp_path, TWINS, after_s=1)
    rig.links["mill", 1].down = True
    await rig.order(("A", "housing", 3))
    await rig.act("abort", task=1)
    await asyncio.sleep(60)
    assert rig.ran() == [("mill.2", 2), ("mill.2", 3)]
    assert rig.stopped_tasks() == []  # the write may yet arrive, so the machine stays reserved
    rig.links["mill", 1].down = False
    assert "withdrawn" in (await rig.until(lambda: rig.alarms("aborted")))[0].text
    await rig.act("service", resource="mill.1", on=False)
    await rig.act("resolve", task=1, how="retry")
    assert await ends_cleanly(rig) == [("A", "done", 3)]
    assert rig.ran()[2:] == [("mill.2", 1)]


@virtual
async def test_vehicles_that_swap_places_and_meet_at_a_junction_both_arrive(tmp_path):
    figure_of_eight = "[[1, 2, 3, 1], [1, 5, 6, 1]]"
    text = loop_cell(2, "[2, 5]", figure_of_eight)
    rig = await working(tmp_path, text, ("A", "housing", 6))
    assert await ends_cleanly(rig) == [("A", "done", 6)]
    assert {machine for machine, _ in rig.ran("vehicle")} == {"vehicle.1", "vehicle.2"}


@virtual
async def test_a_vehicle_does_not_carry_on_after_its_loading_has_failed(tmp_path):
    rig = await working(tmp_path, loop_cell(), ("A", "housing"), after_s=5)  # loading takes 4 to 6
    rig.cell.plc("home-carousel").jam()
    await asyncio.sleep(100)
    assert (len(rig.ran("vehicle")), rig.cell.position("vehicle")) == (1, 2)
    await rig.act("resolve", task=rig.stopped_tasks()[0].command.task, how="retry")
    assert await ends_cleanly(rig) == [("A", "done", 1)]


@virtual
async def test_a_vehicle_moved_by_hand_stops_the_cell_until_it_is_located(tmp_path):
    rig = await working(tmp_path, loop_cell(2, "[1, 6]"), after_s=1)
    rig.cell.put_vehicle(2, 3)
    await asyncio.sleep(1)
    await rig.order(("A", "housing"))
    await asyncio.sleep(100)
    assert "vehicle.2 reports segment 3, but should be at segment 6" in rig.alarms()[0].text
    assert (rig.ran(), rig.status["state"]) == ([], "held")
    await rig.act("locate", vehicle="vehicle.2", at="3")
    assert await ends_cleanly(rig) == [("A", "done", 1)]


@virtual
async def test_a_vehicle_restarted_in_mid_move_keeps_its_reservations_until_told(tmp_path):
    rig = await working(tmp_path, loop_cell(), ("A", "housing"), after_s=7.5)  # 2 to 5 from 6 s
    rig.cell.plc("vehicle").cold_start()
    await rig.until(rig.stopped_tasks)
    assert (rig.cell.position("vehicle"), sorted(rig.run.state.segments)) == (3, [2, 3, 4, 5])
    await rig.act("locate", vehicle="vehicle.1", at="3")
    assert (rig.alarms(), sorted(rig.run.state.segments)) == ([], [3, 4, 5])
    assert await ends_cleanly(rig) == [("A", "done", 1)]


@virtual
async def test_a_step_finished_by_hand_keeps_its_order(tmp_path):
    rig = await working(tmp_path, LINE, ("A", "housing"))
    rig.cell.plc("mill").jam()
    await rig.until(rig.stopped_tasks)
    await rig.act("resolve", task=1, how="done")
    assert await ends_cleanly(rig) == [("A", "done", 1)]
    assert rig.ran() == [("mill.1", 1), ("bench.1", 1)]


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(
    ("act", "args"),
    [("locate", {"vehicle": "vehicle.2", "at": "off"}), ("resync", {"resource": "vehicle.2"})],
)
@virtual
async def test_a_misplaced_vehicle_that_falls_silent_still_stops_the_cell(
    tmp_path, restart, act, args
):
    rig = await working(tmp_path, loop_cell(2, "[1, 6]"), after_s=1)
    rig.cell.put_vehicle(2, 3)
    await rig.until(rig.alarms)
    rig.links["vehicle", 2].down = True
    if restart:
        await rig.kill()
        await rig.started()
    await rig.order(("A", "housing"))
    await asyncio.sleep(30)
    assert (rig.ran(), [alarm.kind for alarm in rig.alarms()]) == ([], ["misplaced", "link down"])
    await rig.act(act, **args)
    await rig.until(rig.ran)
    assert [alarm.kind for alarm in rig.alarms()] == ["link down"]
    await rig.stop()


@virtual
async def test_a_misplaced_vehicle_that_forgets_where_it_is_still_stops_the_cell(tmp_path):
    rig = await working(tmp_path, loop_cell(2, "[1, 6]"), after_s=1)
    for segment in (3, 0):
        rig.cell.put_vehicle(2, segment)
        await asyncio.sleep(1)
        assert (len(rig.alarms("misplaced")), rig.status["state"]) == (1, "held")
    await rig.act("locate", vehicle="vehicle.2", at="off")
    assert (rig.alarms(), rig.status["state"]) == ([], "running")


@virtual
async def test_an_unsent_drive_no_longer_names_a_job_that_was_scrapped(tmp_path):
    table = '[transport]\nhome = "mill"\ntimes = { mill.bench = 3, bench.mill = 3 }'
    rig = await working(tmp_path, LINE + table, ("A", "housing"))
    await rig.act("hold")
    await asyncio.sleep(10)
    await rig.act("scrap", job=1)
    await rig.act("resume")
    assert await ends_cleanly(rig) == [("A", "done", 1)]
    assert [job for _, job in rig.ran("vehicle")] == [0, 0, 2]


@virtual
async def test_an_order_met_from_stock_does_not_end_before_it_was_accepted(tmp_path):
    stocked = 'stations.saw = {}\nparts.pin.route = [{ station = "saw", time = 1 }]\n'
    rig = Rig(tmp_path, stocked + 'control = { policy = "kanban", cards = { pin = 1 } }')
    ticks = itertools.count()
    rig.clock.boot_s = lambda: asyncio.get_running_loop().time() + next(ticks) * 1e-6
    await rig.started()
    await rig.order(("A", "pin"))
    assert query(tmp_path, "SELECT ended - accepted FROM orders") == [(0,)]
    await rig.stop()
