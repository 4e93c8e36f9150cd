"""What the floor tells a person about a task, and what it does when that person rejects a part.

The model does not know which stations are manual, because only the config says so.
"""

from dataclasses import replace
from itertools import islice

from controller.errors import Refused
from controller.kernel.entity import Task
from controller.kernel.step import retry
from controller.kernel.work import Work
from models.floor import batches, lineage, pieces, quality, rejects, tending
from models.floor.machines import machine_of
from models.floor.vehicles import VEHICLE
from models.plant.schema import Option, Plant
from models.state.floor import FloorRun, Job, Vehicle
from models.state.updates import in_order


def describe_task(plant: Plant, run: FloorRun, task: Task) -> Work:
    """Describe the work of a task."""
    who, command = task.entity, task.command
    if isinstance(who, Job) and who.machine and command.device == who.station:
        return _machine_work(plant, run, who, command.op)
    if isinstance(who, Vehicle) and command.device == VEHICLE:
        return _vehicle_work(run, who, task)
    job = who.job if isinstance(who, Vehicle) else who  # the task is a carousel's
    return _job_work(run, job) if isinstance(job, Job) else Work(can_reject=False)


def _job_work(run: FloorRun, job: Job) -> Work:
    return Work(
        job=job.id,
        serial=lineage.serial_of(run, job),
        part=job.store.part.name,
        order=job.order.name if job.order else None,
        step=job.step.number or None,
        pieces=job.pieces,
        can_reject=False,
    )


def _machine_work(plant: Plant, run: FloorRun, job: Job, op: str) -> Work:
    if op == "add":
        machine = machine_of(job)
        return _job_work(run, machine.batch[machine.added - 1])
    step = _written_step(plant, job)
    work = replace(_job_work(run, job), recipe=step.recipe or None, instructions=step.instructions)
    if op == "setup":
        return replace(work, family=job.family)
    return replace(
        work,
        following=job.tray.todo[job.index] - 1 if job.tray and job.step.per_piece else 0,
        batch=tuple(_job_work(run, other) for other in batches.members(run, job)[1:]),
        measures={
            each.name: {
                key: getattr(each, key) for key in ("low", "high", "unit", "below", "above")
            }
            for member in batches.members(run, job)
            for each in member.step.measures
        },
        can_reject=True,
        scrap_is_fetched=_is_fetched_as_scrap(run, job),
    )


def _is_fetched_as_scrap(run: FloorRun, job: Job) -> bool:
    """Return whether the transport takes the job out of its machine, if the job is scrap."""
    if job.step.scrap is None or pieces.has_other_pieces(job):
        return False
    by_vehicle = job.store.part.scrap_stop and tending.machine_at(run.state, job, job.station)
    return bool(by_vehicle or run.state.carousels)


def _written_step(plant: Plant, job: Job) -> Option:
    """Return the job's present step, as the plant file gives it."""
    step = plant.parts[job.store.part.name].route[job.step.number - 1]
    return step.alternatives[max(job.step.option - 1, 0)]


def _vehicle_work(run: FloorRun, vehicle: Vehicle, task: Task) -> Work:
    """Read the job and the places from the command, which is what a PLC would be told."""
    op, args = task.command.op, (*task.command.args, 0, 0, 0)
    if node := task.command.details.get("node") if op.endswith("charging") else None:
        return Work(can_reject=False, goal=node)
    if op == "move":
        path = task.command.details.get("base", [])[:2] or task.command.args
        origin, goal = path[0], path[-1]
        load = _job_work(run, vehicle.load) if vehicle.load else Work(can_reject=False)
        return replace(load, origin=str(origin), goal=str(goal))
    job = run.state.jobs.get(args[0] << 16 | args[1])
    work = _job_work(run, job) if job else Work(can_reject=False)
    if op == "drive":
        return replace(
            work, origin=_place(run, args[2], args[4]), goal=_place(run, args[3], args[5])
        )
    place = _place(run, args[2], args[3])
    return replace(work, origin=place) if op == "load" else replace(work, goal=place)


def _place(run: FloorRun, station: int, machine: int) -> str:
    name = next(name for name, each in run.state.stations.items() if each.number == station)
    return f"{name}.{machine}" if machine else name


def coming_work(run: FloorRun, device: str, most: int) -> list[Work]:
    """Describe the first jobs that wait for the device. The dispatcher may change their order."""
    floor = run.state
    if device == VEHICLE:
        return [_job_work(run, rank[3]) for rank in islice(in_order(floor.calls), most)]
    if (station := floor.stations.get(device)) is None:
        return []
    queued = [rank[3] for rank in islice(in_order(station.queue), most)]
    carried = [each.job for each in floor.vehicles if each.job and each.job.station == device]
    waiting = [
        rank[3]
        for heap in floor.place_requests.values()
        if heap and heap[0][3].station == device
        for rank in islice(in_order(heap), most)
    ]
    jobs = dict.fromkeys(job for job in (*queued, *carried, *waiting) if job.step.number)
    return [_job_work(run, job) for job in jobs][:most]


def rejected_task(run: FloorRun, number: int) -> tuple[Task, str | None]:
    """Return the task that a person has rejected, and its verdict if the step lacks that key."""
    if (task := run.tasks.get(number)) is None or task.code not in quality.RESULTS:
        raise Refused(f"Task {number} has not ended as scrap or rework.")
    assert isinstance(task.entity, Job)
    step, verdict = task.entity.step, quality.RESULTS[task.code]
    return task, verdict if getattr(step, verdict) is None else None


def repeat_step(run: FloorRun, task: Task) -> None:
    """Rework a piece or a batch where it is, at a step that does not have the key `rework`."""
    assert isinstance(task.entity, Job)
    for job in batches.members(run, task.entity):
        rejects.note(run, job, quality.REWORK)
        job.store.counts.reworked += 1 if job.step.per_piece else job.pieces
    retry(run, task)
