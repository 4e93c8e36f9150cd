"""What a rule can see of a job and of a resource.

docs/model/dispatching.md lists these names for users.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from models.state.catalog import Step, mean_of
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
    family: str
    pieces: int
    late_cost: float
    critical_ratio: float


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


def late_cost(job: Job, run: FloorRun) -> float:
    """Return the weight of the tardiness of the job's order, or 1 if there is no order."""
    return job.order.late_cost if job.order else 1.0


def _critical_ratio(job: Job, run: FloorRun) -> float:
    """Return the time until the job is due, for each unit of the work that is left."""
    time_left, work_left = due(job, run) - run.now, job.work_left
    if work_left:
        return time_left / work_left
    return math.inf if time_left > 0 else -math.inf


def setup_time(job: Job, run: FloorRun) -> float:
    """Return the shortest mean setup time on a free machine, or else the step's own."""
    step, family, machines = job.step, job.family, run.state.stations[job.station].machines
    times = [mean_setup(step, family, machine.family) for machine in machines if machine.free]
    return min(times) if times else mean_of(step.setup)


def mean_setup(step: Step, family: str, set_up_for: str | None) -> float:
    """Return the mean setup time for a step of this family, on a machine with another or none."""
    return 0.0 if set_up_for == family else mean_of(step.setup_after(set_up_for))


def _next_idle(job: Job, run: FloorRun) -> bool:
    """Return whether the next station has a free machine.

    For a job in an input queue, the next station is the one after its present station.
    """
    floor, route = run.state, job.store.part.route
    for stop in range(job.index + (job not in floor.leaving), len(route)):
        if route[stop].number:
            stations = (floor.stations[option.station] for option in route[stop].alternatives)
            return any(machine.free for station in stations for machine in station.machines)
    return True


Attribute = Callable[[Job, FloorRun], float]

STATIC: dict[str, Attribute] = {  # these do not change while the job waits
    "number": lambda job, run: job.id,
    "size": lambda job, run: job.store.part.size,
    "step": lambda job, run: job.step.number,
    "joined": lambda job, run: job.joined,
    "started": lambda job, run: job.created,
    "due": due,
    "time": lambda job, run: job.work,
    "work_left": lambda job, run: job.work_left,
    "steps_left": lambda job, run: job.step.steps_left,
    "slack": lambda job, run: due(job, run) - job.work_left,  # `now` is the same for all
    "pieces": lambda job, run: job.pieces,
    "late_cost": late_cost,
}
DYNAMIC: dict[str, Attribute] = {
    "setup": setup_time,
    "gross_time": lambda job, run: setup_time(job, run) + job.work,
    "next_idle": _next_idle,
    "critical_ratio": _critical_ratio,
}


def job_view(job: Job, run: FloorRun) -> JobView:
    """Collect the facts about the job as they are now."""
    step, part, setup, due_at = job.step, job.store.part, setup_time(job, run), due(job, run)
    work, work_left = job.work, job.work_left
    # Positional arguments are twice as quick, and a rule needs a view of each job in each decision.
    return JobView(
        run.now, part.name, job.order.name if job.order else None, job.station, job.id,
        job.priority, part.size, step.number, job.joined, job.created, due_at, work, setup,
        setup + work, work_left, step.steps_left, due_at - run.now - work_left,
        _next_idle(job, run), job.family, job.pieces, late_cost(job, run),
        _critical_ratio(job, run),
    )  # fmt: skip


def resource_view(run: FloorRun, name: str, number: int, distance: float = 0.0) -> ResourceView:
    """Collect the facts about a resource. `distance` is a vehicle's travel time to the job."""
    if usage := run.state.usage.get(name):
        return ResourceView(name, number, usage.since, usage.jobs, usage.time, distance)
    return ResourceView(name, number, 0.0, 0, 0.0, distance)
