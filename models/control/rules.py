"""The small named rules that decide. Each gives a key, and the lowest key goes first."""

from collections.abc import Callable
from typing import Any

from controller.errors import unknown
from controller.kernel.run import Run
from models.floor.state import Job, Vehicle
from models.plant.schema import Plant

JobRule = Callable[[Job, Run], Any]
VehicleRule = Callable[[Vehicle, float, Run], Any]  # also gets the vehicle's time to the job

DISPATCH: dict[str, JobRule] = {
    "fifo": lambda job, run: job.joined,
    "spt": lambda job, run: job.step.mean,
    "mwkr": lambda job, run: -job.step.work_left,
}

VEHICLE: dict[str, VehicleRule] = {
    "nearest": lambda vehicle, distance, run: distance,
    "longest-idle": lambda vehicle, distance, run: vehicle.since,
}


def dispatch_rule(names: list[str]) -> JobRule:
    """One rule from a list, in which each breaks the ties of those before."""
    rules = [DISPATCH[name] for name in names]
    if len(rules) == 1:
        return rules[0]
    return lambda job, run: tuple([rule(job, run) for rule in rules])


def station_rules(plant: Plant) -> dict[str, JobRule]:
    return {
        name: dispatch_rule(station.dispatch or plant.control.dispatch)
        for name, station in plant.stations.items()
    }


def rule_problems(plant: Plant) -> list[str]:
    lists = {"control.dispatch": plant.control.dispatch} | {
        f"stations.{name}.dispatch": it.dispatch or [] for name, it in plant.stations.items()
    }
    problems = [
        f"{key}: {unknown('dispatch rule', name, DISPATCH)}"
        for key, names in lists.items()
        for name in names
        if name not in DISPATCH
    ]
    for name in plant.control.vehicle:
        if name not in VEHICLE:
            problems.append(f"control.vehicle: {unknown('vehicle rule', name, VEHICLE)}")
    return problems
