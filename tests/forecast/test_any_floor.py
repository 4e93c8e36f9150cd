"""On any floor, in any state, an outage that ends leaves no order stuck."""

import math
import tomllib
from random import Random

import pytest
import tomli_w

from controller.kernel.messages import Action, Done, Stopped
from controller.kernel.run import Run
from controller.kernel.snapshot import save
from controller.kernel.step import step
from models.build import build_model
from models.lookahead.what_if import Assumptions, LiveState, make_scenario
from models.plant.reader import parse_plant
from tests.support.random_cells import KINDS, POLICIES, random_plant


def in_mid_flight(seed, rng):
    text, orders = random_plant(seed, KINDS[seed % 3], POLICIES[seed % 7], extras=True)
    data = tomllib.loads(text)
    for supply in data.get("supply", {}).values():
        supply["every"] = "exponential(25)"
    run = Run(build_model(parse_plant(tomli_w.dumps(data), trusted=True)), seed=seed, live=True)
    step(run, 0, [Action("orders", {"orders": orders})])
    for _ in range(rng.randrange(60)):
        running = [number for number, task in run.tasks.items() if not task.stopped]
        ended = [rng.choice(running)] if running else []
        news = [Done(task) if rng.random() < 0.95 else Stopped(task, "fault", 1) for task in ended]
        step(run, run.now + 1, news)
    faulted = {number: run.now for number, task in run.tasks.items() if task.stopped}
    started = {task: run.now for task in run.tasks if task not in faulted and rng.random() < 0.7}
    return LiveState(run.model, run, started, faulted)


@pytest.mark.parametrize("seed", range(21))
def test_every_order_gets_an_end(seed):
    rng = Random(seed)
    present = in_mid_flight(seed, rng)
    plant, before = present.model.plant, save(present.run)
    names = [
        *plant.stations,
        *plant.resources,
        *(vehicle.name for vehicle in present.run.state.vehicles),
    ]
    down = {name: rng.uniform(1, 300) for name in rng.sample(names, 2)}
    for supposed in (None, Assumptions(down), Assumptions(down, plant=plant)):
        played = make_scenario(present, build_model, supposed, demand=False)
        played.play()
        assert all(present.run.now <= end < math.inf for (end,) in played.ends.values()), (
            played.causes
        )
    assert save(present.run) == before
