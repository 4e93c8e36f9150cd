"""Workers and tools, batch machines, scrap and rework, and vehicles with several jobs."""

import pytest

from controller.errors import BadInput, Deadlock, Refused
from controller.kernel.messages import Resolve
from drivers.handshakes.wire import REWORK, SCRAP
from models.analysis.rates import station_loads
from models.floor.measures import measures
from models.plant.reader import parse_plant
from shopfloor import simulate_plant
from tests.support.invariants import check_nothing_leaked
from tests.support.shops import Live, order, part, shop, work
from tests.support.small_plants import loop_cell, simulated

FITTER = {"uses": {"fitter": 1}}


def test_stations_take_turns_at_a_worker_and_other_jobs_go_meanwhile():
    parts = {
        "a": part(("mill", 4, FITTER)),
        "b": part(("lathe", 3, FITTER)),
        "c": part(("lathe", 1)),
    }
    text = shop(parts, resources={"fitter": {}})
    orders = order("a"), order("a", 2), order("b", 1), order("c", 2)
    assert work(text, *orders) == [(1, 0, 4), (4, 2, 3), (3, 4, 7), (2, 7, 11)]
    result = measures(simulated(text, *orders, until=22)[0])
    assert result["by_resource"] == {"fitter": {"utilization": 0.5}}


def test_a_step_takes_all_its_tools_or_none():
    parts = {
        "a": part(("mill", 4, FITTER)),
        "b": part(("lathe", 1, {"uses": {"jig": 1, "fitter": 1}})),
        "c": part(("drill", 1, {"uses": {"jig": 1}})),
    }
    text = shop(parts, resources={"fitter": {}, "jig": {}})
    assert work(text, "a", "b", order("c", 1)) == [(1, 0, 4), (3, 1, 2), (2, 4, 5)]


def test_a_pallet_stays_with_its_job():
    parts = {"a": part(("mill", 1), ("wash", 5), holds={"pallet": 1})}
    text = shop(parts, resources={"pallet": {"count": 2}})
    assert work(text, *"aaaa", at="mill") == [(1, 0, 1), (2, 1, 2), (3, 6, 7), (4, 11, 12)]


def test_a_worker_out_of_service_is_waited_for():
    live = Live(shop({"a": part(("mill", 4, FITTER))}, resources={"fitter": {}}), order("a", 3))
    live.act("service", resource="fitter", on=False)
    live.give()
    assert (live.tasks, live.run.model.deadlocked(live.run)) == ([], [])
    live.act("service", resource="fitter.1", on=True)
    assert live.tasks == [("process", "mill.1", 1)]
    with pytest.raises(Refused, match=r"resources.fitter: job 1 \(a\) has fitter.1"):
        live.edit(shop({"a": part(("mill", 4))}))


def oven(**batch):
    return shop({name: part(("oven", 10)) for name in "ab"}, {"oven": {"batch": batch}})


def test_a_batch_is_of_one_part_and_no_larger_than_the_machine():
    done = work(oven(size=3), *"abaaa")
    assert done == [(1, 0, 10), (3, 0, 10), (4, 0, 10), (2, 10, 20), (5, 20, 30)]


def test_a_short_batch_waits_but_no_longer_than_it_may():
    orders = order("a"), order("a", 2), order("a", 20)
    assert work(oven(size=3, least=2, wait=5), *orders) == [(1, 2, 12), (2, 2, 12), (3, 25, 35)]


def test_a_batch_breaks_down_and_resumes_as_one():
    station = {"batch": {"size": 2}, "failures": {"uptime": 6, "repair": 5}}
    assert work(shop({"a": part(("oven", 10))}, {"oven": station}), *"aa") == [
        (1, 0, 15),
        (2, 0, 15),
    ]


def test_a_plc_is_told_each_job_of_a_batch_also_on_a_retry():
    live = Live(oven(size=3), order("a", quantity=3))
    for _ in range(2):
        for job in (2, 3):
            assert live.tasks == [("add", "oven.1", job)]
            live.answer()
        ((number, task),) = live.run.tasks.items()
        assert (task.command.op, task.command.args) == ("process", (0, 1, 1, 0, 1, 2))
        live.answer(7)
        with pytest.raises(Refused, match="one of a batch of 3"):
            live.act("scrap", job=2)
        live.give(Resolve(number, "retry"))
    live.answer(7)
    live.give(Resolve(min(live.run.tasks), "scrap"))
    assert sorted(live.run.state.jobs) == [4, 5, 6]
    live.finish()
    check_nothing_leaked(live.run)


def test_a_drain_finishes_a_short_batch():
    text = shop({"a": part(("mill", 1), ("oven", 9))}, {"oven": {"batch": {"size": 2, "least": 2}}})
    live = Live(text, order("a"))
    live.answer()
    assert live.tasks == []
    live.act("drain", on=True)
    assert live.tasks == [("process", "oven.1", 1)]


def inspected(**keys):
    parts = {"a": part(("mill", 1), ("gauge", 0.5, keys), ("pack", 0.5), needs={"b": 1})}
    return shop(parts | {"b": part(("saw", 1))}, demand={"a": {"every": 4}})


def test_scrap_and_rework_cost_what_their_shares_say():
    """Of the gauge's verdicts half are good. So a unit takes 2 visits, and 1.4 jobs are begun."""
    plant = parse_plant(inspected(scrap=0.2, rework=0.3, rework_from=1))
    loads = {"mill": 2 / 4, "gauge": 1 / 4, "pack": 0.5 / 4, "saw": 1.4 / 4}
    assert station_loads(plant) == pytest.approx(loads)
    result = simulate_plant(plant, until=2000, replications=10)
    found = {name: result["by_station"][name]["utilization"] for name in loads}
    for name, exact in (loads | {"scrapped": 200, "reworked": 300}).items():
        measure = (found | result)[name]
        assert abs(measure["mean"] - exact) <= 2 * measure["ci95"] + 0.005 * exact < 0.2 * exact, (
            name
        )


def test_a_plcs_verdict_sends_a_job_back_or_scraps_it():
    live = Live(inspected(scrap=0, rework=0, rework_from=1), order("a"))
    seen = []
    for result in (0, 0, REWORK, 0, SCRAP, 0, 0, 0, 0):
        seen += [(resource, job) for _, resource, job in live.tasks]
        live.answer(result)
    assert seen == [
        ("saw.1", 2), ("mill.1", 1), ("gauge.1", 1), ("mill.1", 1), ("gauge.1", 1),
        ("saw.1", 4), ("mill.1", 3), ("gauge.1", 3), ("pack.1", 3),
    ]  # fmt: skip
    check_nothing_leaked(live.run)


def test_a_controller_never_draws_a_verdict():
    live = Live(inspected(scrap=0.5, rework=0.49), order("a", quantity=5))
    live.finish()
    assert live.run.issued == 5 * 4


def test_a_verdict_that_the_step_does_not_provide_for_is_a_fault():
    live = Live(inspected(rework=0), order("a"))
    for result in (0, 0, SCRAP):
        live.answer(result)
    assert [task.stopped for task in live.run.tasks.values()] == ["fault"]


def test_scrap_on_a_track_is_taken_home_without_its_later_steps():
    steps = 'time = 10, scrap = 0.5 }, { station = "home", time = 3 }'
    run, trace = simulated(loop_cell().replace("time = 10 }", steps), order("housing", quantity=6))
    left = {row["job"] for row in trace if row["kind"] == "transfer" and row["to"] is None}
    finished = {row["job"] for row in trace if row["kind"] == "process" and row["step"] == 2}
    assert len(finished) == 6
    assert len(left - finished) == measures(run)["scrapped"] > 0
    check_nothing_leaked(run)


def test_a_place_is_kept_for_a_job_that_may_be_sent_back():
    """With one job in each station, rework would leave both waiting for the other's place."""
    parts = {"a": part(("mill", 1), ("gauge", 1, {"rework": 0.5, "rework_from": 1}))}
    tight = {"mill": {"room": 0}, "gauge": {"room": 0}}
    run, _ = simulated(shop(parts, tight), order("a", quantity=20))
    check_nothing_leaked(run)
    with pytest.raises(Deadlock):
        simulated(shop(parts, tight, control={"admission": "free"}), order("a", quantity=20))


def milk_run(vehicles=1, time=5):
    names = "store", "mill", "wash"
    times = {a: {b: time for b in names if b != a} for a in names}
    transport = {"vehicles": vehicles, "capacity": 3, "home": "store", "times": times}
    return shop(
        {"a": part(("mill", 1)), "b": part(("wash", 1))}, {"store": {}}, transport=transport
    )


def test_a_vehicle_fills_up_and_calls_at_each_jobs_station():
    assert work(milk_run(), *"abaa") == [(1, 5, 6), (3, 6, 7), (2, 10, 11), (4, 20, 21)]


def test_no_second_vehicle_is_sent_for_jobs_that_the_first_has_room_for():
    assert work(milk_run(2), *"aaa", kind="carry", at="vehicle.2") == []
    assert work(milk_run(2), *"aaaa", kind="carry") == [(job, 0, 5) for job in (1, 2, 3, 4)]


def test_jobs_on_one_vehicle_share_its_random_trip():
    orders = (order("a", 100 * n, quantity=2) for n in range(200))
    trips = work(milk_run(time="uniform(2, 8)"), *orders, kind="carry")
    assert [row[1:] for row in trips[::2]] == [row[1:] for row in trips[1::2]]
    times = [end - start for _, start, end in trips[::2]]
    assert 2 <= min(times) < 2.5 < 7.5 < max(times) <= 8
    assert sum(times) / 200 == pytest.approx(5, abs=0.4)  # 3.3 standard errors


@pytest.mark.parametrize(
    ("step", "more", "cause"),
    [
        ({"uses": {"fiter": 1}}, {}, "Did you mean 'fitter'"),
        ({"uses": {"fitter": 2}}, {}, "needs 2, but the plant has only 1"),
        (FITTER, {"holds": {"fitter": 1}}, "under holds or under uses, but not both"),
        ({"scrap": 0.5, "rework": 0.5}, {}, "leave no good job"),
        ({"scrap": 5}, {}, "a number below 1"),
        ({"rework": 0.1, "rework_from": 2}, {}, "Give a step from 1 to 1"),
        ({"rework_from": 1}, {}, "sends no job back"),
    ],
)
def test_a_step_that_cannot_work_is_refused(step, more, cause):
    with pytest.raises(BadInput, match=cause):
        parse_plant(shop({"a": part(("mill", 1, step), **more)}, resources={"fitter": {}}))
