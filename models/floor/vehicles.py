"""A job's call for a vehicle, and the start and end of the mission that answers the call.

This is the same for every kind of transport.
"""

from heapq import heappush

from controller.errors import Refused, unknown
from controller.kernel.blocks import Hold
from models.floor.steps import Steps
from models.state.floor import Floor, FloorRun, Job, Rank, Vehicle
from models.state.updates import begin_use, end_use

VEHICLE = "vehicle"  # the name of the vehicles' flow, and of their device
PARKED = "parked"  # the Hold of idle vehicles
CARRY = "carry"  # the Hold of the jobs that wait for a vehicle, or ride on one


def idle_vehicles(run: FloorRun) -> list[Vehicle]:
    """Return the vehicles that are parked and can work."""
    if run.state.vehicles_closed:
        return []
    parked = run.holds[PARKED]
    return [vehicle for vehicle in run.state.vehicles if vehicle in parked and not vehicle.outage]


def find_vehicle(run: FloorRun, name: str) -> Vehicle:
    """Return the vehicle that an operator has named, or raise `Refused`."""
    known = {vehicle.name: vehicle for vehicle in run.state.vehicles}
    if name not in known:
        raise Refused(unknown("vehicle", name, known))
    return known[name]


def carry_steps() -> Steps:
    """Return the steps in which a job calls a vehicle, and waits until it has been delivered."""
    return [call_vehicle, Hold(CARRY, why=_explain_carry)]


def call_vehicle(job: Job, run: FloorRun) -> None:
    """Add the job to those that wait for a vehicle."""
    if job not in run.state.leaving:
        job.joined = run.now
    heappush(run.state.calls, call_rank(job))
    run.unsettled = True


def call_again(job: Job, run: FloorRun) -> None:
    """Let a job call after its mission was cancelled. A job that was fetched early had no call."""
    if job in run.holds[CARRY] and not is_calling(run.state, job):
        call_vehicle(job, run)


def is_calling(floor: Floor, job: Job) -> bool:
    """Return whether the job waits for a vehicle to be sent."""
    return any(call[3] is job for call in floor.calls)


def call_rank(job: Job) -> Rank:
    """Return the job's entry in `Floor.calls`, which is ordered by priority and then by age."""
    return -job.priority, job.joined, job.id, job


def start_mission(run: FloorRun, vehicle: Vehicle, job: Job) -> None:
    """Send a parked vehicle to carry the job."""
    vehicle.job, job.vehicle, job.begun = job, vehicle, True
    vehicle.busy.add(1.0, run.now)
    begin_use(run, vehicle.name)
    run.proceed(vehicle)


def end_mission(run: FloorRun, vehicle: Vehicle) -> None:
    """Separate the vehicle from its job.

    The vehicle finishes the move that it is making. Then it parks, or delivers its other jobs.
    """
    if job := vehicle.job:
        unassign(run, vehicle, job)
        cargo = run.state.cargo.get(vehicle)
        vehicle.job, vehicle.goal = cargo[0] if cargo else None, None
        if not cargo:
            vehicle.busy.add(-1.0, run.now)
            end_use(run, vehicle.name)


def unassign(run: FloorRun, vehicle: Vehicle, job: Job) -> None:
    """Leave the job without a vehicle, and remove it from the vehicle's cargo."""
    job.vehicle = None
    if (cargo := run.state.cargo.get(vehicle)) and job in cargo:
        cargo.remove(job)
        if not cargo:
            del run.state.cargo[vehicle]


def _explain_carry(job: Job, run: FloorRun) -> str:
    if vehicle := job.vehicle:
        verb = "bring it to" if job.where == vehicle.name else "fetch it for"
        return f"{vehicle} to {verb} {job.station}"
    closed, traffic = run.state.vehicles_closed, run.state.traffic
    obstacle = f"the vehicles are {closed}" if closed else traffic and traffic.obstacle
    return f"a vehicle to {job.station}" + (f" ({obstacle})" if obstacle else "")
