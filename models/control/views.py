"""What a rule sees of a job and of a resource.

docs/model/dispatching.md lists these names for users.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from controller.kernel.run import Run
from controller.kernel.streams import Source
from models.state.floor import Floor, Job


class JobView(NamedTuple):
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
    name: str
    number: int
    idle_since: float
    jobs: int
    busy_time: float
    distance: float


def due(job: Job, run: Run) -> float:
    return math.inf if job.order is None or job.order.due is None else job.order.due


def _setup(job: Job, run: Run) -> float:
    """None is due if a free machine is set up for the part."""
    setup, part = job.step.setup, job.store.part.name
    for machine in run.state.stations[job.station].machines:
        if machine.part == part and machine.free:
            return 0.0
    return setup.mean if isinstance(setup, Source) else setup


def _next_idle(job: Job, run: Run) -> bool:
    """In an input queue, the next station is the one after this."""
    floor: Floor = run.state
    for step in job.store.part.route[job.index + (job not in floor.leaving) :]:
        if step.number:
            return any(machine.free for machine in floor.stations[step.station].machines)
    return True


Attribute = Callable[[Job, Run], float]

STATIC: dict[str, Attribute] = {  # these stay as they are while the job waits
    "number": lambda job, run: job.id,
    "size": lambda job, run: job.store.part.size,
    "step": lambda job, run: job.step.number,
    "joined": lambda job, run: job.joined,
    "started": lambda job, run: job.created,
    "due": due,
    "time": lambda job, run: job.step.mean,
    "work_left": lambda job, run: job.step.work_left,
    "steps_left": lambda job, run: job.step.steps_left,
    "slack": lambda job, run: due(job, run) - job.step.work_left,  # less `now`, for all alike
}
DYNAMIC: dict[str, Attribute] = {
    "setup": _setup,
    "gross_time": lambda job, run: _setup(job, run) + job.step.mean,
    "next_idle": _next_idle,
}


def job_view(job: Job, run: Run) -> JobView:
    step, part, setup, due_at = job.step, job.store.part, _setup(job, run), due(job, run)
    # By position, which is twice as quick: a rule asks for a view of each job at each decision.
    return JobView(
        run.now, part.name, job.order.name if job.order else None, step.station, job.id,
        job.priority, part.size, step.number, job.joined, job.created, due_at, step.mean, setup,
        setup + step.mean, step.work_left, step.steps_left, due_at - run.now - step.work_left,
        _next_idle(job, run),
    )  # fmt: skip


def resource_view(run: Run, name: str, number: int, distance: float = 0.0) -> ResourceView:
    if usage := run.state.usage.get(name):
        return ResourceView(name, number, usage.since, usage.jobs, usage.time, distance)
    return ResourceView(name, number, 0.0, 0, 0.0, distance)
