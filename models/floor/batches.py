"""Machines that work on several jobs at once.

The first job of a batch goes through the machine's steps for all. The others wait at a Hold, and
are named to the PLC one by one before the batch is processed.
"""

from controller.kernel.blocks import Delay, Hold, Label
from controller.kernel.entity import Entity
from controller.kernel.model import Model
from controller.kernel.run import Run
from models.floor import machines
from models.floor.machines import machine_of
from models.floor.steps import Steps
from models.state.floor import Job, Station, launch

BATCH = "batch"


def add_flows(model: Model) -> None:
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
    def args(job: Job, run: Run) -> tuple[int, ...]:
        machine = machine_of(job)
        return machines.step_args(machine.batch[machine.added - 1])

    return [
        _add_none_yet,
        Label("next of the batch"),
        _add_another,
        machines.task("add", 0.0, args),
        lambda job, run: "next of the batch",
        Label("batch added"),
    ]


def _add_none_yet(job: Job, run: Run) -> None:
    machine_of(job).added = 0


def _add_another(job: Job, run: Run) -> str | None:
    machine = machine_of(job)
    if machine.added == len(machine.batch) or not machine.in_service:
        return "batch added"
    machine.added += 1
    return None


def members(run: Run, job: Job) -> list[Job]:
    """The batch that the job is being worked in, its first job first. Mostly just the job."""
    machine = job.machine
    if machine and machine.job and machine.batch and machine.batch[0] in run.holds[BATCH]:
        return [machine.job, *machine.batch]
    return [job]


def release(job: Job, run: Run) -> None:
    for other in members(run, job)[1:]:
        run.proceed(other)


def turn_back(job: Job, run: Run) -> None:
    for other in members(run, job)[1:]:
        run.insert(other, "turn back")


def look_again(run: Run, station: Station, until: float) -> None:
    """Have the station decide anew when a short batch has waited long enough."""
    if until not in station.timers:
        station.timers.append(until)
        launch(run, run.create(station=station, until=until), "batch timer")


def _time_is_up(timer: Entity, run: Run) -> None:
    station: Station = timer.attrs["station"]
    station.timers.remove(timer.attrs["until"])
    run.state.dirty_stations.append(station)
    run.unsettled = True
