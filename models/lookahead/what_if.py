"""Prepare a copy of a live run for a forecast, as it is or with assumptions."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from controller.errors import BadInput, Refused, unknown
from controller.kernel.entity import Task
from controller.kernel.messages import DEVICE_STATUS, Action, Input, Resolve
from controller.kernel.snapshot import restore, save
from controller.kernel.step import step
from models.floor.model import FloorModel
from models.lookahead.forecast import Scenario
from models.plant.schema import Plant
from models.state.floor import Floor, FloorRun, Job


@dataclass(frozen=True)
class LiveState:
    """A live run, with the times of its tasks that only the executive knows."""

    model: FloorModel
    run: FloorRun
    started: dict[int, float] = field(default_factory=dict)  # when devices received their tasks
    faulted: dict[int, float] = field(default_factory=dict)  # when tasks ended in a fault
    origin: float | None = None  # the date of time 0, in case the run has not needed it yet


@dataclass(frozen=True)
class Assumptions:
    """What a what-if assumes: outages, additional orders, or an edited plant."""

    down: dict[str, float] = field(default_factory=dict)  # the length of each outage, from now
    orders: list[dict[str, Any]] = field(default_factory=list)
    plant: Plant | None = None


def make_scenario(
    live: LiveState,
    build_model: Callable[[Plant], FloorModel],
    assumptions: Assumptions | None = None,
    *,
    demand: bool,
) -> Scenario:
    """Return a scenario that starts from the live state, which is not changed.

    The scenario assumes that any hold and any problem of a vehicle ends now, and that each stopped
    task is retried. The caller supplies `models.build.build_model`, which this package cannot
    import.
    """
    assumptions = assumptions or Assumptions()
    plant = assumptions.plant or live.model.plant
    model = build_model(plant if demand else plant.model_copy(update={"demand": {}}))
    saved = json.loads(json.dumps(save(live.run)))
    run = restore(model, saved, edited=assumptions.plant is not None)
    if run.state.origin is None and live.origin is not None:
        step(run, run.now, [Action("date", {"origin": live.origin})])
    stopped = {number: task for number, task in run.tasks.items() if task.stopped}
    repairs = {
        task.command.resource: run.now - live.faulted[number]
        for number, task in stopped.items()
        if number in live.faulted and task.command.device in plant.stations
    }
    outages = _outages(run.state, assumptions.down)
    inputs: list[Input] = [Resolve(number, "retry") for number in stopped]
    unsent = tuple(run.tasks.keys() - live.started.keys() - stopped.keys())
    troubled = (vehicle.name for vehicle in run.state.vehicles if vehicle.problem)
    inputs += [Action(DEVICE_STATUS, {"resource": name}, unsent) for name in troubled]
    inputs += [Action("service", {"resource": name, "on": False}, unsent) for name in outages]
    inputs += [Action("orders", {"orders": assumptions.orders})] * bool(assumptions.orders)
    for index, refusal in step(run, run.now, inputs).refusals.items():
        if index >= len(stopped):
            raise refusal
    for number, task in run.tasks.items():
        start = _start_of(model, run, task, live.started.get(number))
        if start < math.inf:
            task.command = replace(task.command, time=start)
        else:
            task.stopped = "cancelled"  # so that a rollout never ends it
    return Scenario(model, run, repairs, outages)


def _start_of(model: FloorModel, run: FloorRun, task: Task, started: float | None) -> float:
    """Return the time from which a task counts as running, without a pause up to the present.

    `started` is None if no device has the task yet. The calendars may then keep it back.
    """
    if started is not None:
        started = min(started, run.now)
        return started + model.closed_time(run, task, started, run.now)
    time, who = model.components.working_time, task.entity
    if isinstance(who, Job) and who.machine and time.pauses(who):  # the rollout pauses it
        return run.now
    return time.sending_time(run, task) if model.keeps_back(run, task, run.now, 0.0) else run.now


def _outages(floor: Floor, down: dict[str, float]) -> dict[str, float]:
    """Return each resource's outage. A station, a pool or "vehicle" stands for all its members."""
    groups = {
        name: [each.name for each in station.machines] for name, station in floor.stations.items()
    }
    groups |= {name: [each.name for each in pool.units] for name, pool in floor.pools.items()}
    groups |= {"vehicle": [each.name for each in floor.vehicles]} if floor.vehicles else {}
    groups |= {name: [name] for names in groups.values() for name in names}
    outages: dict[str, float] = {}
    for given, length in down.items():
        if given not in groups:
            raise BadInput(f"down: {unknown('machine, station or vehicle', given, groups)}")
        outages |= {name: max(length, outages.get(name, 0.0)) for name in groups[given]}
    for vehicle in floor.vehicles:
        if vehicle.name in outages and not vehicle.path:
            raise Refused(
                f"down: {vehicle} is off the track, with no place to return to. Locate it first."
            )
    return outages
