"""Setting a copy of a live run on a course: the present one, or one with suppositions."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from controller.errors import BadInput, Refused, unknown
from controller.kernel.messages import Action, Input, Resolve
from controller.kernel.run import Run
from controller.kernel.snapshot import restore, save
from controller.kernel.step import step
from models.floor.model import FloorModel
from models.lookahead.forecast import Scenario
from models.plant.schema import Plant
from models.state.floor import Floor


@dataclass(frozen=True)
class LiveState:
    """A live run, and what only the executive knows of it."""

    model: FloorModel
    run: Run
    started: dict[int, float] = field(default_factory=dict)  # the tasks that devices were given
    faulted: dict[int, float] = field(default_factory=dict)  # when tasks ended in a fault


@dataclass(frozen=True)
class Assumptions:
    down: dict[str, float] = field(default_factory=dict)  # for how long from now
    orders: list[dict[str, Any]] = field(default_factory=list)
    plant: Plant | None = None


def make_scenario(
    present: LiveState,
    build_model: Callable[[Plant], FloorModel],
    supposed: Assumptions | None = None,
    *,
    demand: bool,
) -> Scenario:
    """Any hold ends now, and each stopped task is tried again. `present` is left as it is."""
    supposed = supposed or Assumptions()
    plant = supposed.plant or present.model.plant
    model = build_model(plant if demand else plant.model_copy(update={"demand": {}}))
    saved = json.loads(json.dumps(save(present.run)))
    run = restore(model, saved, edited=supposed.plant is not None)
    stopped = {number: task for number, task in run.tasks.items() if task.stopped}
    repairs = {
        task.command.resource: run.now - present.faulted[number]
        for number, task in stopped.items()
        if number in present.faulted and task.command.device in plant.stations
    }
    outages = _outages(run.state, supposed.down)
    inputs: list[Input] = [Resolve(number, "retry") for number in stopped]
    unsent = tuple(run.tasks.keys() - present.started.keys() - stopped.keys())
    inputs += [Action("service", {"resource": name, "on": False}, unsent) for name in outages]
    inputs += [Action("orders", {"orders": supposed.orders})] * bool(supposed.orders)
    for index, refusal in step(run, run.now, inputs).refusals.items():
        if index >= len(stopped):
            raise refusal
    for number, task in run.tasks.items():
        task.command = replace(
            task.command, time=min(present.started.get(number, run.now), run.now)
        )
    return Scenario(model, run, repairs, outages)


def _outages(floor: Floor, down: dict[str, float]) -> dict[str, float]:
    """A station's name stands for all its machines, and likewise "vehicle" or a resource's."""
    groups = {
        name: [it.name for it in station.machines] for name, station in floor.stations.items()
    }
    groups |= {name: [it.name for it in pool.units] for name, pool in floor.pools.items()}
    groups |= {"vehicle": [it.name for it in floor.vehicles]} if floor.vehicles else {}
    groups |= {name: [name] for names in groups.values() for name in names}
    outages: dict[str, float] = {}
    for given, length in down.items():
        if given not in groups:
            raise BadInput(f"down: {unknown('machine, station or vehicle', given, groups)}")
        outages |= {name: max(length, outages.get(name, 0.0)) for name in groups[given]}
    for vehicle in floor.vehicles:
        if vehicle.name in outages and not vehicle.path:
            raise Refused(f"down: {vehicle} is off the track, with no place to come back to")
    return outages
