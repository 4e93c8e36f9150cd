"""Machines that work on several jobs at once.

The first job of a batch goes through the machine's steps on behalf of all. The other jobs wait at a
Hold. Before the batch is processed, one "add" command for each of them tells the PLC its number.
"""

from bisect import bisect_right
from itertools import accumulate

from controller.kernel.blocks import Delay, Hold, Label
from controller.kernel.entity import Entity
from controller.kernel.model import Model
from models.floor import machines
from models.floor.machines import machine_of
from models.floor.steps import Steps
from models.state.floor import FloorRun, Job, Station
from models.state.updates import launch

BATCH = "batch"  # the Hold where the other jobs of a batch wait


def add_flows(model: Model) -> None:
    """Add the flow of a batch's other jobs, and the flow of the timer of an incomplete batch."""
    model.flow(
        Hold(BATCH, why=lambda job, run: f"its batch on {machine_of(job).name}"),
        lambda job, run: "step done",
        name="in a batch",
    )
    model.flow(
        Delay(lambda timer, run: timer.attrs["until"] - run.now, label="batch wait"),
        _time_is_up,
        name="batch timer",
    )


def add_steps() -> Steps:
    """Return the steps that send an "add" command for each other job of the batch."""

    def args(job: Job, run: FloorRun) -> tuple[int, ...]:
        machine = machine_of(job)
        return machines.step_args(machine.batch[machine.added - 1])

    return [
        _reset_added,
        Label("next of the batch"),
        _add_another,
        machines.machine_task("add", 0.0, args),
        lambda job, run: "next of the batch",
        Label("batch added"),
    ]


def _reset_added(job: Job, run: FloorRun) -> None:
    machine_of(job).added = 0


def _add_another(job: Job, run: FloorRun) -> str | None:
    machine = machine_of(job)
    outage = machine.outage  # after an outage that only interrupts, the batch is still processed
    if machine.added == len(machine.batch) or (outage and outage.needs_operator):
        return "batch added"
    machine.added += 1
    return None


def first_to_fill(jobs: list[Job], pieces: int) -> list[Job] | None:
    """Return the first jobs that fit in a machine for so many pieces, or None if room is left."""
    totals = list(accumulate(job.pieces for job in jobs))
    return jobs[: max(1, bisect_right(totals, pieces))] if totals[-1] >= pieces else None


def members(run: FloorRun, job: Job) -> list[Job]:
    """Return the jobs that are processed together with this job, the batch's first job first."""
    machine = job.machine
    if machine and machine.job and machine.batch and machine.batch[0] in run.holds[BATCH]:
        return [machine.job, *machine.batch]
    return [job]


def release(job: Job, run: FloorRun) -> None:
    """Let the other jobs of a processed batch go on."""
    for other in members(run, job)[1:]:
        run.proceed(other)


def turn_back(job: Job, run: FloorRun) -> None:
    """Send the other jobs of an unprocessed batch back to the queue."""
    for other in members(run, job)[1:]:
        run.insert(other, "turn back")


def set_timer(run: FloorRun, station: Station, until: float) -> None:
    """Make the station decide again when an incomplete batch has waited long enough."""
    if until not in station.timers:
        station.timers.append(until)
        launch(run, run.create(station=station, until=until), "batch timer")


def _time_is_up(timer: Entity, run: FloorRun) -> None:
    station: Station = timer.attrs["station"]
    station.timers.remove(timer.attrs["until"])
    run.state.dirty_stations.append(station)
    run.unsettled = True
