"""Give each machine the maintenance that the plant plans, in a new run and after an edit."""

import math
from collections import Counter
from collections.abc import Iterator

from controller.kernel.entity import Entity
from controller.kernel.streams import source
from models.floor import time_sheets
from models.floor.maintenance import FLOW, machine_in, plan_of, start_count, stops
from models.plant.calendars import with_offset, zone_of
from models.plant.schema import Plant
from models.state.floor import FloorRun, Machine
from models.state.updates import launch
from models.state.upkeep import MaintenancePlan


def _plans(plant: Plant, machine: Machine) -> Iterator[MaintenancePlan]:
    """Yield the machine's plans. An edit keeps the count of a plan whose `key` stays the same."""
    station = plant.stations.get(machine.station.name)
    entries = station.maintenance if station and machine.number <= station.machines else []
    seen: Counter[str] = Counter()
    for entry in entries:
        clock = "date" if entry.at else entry.clock
        seen[clock] += entry.name is None
        key = f"{clock} {seen[clock] if entry.name is None else repr(entry.name)}"
        dates = sorted(with_offset(date, zone_of(plant)).timestamp() for date in entry.at or ())
        time = source(f"{machine.name} maintenance {key}", entry.time)
        crew, every = tuple(entry.uses.items()), entry.every or math.inf
        yield MaintenancePlan(key, entry.name, clock, every, tuple(dates), time, crew, entry.renews)


def conflicts(run: FloorRun, plant: Plant) -> Iterator[str]:
    """Yield a problem for each maintenance that has stopped its machine, and that an edit drops."""
    for task in stops(run):
        machine = machine_in(task)
        if all(plan.key != plan_of(task).key for plan in _plans(plant, machine)):
            yield (
                f"stations.{machine.station.name}.maintenance: {machine.name} is stopped for a"
                " maintenance that the edit removes."
            )


def reconcile(run: FloorRun, plant: Plant, machines: list[Machine]) -> None:
    """Make the entities match the plant. `machines` are those that the floor had before."""
    is_behind = bool(machines) and not run.state.simulated
    for machine in dict.fromkeys([*machines, *run.state.machines()]):
        old = {plan_of(task).key: task for task in machine.upkeep}
        machine.upkeep = [
            _follow(run, old.pop(plan.key, None), machine, plan, is_behind=is_behind)
            for plan in _plans(plant, machine)
        ]
        for task in old.values():
            _withdraw(run, task)
            run.remove(task)
    for station in run.state.stations.values():
        time_sheets.review(run, station)


def _follow(
    run: FloorRun, task: Entity | None, machine: Machine, plan: MaintenancePlan, *, is_behind: bool
) -> Entity:
    """Return the entity that follows the plan. `is_behind` says that `run.now` is in the past."""
    if task is None:
        task = run.create(machine=machine, plan=plan, last=math.inf)
        if not (is_behind and plan.clock in ("calendar", "date")):
            start_count(task, run)
        launch(run, task, FLOW)
    elif "since" not in task.attrs:
        _withdraw(run, task)
        run.insert(task, FLOW)
    task.attrs.update(plan=plan, crew=plan.crew)
    run.unsettled = True
    return task


def _withdraw(run: FloorRun, task: Entity) -> None:
    if task in (machine := machine_in(task)).due:
        machine.due.remove(task)
