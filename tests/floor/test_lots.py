"""Lots and transfer batches. Every expected time is worked out by hand."""

import pytest

from controller.errors import BadInput, Refused
from controller.kernel import snapshot
from controller.kernel.messages import Action
from controller.kernel.run import Run
from controller.kernel.step import step
from drivers.handshakes import wire
from models.build import build_model
from models.floor.measures import measures
from models.plant.checks import plant_warnings
from models.plant.reader import parse_plant
from models.state.floor import Station
from tests.support import invariants
from tests.support.rig import Rig, virtual
from tests.support.small_plants import simulated, spans


def line(gear="lot = 4", mill="", bench="", first="", second="", more=""):
    return f"""
time_unit = "s"
[stations.mill]
{mill}
[stations.bench]
{bench}
[parts.gear]
{gear}
route = [{{ station = "mill", time = 3{first} }}, {{ station = "bench", time = 1{second} }}]
[parts.pin]
route = [{{ station = "bench", time = 1 }}]
{more}
"""


def gears(quantity, **columns):
    return {"part": "gear", "quantity": quantity, **columns}


def on(trace, machine):
    return [row[1:] for row in spans(trace, "process", "resource", "job") if row[0] == machine]


def test_an_order_is_cut_into_lots_and_the_measures_count_pieces():
    run, trace = simulated(line(first=", setup = 5"), gears(6))
    assert spans(trace, "setup") == [(0, 5)]
    assert on(trace, "mill.1") == [(1, 5, 17), (2, 17, 23)]
    assert on(trace, "bench.1") == [(1, 17, 21), (2, 23, 25)]
    found = measures(run)
    assert (found["completed"], found["made"], found["makespan"]) == (6, 6, 25)
    assert found["cycle_time"] == pytest.approx((4 * 21 + 2 * 25) / 6)
    assert found["wip"] == pytest.approx((4 * 21 + 2 * 25) / 25)
    assert found["by_station"]["mill"]["completed"] == 6


def test_a_lot_can_be_the_whole_order():
    _, trace = simulated(line('lot = "order"'), gears(7), gears(2))
    assert on(trace, "mill.1") == [(1, 0, 21), (2, 21, 27)]


def test_transfer_batches_overlap_and_the_machine_waits_for_the_rest_of_the_lot():
    # The bench is idle from 8 to 12, and the pin has waited since 7.
    _, trace = simulated(line("lot = 5\ntransfer = 2"), gears(5), {"part": "pin", "release": 7})
    assert on(trace, "mill.1") == [(1, 0, 6), (2, 6, 12), (3, 12, 15)]
    assert on(trace, "bench.1") == [(1, 6, 8), (2, 12, 14), (3, 15, 16), (4, 16, 17)]


def test_a_lot_stays_on_one_machine_and_keeps_its_place():
    pin = {"part": "pin", "release": 7}
    text = line("lot = 4\ntransfer = 2", mill="machines = 2", bench="room = 0")
    _, trace = simulated(text, gears(4), pin)
    assert on(trace, "mill.1") == [(1, 0, 6), (2, 6, 12)]
    assert on(trace, "bench.1") == [(1, 6, 8), (2, 12, 14), (3, 14, 15)]


@pytest.mark.parametrize("room", [0, 1])
def test_a_kept_place_goes_to_the_lot_although_another_lot_has_waited_longer(room):
    text = line("lot = 3\ntransfer = 1", mill="machines = 2", bench=f"room = {room}")
    _, trace = simulated(text.replace("time = 1 }", "time = 10 }"), gears(6))
    assert on(trace, "bench.1") == [(job, 10 * job - 7, 10 * job + 3) for job in range(1, 7)]


def test_a_lot_does_not_fill_the_place_of_another_machine():
    # Jobs 1 and 2 take both places at 0. The place that is free at 3 goes to the second lot.
    _, trace = simulated(line("lot = 4\ntransfer = 1", mill="machines = 2\nroom = 0"), gears(8))
    assert on(trace, "mill.1") == [(1, 0, 3), (2, 3, 6), (3, 6, 9), (4, 9, 12)]
    assert on(trace, "mill.2") == [(5, 3, 6), (6, 6, 9), (7, 9, 12), (8, 12, 15)]


def test_a_kept_machine_does_not_search_the_whole_queue_for_its_next_batch(monkeypatch):
    asked, machines_for = [], Station.machines_for
    monkeypatch.setattr(
        Station, "machines_for", lambda *args: asked.append(1) or machines_for(*args)
    )
    text = line('lot = "order"\ntransfer = 1', mill="machines = 3")
    run, _ = simulated(text, gears(100), gears(100))
    assert measures(run)["completed"] == 200
    assert len(asked) < 20 * 200  # a search would ask some 20,000 times


def test_a_machine_does_not_wait_for_a_batch_behind_a_blocked_machine():
    text = """
    stations = { a = { room = 0 }, b = { machines = 3, room = 0 }, c = { room = 0 } }
    [parts.gear]
    lot = 6
    transfer = 1
    route = [
      { station = "b", time = 7 }, { station = "a", time = 2 },
      { station = "a", time = 3 }, { station = "c", time = 6 },
    ]
    """
    run, _ = simulated(text, gears(6))
    assert measures(run)["completed"] == 6
    invariants.check_nothing_leaked(run)


def test_a_machine_does_not_wait_for_a_lot_that_needs_the_pallet_of_the_next_job():
    # The pin takes the one pallet at 8. The second batch cannot start until the pin is made.
    text = line("lot = 4\ntransfer = 2\nholds = { pallet = 1 }", more="holds = { pallet = 1 }")
    pin = {"part": "pin", "release": 1, "priority": 1}
    _, trace = simulated(text + "[resources.pallet]", gears(4), pin)
    assert on(trace, "bench.1") == [(1, 6, 8), (3, 8, 9), (2, 15, 17)]


def test_a_batch_machine_takes_the_same_time_for_any_number_of_pieces():
    _, trace = simulated(line(mill="batch = { size = 2 }"), gears(6))
    assert on(trace, "mill.1") == [(1, 0, 3), (2, 0, 3)]
    assert on(trace, "bench.1") == [(1, 3, 7), (2, 7, 9)]


def test_a_batch_machine_can_have_a_limit_on_pieces():
    # Two lots of 4 leave no room for a third, so the batch is full without its least three jobs.
    text = line(mill="batch = { size = 9, pieces = 10, least = 3, wait = 20 }")
    assert on(simulated(text, gears(12))[1], "mill.1") == [(1, 0, 3), (2, 0, 3), (3, 20, 23)]
    assert plant_warnings(parse_plant(text)) == []
    (warning,) = plant_warnings(parse_plant(text.replace("pieces = 10, ", "")))
    assert warning.startswith("stations.mill.batch: The size 9 counts jobs")


def test_each_piece_has_its_own_random_time():
    text = line("lot = 100").replace("time = 3", 'time = "exponential(3)"')
    times = [end - start for _, start, end in on(simulated(text, gears(20_000))[1], "mill.1")]
    # The sum of 100 times has a standard deviation of 30. One time for all would give 300.
    assert (sum((time - 300) ** 2 for time in times) / 200) ** 0.5 == pytest.approx(30, rel=0.2)


def test_scrap_and_rework_follow_their_shares_of_the_pieces():
    run, _ = simulated(
        line("lot = 50", second=", scrap = 0.2, rework = 0.3, rework_from = 1"), gears(5000)
    )
    found = measures(run)
    # Half of the inspections pass, so there are 10,000: 2,000 for scrap and 3,000 for rework.
    assert found["completed"] == found["made"] == 5000
    assert found["scrapped"] == pytest.approx(2000, rel=0.1)
    assert found["reworked"] == pytest.approx(3000, rel=0.1)
    worked = 5000 + found["scrapped"] + found["reworked"]
    assert [each["completed"] for each in found["by_station"].values()] == [worked, worked]
    invariants.check_nothing_leaked(run)


def test_the_components_of_one_order_are_made_as_one_lot():
    text = line("lot = 50", more="needs = { gear = 2 }")
    _, trace = simulated(text, {"part": "pin", "quantity": 3})
    assert [row[1:] for row in on(trace, "mill.1")] == [(0, 18)]


def test_a_kanban_store_waits_for_a_full_lot_unless_a_customer_would_wait():
    kanban = '[control]\npolicy = "kanban"\ncards = { gear = 6, pin = 1 }'
    orders = gears(3), gears(1, release=10), gears(7, release=100)
    run, trace = simulated(line(more=kanban), *orders)
    # At 100 the stock is 6, and 7 tags come. A lot of 4 starts, and covers the one missing piece.
    assert [row[1:] for row in on(trace, "mill.1")] == [(10, 22), (100, 112)]
    assert measures(run)["makespan"] == 116


def test_simulated_orders_have_a_quantity():
    text = line(more="[demand.gear]\nevery = 100\nquantity = 6")
    run, trace = simulated(text, until=150)
    assert on(trace, "mill.1") == [(1, 100, 112), (2, 112, 118)]
    assert measures(run)["completed"] == 6
    assert plant_warnings(parse_plant(text)) == []
    (warning,) = plant_warnings(parse_plant(text.replace("quantity = 6", "")))
    assert warning.startswith("demand.gear: Each order is for one piece")


@pytest.mark.parametrize("at_once", [1, 2, 5])
def test_an_order_that_is_opened_in_slices_has_the_same_jobs(at_once):
    def jobs(at_once):
        run = Run(build_model(parse_plant(line("lot = 5\ntransfer = 2"))))
        order = {"id": "A", **gears(23)}
        step(run, 0, [Action("orders", {"orders": [order]}, at_once=at_once)])
        while run.state.sliced_work:
            step(run, 0, [Action("continue", {}, at_once=at_once)])
        return [(job.id, job.pieces) for job in run.state.jobs.values()]

    assert jobs(at_once) == list(enumerate([2, 2, 1] * 4 + [2, 1], 1))


@pytest.mark.parametrize(("gear", "jobs"), [("lot = 2", 4), ("lot = 4\ntransfer = 1", 8), ("", 8)])
def test_an_order_that_waits_for_its_release_is_cut_as_the_edited_plant_says(gear, jobs):
    run = Run(build_model(parse_plant(line())))
    orders = [{"id": name, **gears(4, release=10)} for name in "AB"]
    step(run, 0, [Action("orders", {"orders": orders})])
    run = snapshot.restore(build_model(parse_plant(line(gear))), snapshot.save(run))
    step(run, 10)
    assert len(run.state.jobs) == jobs
    step(run, 100)
    invariants.check_nothing_leaked(run)


def test_a_job_finishes_its_delay_after_an_edit_that_removes_all_delays():
    run = Run(build_model(parse_plant(line(first=", delay = 50"))))
    step(run, 0, [Action("orders", {"orders": [{"id": "A", **gears(4)}]})])
    step(run, 20)
    run = snapshot.restore(build_model(parse_plant(line())), snapshot.save(run))
    step(run, 100)
    assert run.state.makespan == 12 + 50 + 4


def pieces_run(rig, device):
    """Return the job and the count of the pieces that follow, for each command."""
    tasks = (task for task in rig.cell.tasks if task.device == device and not task.by_hand)
    return [(task.args[1], task.args[5]) for task in tasks]


async def finished(rig, order_state):
    await rig.finish()
    assert not rig.cell.violations
    assert invariants.query(rig.folder, "SELECT state, delivered FROM orders") == [order_state]
    invariants.check_nothing_leaked(rig.run)
    invariants.check_replay(rig.folder)


@virtual
async def test_each_piece_gets_one_command_through_a_kill(tmp_path):
    rig = await Rig(tmp_path, line()).started()
    await rig.order(("A", "gear", 5))
    await rig.until(lambda: len(rig.cell.tasks) == 2)
    await rig.kill()
    await finished(await rig.started(), ("done", 5))
    assert pieces_run(rig, "mill") == [(1, 3), (1, 2), (1, 1), (1, 0), (2, 0)]


def give_results(rig, monkeypatch, device, results):
    machine = rig.cell._equipment[device, 1]

    def draw_result(opcode, args, rng):
        machine._result = results.pop(0) if results else wire.DONE
        return machine._result

    monkeypatch.setattr(machine, "draw_result", draw_result)


TABLE = '[transport]\nhome = "mill"\ntimes = { mill = { bench = 1 }, bench = { mill = 1 } }'


@pytest.mark.parametrize("more", ["", TABLE, TABLE + "\nreturn_home = true"])
@virtual
async def test_no_command_is_sent_for_a_reworked_piece_that_became_scrap(
    tmp_path, monkeypatch, more
):
    text = line(first=", scrap = 0", second=", rework = 0, rework_from = 1", more=more)
    rig = Rig(tmp_path, text)
    give_results(rig, monkeypatch, "bench", [wire.REWORK])
    give_results(rig, monkeypatch, "mill", [wire.DONE, wire.DONE, wire.SCRAP])
    await (await rig.started()).order(("A", "gear", 2))
    await finished(rig, ("done", 2))
    assert pieces_run(rig, "bench") == [(1, 1), (1, 0), (2, 0)]
    assert not rig.cell.jobs


@virtual
async def test_the_last_piece_for_rework_can_be_scrapped_by_an_operator(tmp_path, monkeypatch):
    second = ', rework = 0, rework_from = 1 }, { station = "bench", time = 2'
    rig = Rig(tmp_path, line(first=", scrap = 0", second=second))
    give_results(rig, monkeypatch, "bench", [wire.REWORK, wire.REWORK])
    give_results(rig, monkeypatch, "mill", [*[wire.DONE] * 4, wire.SCRAP])
    await (await rig.started()).order(("A", "gear", 3))
    await rig.until(lambda: len(pieces_run(rig, "mill")) == 5)
    await rig.act("scrap-pieces", job=1, pieces=1)
    await finished(rig, ("done", 3))
    assert [rest for job, rest in pieces_run(rig, "bench") if job == 1] == [2, 1, 0, 0]


@virtual
async def test_the_verdicts_of_a_plc_are_for_single_pieces(tmp_path, monkeypatch):
    rig = Rig(tmp_path, line(second=", scrap = 0, rework = 0, rework_from = 1"))
    give_results(rig, monkeypatch, "bench", [wire.SCRAP, wire.REWORK, wire.SCRAP])
    await (await rig.started()).order(("A", "gear", 4))
    await finished(rig, ("done", 4))
    # One piece goes back with the job, and then one new lot replaces the two scrapped pieces.
    assert pieces_run(rig, "mill") == [(1, 3), (1, 2), (1, 1), (1, 0), (1, 0), (2, 1), (2, 0)]


@virtual
async def test_resolving_a_task_with_scrap_loses_one_piece(tmp_path):
    rig = await Rig(tmp_path, line()).started()
    rig.executive.history.listeners.append(rig.operator)
    await rig.order(("A", "gear", 3))
    await rig.until(lambda: len(rig.cell.tasks) == 2)
    await rig.act("abort", task=2)
    await rig.until(rig.stopped_tasks)
    await rig.act("resolve", task=2, how="scrap")
    await finished(rig, ("done", 3))
    assert pieces_run(rig, "bench") == [(1, 1), (1, 0), (2, 0)]


@virtual
async def test_an_operator_scraps_some_pieces(tmp_path):
    rig = await Rig(tmp_path, line()).started()
    await rig.order(("A", "gear", 8))
    await rig.until(lambda: len(rig.cell.tasks) == 2)
    with pytest.raises(Refused, match="has 1 good piece"):
        await rig.act("scrap-pieces", job=1, pieces=2)
    with pytest.raises(Refused, match="No piece of job 2"):
        await rig.act("scrap-pieces", job=2, pieces=4)
    await rig.act("scrap-pieces", job=1, pieces=1)
    await rig.act("scrap-pieces", job=2, pieces=3)
    await finished(rig, ("done", 8))
    jobs = [job for job, _ in pieces_run(rig, "bench")]
    assert jobs == [1, 1, 1, 2, 3, 4, 4, 4]


@virtual
async def test_a_cancelled_order_finishes_its_begun_lot_for_stock(tmp_path):
    rig = await Rig(tmp_path, line()).started()
    await rig.order(("A", "gear", 10))
    await rig.until(lambda: rig.cell.tasks)
    await rig.act("cancel", order="A")
    await finished(rig, ("cancelled", 0))
    assert rig.run.state.stores["gear"].stock.value == 4


@virtual
async def test_the_limit_of_a_controller_counts_jobs_and_not_pieces(tmp_path):
    rig = await Rig(tmp_path, line("lot = 1000")).started()
    await rig.order(("A", "gear", 1_000_000))
    await rig.until(lambda: len(rig.run.state.jobs) == 1000)
    await rig.stop()
    assert {job.pieces for job in rig.run.state.jobs.values()} == {1000}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (line("lot = 0"), "lot: The value 0 is not a lot size"),
        (line("lot = 2.5"), "lot: The value 2.5 is not a lot size"),
        (line("lot = true"), "is not a lot size"),
        (line(mill="batch = { size = 2, pieces = 3 }"), "pieces: A job of 'gear' may have more"),
        (line("transfer = 2"), "transfer: .* has no lots"),
        (line("lot = 2\ntransfer = 3"), "transfer: 3 pieces are more than the lot of 2"),
        (line(more="[parts.blank]\nlot = 2"), "blank.lot: Raw material"),
        (line(more='[control]\npolicy = "local"'), "'local' starts one piece at a time"),
        (line(more='[control]\npolicy = "pac"\nbatch = { gear = 2 }'), "both say how many"),
        (line('lot = "order"', more="[demand.gear]\nunlimited = true"), "orders have no size"),
        (line(more="[demand.gear]\nunlimited = true\nquantity = 2"), "quantity: Unlimited"),
    ],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(BadInput, match=message):
        parse_plant(text)
