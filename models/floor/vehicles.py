"""A job's call for a vehicle, and the beginning and end of the mission that answers it."""

from heapq import heappush

from controller.kernel.blocks import Hold
from controller.kernel.run import Run
from models.floor.steps import Steps
from models.floor.traffic import PARKED
from models.state.floor import Job, Rank, Vehicle, begin_use, end_use

CARRY = "carry"


def idle_vehicles(run: Run) -> list[Vehicle]:
    parked = run.holds[PARKED]
    return [it for it in run.state.vehicles if it.in_service and it in parked]


def carry_steps() -> Steps:
    return [call_vehicle, Hold(CARRY, why=_why_carried)]


def call_vehicle(job: Job, run: Run) -> None:
    if job not in run.state.leaving:
        job.joined = run.now
    heappush(run.state.calls, call_of(job))
    run.unsettled = True


def call_of(job: Job) -> Rank:
    return -job.priority, job.joined, job.id, job


def send(run: Run, vehicle: Vehicle, job: Job) -> None:
    vehicle.job, job.vehicle, job.begun = job, vehicle, True
    vehicle.busy.add(1.0, run.now)
    begin_use(run, vehicle.name)
    run.proceed(vehicle)


def end_mission(run: Run, vehicle: Vehicle) -> None:
    """Part the vehicle from its job. A move under way is finished, and then it parks.

    If it has other jobs on board, it sees to those instead.
    """
    if job := vehicle.job:
        take_off(run, vehicle, job)
        cargo = run.state.cargo.get(vehicle)
        vehicle.job, vehicle.goal = cargo[0] if cargo else None, None
        if not cargo:
            vehicle.busy.add(-1.0, run.now)
            end_use(run, vehicle.name)


def take_off(run: Run, vehicle: Vehicle, job: Job) -> None:
    job.vehicle = None
    if job in (cargo := run.state.cargo.get(vehicle, ())):
        cargo.remove(job)
        if not cargo:
            del run.state.cargo[vehicle]


def _why_carried(job: Job, run: Run) -> str:
    if vehicle := job.vehicle:
        verb = "bring it to" if job.where == vehicle.name else "fetch it for"
        return f"{vehicle} to {verb} {job.station}"
    return f"a vehicle to {job.station}"
