import json
import tomllib

import pytest
import tomli_w

from controller.errors import BadInput
from controller.kernel.messages import Action
from controller.kernel.run import Run
from controller.kernel.snapshot import restore, save
from controller.kernel.step import step
from models.build import build_model
from models.floor.measures import measures
from models.floor.simulation import simulate_floor
from models.lookahead.budget import Deadline
from models.lookahead.search import best_plan
from models.plant.reader import parse_plant
from tests.support.advised import looking_ahead
from tests.support.invariants import check_nothing_leaked
from tests.support.random_cells import KINDS, POLICIES, random_plant
from tests.support.small_plants import simulated, spans

TWO_STAGES = """
time_unit = "s"
stations = { mill = {}, bench = {} }
parts.slow_start.route = [{ station = "mill", time = 9 }, { station = "bench", time = 1 }]
parts.slow_end.route = [{ station = "mill", time = 1 }, { station = "bench", time = 9 }]
"""

ONE_MILL = """
time_unit = "s"
stations.mill = {}
parts.p2.route = [{ station = "mill", time = 2 }]
parts.p3.route = [{ station = "mill", time = 3 }]
parts.p5.route = [{ station = "mill", time = 5 }]
"""


def makespan(text, *orders):
    return simulated(text, *orders)[0].state.makespan


def jobs_in_turn(text, *orders):
    return [job for job, *_ in spans(simulated(text, *orders)[1], "process", "job")]


def test_it_finds_johnsons_order():
    orders = "slow_start", "slow_end"
    assert (makespan(TWO_STAGES, *orders), makespan(looking_ahead(TWO_STAGES), *orders)) == (19, 11)


def test_it_does_not_overrule_a_priority():
    assert (
        makespan(looking_ahead(TWO_STAGES), {"part": "slow_start", "priority": 1}, "slow_end") == 19
    )


def test_least_flow_time_is_shortest_first():
    assert jobs_in_turn(looking_ahead(ONE_MILL, "flow-time"), "p5", "p2", "p3") == [2, 3, 1]


def test_least_tardiness_is_found_where_no_plain_rule_gives_it():
    # The orders 2, 1, 3 are late by 0 + 4 + 1. Earliest due first is 6 late, and shortest first 7.
    orders = {"part": "p5", "due": 3}, {"part": "p2", "due": 4}, {"part": "p3", "due": 9}
    assert jobs_in_turn(looking_ahead(ONE_MILL, "tardiness"), *orders) == [2, 1, 3]


def test_a_machine_waits_for_a_job_that_is_on_its_way():
    text = """
    time_unit = "s"
    stations = { saw = {}, mill = {}, oven = {} }
    parts.block.route = [{ station = "mill", time = 10 }]
    parts.long.route = [
      { station = "saw", time = 1 },
      { station = "mill", time = 1 },
      { station = "oven", time = 10 },
    ]
    """
    assert makespan(text, "block", "long") == 21
    assert makespan(looking_ahead(text), "block", "long") == 12


def test_a_vehicle_leaves_before_its_job_is_ready():
    text = """
    time_unit = "s"
    stations = { dock = {}, mill = {}, bench = {} }
    parts.housing.route = [
      { station = "dock", time = 1 },
      { station = "mill", time = 20 },
      { station = "bench", time = 1 },
    ]
    parts.pin.route = [{ station = "dock", time = 1 }, { station = "bench", time = 1 }]
    [transport]
    home = "dock"
    times.dock = { mill = 5, bench = 5 }
    times.mill = { dock = 5, bench = 5 }
    times.bench = { dock = 5, mill = 5 }
    """
    # The housing is milled from 6 to 26. The vehicle, at the bench since 16, is needed at 26.
    assert makespan(text, "housing", "pin") == 37
    run, trace = simulated(looking_ahead(text), "housing", "pin")
    assert run.state.makespan == 32
    assert ("bench", "mill", 16, 21) in spans(trace, "empty", "from", "to")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_with_constant_times_it_is_never_worse_than_the_plain_rule(kind, seed):
    text, orders = random_plant(seed, kind)
    orders = [order | {"quantity": 1} for order in orders[:4]]
    plain = simulate_floor(build_model(parse_plant(text)), orders)
    run = simulate_floor(build_model(parse_plant(looking_ahead(text, futures=8))), orders)
    assert run.state.makespan <= plain.state.makespan
    step(run, 1e9)  # a vehicle may have left early for nothing
    check_nothing_leaked(run)


def test_it_cannot_foresee_which_of_two_like_jobs_will_be_the_shorter():
    like = '[{ station = "mill", time = "exponential(10)" }]'
    text = looking_ahead(
        f"stations.mill = {{}}\nparts.a.route = {like}\nparts.b.route = {like}", "flow-time"
    )
    shorter_first = 0
    for seed in range(100):
        first, second = spans(simulated(text, "a", "b", seed=seed)[1], "process")
        shorter_first += first[1] - first[0] < second[1] - second[0]
    assert 33 <= shorter_first <= 67  # a fair coin, but for 1 time in 2,000


def test_with_random_times_it_takes_a_choice_that_is_better_on_average():
    text = TWO_STAGES.replace("time = 9", 'time = "uniform(8, 10)"')
    assert makespan(looking_ahead(text), "slow_start", "slow_end") <= 12


def test_it_serves_generated_demand_and_a_seed_repeats():
    demand = "\n".join(f'demand.{part}.every = "exponential(12)"' for part in ("p2", "p3", "p5"))
    plain = ONE_MILL + demand
    one, again, fifo = (
        measures(simulated(text, until=600, seed=3)[0])
        for text in (looking_ahead(plain, "flow-time"), looking_ahead(plain, "flow-time"), plain)
    )
    assert one == again
    assert one["wip"] < fifo["wip"]


def test_a_saved_run_goes_on_with_its_plan():
    orders = [{"id": part, "part": part, "quantity": 3} for part in ("slow_start", "slow_end")]
    model = build_model(parse_plant(looking_ahead(TWO_STAGES)))
    run = Run(model)
    step(run, 0, [Action("orders", {"orders": orders})])
    step(run, 5)
    assert run.state.look_ahead.plan.data() != {"takes": [], "rule": None}
    restored = restore(model, json.loads(json.dumps(save(run))), edited=False)
    assert step(restored, 1e9).commands == step(run, 1e9).commands


def test_under_a_deadline_rollouts_are_cut_short_and_the_search_ends_in_time():
    run = Run(build_model(parse_plant(looking_ahead(TWO_STAGES))), live=True)
    orders = [{"id": part, "part": part, "quantity": 300} for part in ("slow_start", "slow_end")]
    step(run, 0, [Action("orders", {"orders": orders})])
    ticks = iter(range(10**6))  # a clock that moves on each time it is read
    plan = best_plan(run.model, run, Deadline(lambda: next(ticks), 500))
    assert next(ticks) < 510
    assert sum(map(len, plan.sequences.values())) < 100


def test_an_unknown_objective_is_refused():
    with pytest.raises(BadInput, match=r"control\.look_ahead\.objective.*makespan"):
        parse_plant(looking_ahead(ONE_MILL, "makspan"))


def without_chance(seed):
    """A random plant with workers, batches, checks and a policy, and some failures by the clock."""
    text, orders = random_plant(seed, KINDS[seed % 3], POLICIES[seed % 7], extras=True)
    plant = tomllib.loads(text.replace('"random"', '"lowest number"'))
    for step_of in (each for part in plant["parts"].values() for each in part.get("route", ())):
        for key in ("scrap", "rework", "rework_from"):
            step_of.pop(key, None)
    for supply in plant.get("supply", {}).values():
        supply["every"] = 6
    if seed % 2:
        clock = "busy" if seed % 4 == 1 else "calendar"
        plant["stations"]["s1"]["failures"] = {"uptime": 13, "repair": 5, "clock": clock}
    return tomli_w.dumps(plant), [order | {"quantity": 1} for order in orders[:4]]


@pytest.mark.parametrize("seed", range(21))
def test_it_is_never_worse_under_any_policy_or_equipment(seed):
    text, orders = without_chance(seed)
    plain, steered = (
        simulate_floor(build_model(parse_plant(each, trusted=True)), orders).state.makespan
        for each in (text, looking_ahead(text, futures=2))
    )
    assert steered <= plain
