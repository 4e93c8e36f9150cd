"""What has not ended yet. The journal's tables get a row only at the end, so only the run knows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.kernel.run import Run
from models.floor.maintenance import stopped_since
from models.floor.steps import DELAY
from models.floor.time_sheets import present_states
from models.state.floor import Floor, Job


class RunningTask(NamedTuple):
    """A task that a device has been given, and that has not ended."""

    resource: str
    op: str
    started: float
    expected: float
    jobs: int = 1  # in a batch


class OpenJob(NamedTuple):
    """A job that has its material, and that has not ended."""

    since: float
    pieces: int = 1
    number: int = 0


class Delayed(NamedTuple):
    """A job that waits for the delay after its step at a station."""

    station: str
    job: int
    part: str
    since: float


class Standing(NamedTuple):
    """A vehicle on a layout that waits or charges. `kind` is that of its row in the trace."""

    resource: str
    kind: str
    node: str
    since: float


@dataclass(frozen=True, slots=True)
class Ongoing:
    """The unfinished tasks, jobs and states of a run, and the date of its time 0."""

    tasks: Sequence[RunningTask] = ()
    jobs: Sequence[OpenJob] = ()
    blocked: Mapping[str, float] = field(default_factory=dict)  # since when, by machine
    maintained: Mapping[str, float] = field(default_factory=dict)
    origin: float | None = None
    standing: Sequence[Standing] = ()


def ongoing(run: Run, given: Iterable[tuple[str, int | None, float]]) -> Ongoing:
    """Return all but the jobs. `given` has each device, its task, and when it got that task."""
    tasks = [
        RunningTask(resource, task.command.op, started, task.expected, _batch_size(task.entity))
        for resource, number, started in given
        if (task := run.tasks.get(number or 0)) and not task.stopped
    ]
    if not isinstance(run.state, Floor):
        return Ongoing(tasks)
    blocked = {name: since for name, state, since in present_states(run) if state == "blocked"}
    return Ongoing(tasks, (), blocked, stopped_since(run), run.state.origin, list(standing(run)))


def standing(run: Run) -> Iterator[Standing]:
    """Yield each vehicle on a layout that waits or charges."""
    if (traffic := run.state.traffic) is None:
        return
    for vehicle in run.state.vehicles:
        waits, charges = traffic.trips[vehicle.number], traffic.batteries[vehicle.number]
        for kind, since in ("wait", waits.held_up_since), ("charge", charges.since):
            if since is not None and vehicle.path:
                yield Standing(vehicle.name, kind, vehicle.path[0], since)


def _batch_size(job: object) -> int:
    return 1 + len(job.machine.batch) if isinstance(job, Job) and job.machine else 1


def delayed_jobs(run: Run) -> Iterator[Delayed]:
    """Yield each job that is in the delay after a step."""
    stores = run.state.stores.values() if isinstance(run.state, Floor) else ()
    if any(step.delay for store in stores for step in store.part.steps()):
        for job in run.state.jobs.values():
            if job.event and run.program.labels[job.at] == DELAY:
                yield Delayed(job.station, job.id, job.store.part.name, job.joined)


def open_jobs(jobs: Iterable[Job]) -> list[OpenJob]:
    """Return those of the jobs that count as work in process."""
    return [OpenJob(job.created, job.pieces, job.id) for job in jobs if not job.lacks]
