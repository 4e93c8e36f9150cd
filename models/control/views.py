"""What a rule sees of a job and of a resource. docs/rules.md lists these names for users."""

import math
from collections.abc import Callable
from typing import NamedTuple

from controller.kernel.run import Run
from controller.kernel.streams import Source
from models.floor.state import Floor, Job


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
    if any(it.free and it.part == part for it in run.state.stations[job.step.station].machines):
        return 0.0
    return setup.mean if isinstance(setup, Source) else setup


def _next_idle(job: Job, run: Run) -> bool:
    """In an input queue, the next station is the one after this."""
    floor: Floor = run.state
    ahead = job.store.part.route[job.index + (job not in floor.leaving) :]
    step = next((step for step in ahead if step.number), None)
    return step is None or any(it.free for it in floor.stations[step.station].machines)


Attribute = Callable[[Job, Run], float]

STEADY: dict[str, Attribute] = {  # these stay as they are while the job waits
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
CHANGING: dict[str, Attribute] = {
    "setup": _setup,
    "gross_time": lambda job, run: _setup(job, run) + job.step.mean,
    "next_idle": _next_idle,
}


def job_view(job: Job, run: Run) -> JobView:
    step, part, setup = job.step, job.store.part, _setup(job, run)
    return JobView(
        now=run.now,
        part=part.name,
        order=job.order.name if job.order else None,
        station=step.station,
        number=job.id,
        priority=job.priority,
        size=part.size,
        step=step.number,
        joined=job.joined,
        started=job.created,
        due=due(job, run),
        time=step.mean,
        setup=setup,
        gross_time=setup + step.mean,
        work_left=step.work_left,
        steps_left=step.steps_left,
        slack=due(job, run) - run.now - step.work_left,
        next_idle=_next_idle(job, run),
    )


def resource_view(run: Run, name: str, number: int, distance: float = 0.0) -> ResourceView:
    if usage := run.state.usage.get(name):
        return ResourceView(name, number, usage.since, usage.jobs, usage.time, distance)
    return ResourceView(name, number, 0.0, 0, 0.0, distance)
