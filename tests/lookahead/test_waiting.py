"""A machine or vehicle that waits on purpose gives that up when the job is no longer coming."""

import pytest

from controller.kernel.messages import Action
from controller.kernel.run import Run
from controller.kernel.step import step
from models.build import build_model
from models.lookahead.budget import Budget
from models.lookahead.rollouts import Rollouts
from models.plant.reader import parse_plant
from models.state.look_ahead import Plan
from tests.support.advised import looking_ahead
from tests.support.small_plants import simulated, spans

# The mill does best to keep the block back until the long job has passed, at 11.
SHOP = """
time_unit = "s"
stations = { saw = {}, mill = {}, oven = {}, kiln = {} }
resources.fitter = {}
parts.block.route = [{ station = "mill", time = 100 }]
parts.pot.route = [{ station = "kiln", time = 50 }]
parts.long.route = [
  { station = "saw", time = 10 },
  { station = "mill", time = 1 },
  { station = "oven", time = 99 },
]
"""


def planned(text, parts, *assignments):
    """A controller that was told to follow this plan. Jobs are numbered as in `parts`."""
    run = Run(build_model(parse_plant(looking_ahead(text))), live=True)
    orders = [{"id": str(n), "part": part} for n, part in enumerate(parts)]
    step(run, 0, [Action("orders", {"orders": orders})])
    plan = Plan.of(assignments).data()
    step(run, 0, [Action("decide", {"decision": run.state.look_ahead.decisions, "plan": plan})])
    return run


def milling(run):
    job = run.state.stations["mill"].machines[0].job
    return job and job.id


def test_no_machine_waits_while_a_worker_is_away():
    run = planned(SHOP, ["block", "long"], ("mill", 2, 1))
    assert milling(run) is None
    step(run, 1, [Action("service", {"resource": "fitter", "on": False})])
    assert milling(run) == 1


def test_no_machine_waits_for_a_job_that_its_own_queue_keeps_out():
    full = SHOP.replace("mill = {}", "mill = { room = 1 }")
    run = planned(full, ["block", "block", "block", "pot"], ("mill", 3, 0))
    assert milling(run) == 1


def test_no_vehicle_waits_for_a_job_whose_place_it_would_have_to_clear():
    text = """
    time_unit = "s"
    stations = { dock = {}, mill = { room = 1 }, kiln = {} }
    parts.block.route = [{ station = "mill", time = 5 }]
    parts.pot.route = [{ station = "dock", time = 50 }]
    transport = { home = "dock", times = { dock = { mill = 1 }, mill = { dock = 1 } } }
    """
    run = planned(text, ["block", "block", "block", "pot"], (1, 3, 0))
    assert run.state.vehicles[0].job.id == 1


@pytest.mark.parametrize("others", [[], ["pot"]])
def test_a_simulated_breakdown_ends_a_wait_as_a_real_one_does(others):
    failing = 'saw = { failures = { uptime = 4, repair = 0.25, clock = "calendar" } }'
    text = looking_ahead(SHOP.replace("saw = {}", failing))
    _, trace = simulated(text, "block", "long", *others)
    starts = [start for at, start, _ in spans(trace, "process", "resource") if at == "mill.1"]
    assert starts[0] <= 4


def test_a_job_on_its_way_home_ends_when_it_is_there():
    text = """
    time_unit = "s"
    stations = { dock = {}, mill = {} }
    parts.block.route = [{ station = "mill", time = 5 }]
    demand.block.every = 1000
    [transport]
    home = "dock"
    return_home = true
    times = { dock = { mill = 2 }, mill = { dock = 2 } }
    """
    run = Run(build_model(parse_plant(looking_ahead(text))))
    while not any(job.index for job in run.state.jobs.values()):
        step(run, run.next_time())
    assert Rollouts(run.model, run, Budget(1)).play(Plan()).score[0] == run.now + 2


def test_a_rollout_is_not_given_up_while_setups_and_trips_take_their_time():
    text = """
    time_unit = "s"
    stations = { dock = {}, mill = {} }
    parts.block = { route = [{ station = "mill", time = 1, setup = 300 }], travel = 400 }
    demand.block.every = 1e6
    transport = { home = "dock", times = { dock = { mill = 200 }, mill = { dock = 200 } } }
    """
    run = Run(build_model(parse_plant(looking_ahead(text))))
    step(run, 0, [Action("orders", {"orders": [{"id": "A", "part": "block"}]})])
    assert Rollouts(run.model, run, Budget(1)).play(Plan()).score[0] == 901


def test_a_random_rule_makes_a_rollout_random():
    run = Run(build_model(parse_plant(looking_ahead(SHOP + 'control.dispatch = "random"'))))
    step(run, 0, [Action("orders", {"orders": [{"id": "A", "part": "block", "quantity": 3}]})])
    assert Rollouts(run.model, run, Budget(1)).play(Plan()).random


def test_a_plan_that_starves_an_order_is_soon_given_up():
    text = """
    time_unit = "s"
    stations.mill = {}
    parts.pin.route = [{ station = "mill", time = 1 }]
    parts.block.route = [{ station = "mill", time = 100 }]
    demand.pin.unlimited = true
    """
    run = Run(build_model(parse_plant(looking_ahead(text))), live=True)
    step(run, 0, [Action("orders", {"orders": [{"id": "A", "part": "block", "release": 0.5}]})])
    rollouts = Rollouts(run.model, run, Budget(2))
    first, starving = rollouts.play(Plan()), rollouts.play(Plan(rule="spt"))
    assert first.score[0] == 101 < starving.score[0]
    assert len(starving.activities) == 304  # a pin at each second from 0 to 3 × 101
