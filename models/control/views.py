"""What a rule can see of a job and of a resource.

docs/model/dispatching.md lists these names for users.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from controller.kernel.streams import Source
from models.state.floor import FloorRun, Job


class JobView(NamedTuple):
    """The facts about a job that a custom rule receives."""

    now: float
    part: str
    order: str | None
    station: str
    number: int
    priority: int
    size: float
    step: int
    joined: float
    started: float
    due: float
    time: float
    setup: float
    gross_time: float
    work_left: float
    steps_left: int
    slack: float
    next_idle: bool


class ResourceView(NamedTuple):
    """The facts about a machine, worker, tool or vehicle that a resource rule receives."""

    name: str
    number: int
    idle_since: float
    jobs: int
    busy_time: float
    distance: float


def due(job: Job, run: FloorRun) -> float:
    """Return the due time of the job's order, or infinity if there is none."""
    return math.inf if job.order is None or job.order.due is None else job.order.due


def _setup(job: Job, run: FloorRun) -> float:
    """Return the mean setup time, which is 0 if a free machine is set up for the part."""
    setup, part = job.step.setup, job.store.part.name
    for machine in run.state.stations[job.station].machines:
        if machine.part == part and machine.free:
            return 0.0
    return setup.mean if isinstance(setup, Source) else setup


def _next_idle(job: Job, run: FloorRun) -> bool:
    """Return whether the next station has a free machine.

    For a job in an input queue, the next station is the one after its present station.
    """
    floor, route = run.state, job.store.part.route
    for stop in range(job.index + (job not in floor.leaving), len(route)):
        if route[stop].number:
            return any(machine.free for machine in floor.stations[job.station_at(stop)].machines)
    return True


Attribute = Callable[[Job, FloorRun], float]

STATIC: dict[str, Attribute] = {  # these do not change while the job waits
    "number": lambda job, run: job.id,
    "size": lambda job, run: job.store.part.size,
    "step": lambda job, run: job.step.number,
    "joined": lambda job, run: job.joined,
    "started": lambda job, run: job.created,
    "due": due,
    "time": lambda job, run: job.step.mean,
    "work_left": lambda job, run: job.step.work_left,
    "steps_left": lambda job, run: job.step.steps_left,
    "slack": lambda job, run: due(job, run) - job.step.work_left,  # `now` is the same for all
}
DYNAMIC: dict[str, Attribute] = {
    "setup": _setup,
    "gross_time": lambda job, run: _setup(job, run) + job.step.mean,
    "next_idle": _next_idle,
}


def job_view(job: Job, run: FloorRun) -> JobView:
    """Collect the facts about the job as they are now."""
    step, part, setup, due_at = job.step, job.store.part, _setup(job, run), due(job, run)
    # Positional arguments are twice as quick, and a rule needs a view of each job in each decision.
    return JobView(
        run.now, part.name, job.order.name if job.order else None, job.station, job.id,
        job.priority, part.size, step.number, job.joined, job.created, due_at, step.mean, setup,
        setup + step.mean, step.work_left, step.steps_left, due_at - run.now - step.work_left,
        _next_idle(job, run),
    )  # fmt: skip


def resource_view(run: FloorRun, name: str, number: int, distance: float = 0.0) -> ResourceView:
    """Collect the facts about a resource. `distance` is a vehicle's travel time to the job."""
    if usage := run.state.usage.get(name):
        return ResourceView(name, number, usage.since, usage.jobs, usage.time, distance)
    return ResourceView(name, number, 0.0, 0, 0.0, distance)
