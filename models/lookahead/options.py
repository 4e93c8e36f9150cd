"""What could be chosen now, among the moves that the floor's own rules allow."""

from collections.abc import Iterator
from heapq import nsmallest

from controller.kernel.run import Run
from models.floor.dispatch import Lot
from models.floor.vehicles import idle_vehicles
from models.state.floor import Floor, Job, Station
from models.state.look_ahead import Assignment

BREADTH = 24  # of a long queue, only the first so many by the plant's rule are considered
CALLS = 4


def is_calm(run: Run) -> bool:
    floor: Floor = run.state
    machines = (machine for it in floor.stations.values() for machine in it.machines)
    return (
        not any(task.stopped or task.overdue for task in run.tasks.values())
        and all(machine.in_service and not machine.down for machine in machines)
        and all(unit.in_service for pool in floor.pools.values() for unit in pool.units)
        and all(vehicle.in_service for vehicle in floor.vehicles)
    )


def notice_breakdown(run: Run) -> None:
    """A simulated failure or repair counts as a real one would, in a future too."""
    if look_ahead := run.state.look_ahead:
        look_ahead.undisturbed, run.unsettled = is_calm(run), True


def at_work(floor: Floor) -> Iterator[Job]:
    """The jobs in machines that will finish with them unaided."""
    for station in floor.stations.values():
        for machine in station.machines:
            if machine.job and not machine.down and machine.job not in floor.blocking:
                yield machine.job


def most_urgent(candidates: list[Lot]) -> list[Lot]:
    """An order's priority is an instruction, and look-ahead does not overrule it."""
    priority = candidates[0][0].priority
    if candidates[-1][0].priority == priority:
        return candidates
    return [lot for lot in candidates if lot[0].priority == priority]


def _next_stops(floor: Floor) -> Iterator[tuple[Job, str]]:
    """Of the jobs in machines, and of those that are about to be."""
    starting = (it for it in floor.dirty_stations if it.queue and any(m.free for m in it.machines))
    for job in dict.fromkeys([*at_work(floor), *(station.queue[0][3] for station in starting)]):
        route = job.store.part.route
        if job.index + 1 < len(route):
            yield job, route[job.index + 1].station


def at_station(floor: Floor, station: Station, lots: list[Lot], patient: bool) -> list[Assignment]:
    """Each job that is ready, and if it may wait, each that is on its way."""
    name, priority = station.name, lots[0][0].priority
    ready = [(lot[0], lot[0].index) for lot in most_urgent(lots)]
    if patient:
        carried = (vehicle.job for vehicle in floor.vehicles if vehicle.job)
        ready += [(job, job.index) for job in carried if job.station == name]
        others = (it for it, stop in _next_stops(floor) if stop == name != it.step.station)
        ready += [(job, job.index + 1) for job in others]
    return [(name, job.id, stop) for job, stop in ready if job.priority >= priority]


def for_vehicles(run: Run, patient: bool) -> list[Assignment]:
    """Each idle vehicle with each job that calls, or that is in a machine and will call next."""
    floor: Floor = run.state
    if not floor.vehicles or floor.capacity > 1 or not (idle := idle_vehicles(run)):
        return []
    calls = nsmallest(CALLS, floor.calls)
    carries = [(call[3], call[3].index) for call in calls]
    if patient:
        moving = (job for job, stop in _next_stops(floor) if stop != job.station)
        carries += [(job, job.index + 1) for job in moving]
    options: list[Assignment] = [
        (vehicle.number, job.id, stop)
        for job, stop in carries
        if not calls or job.priority >= calls[0][3].priority
        for vehicle in idle
    ]
    return [] if calls and len(options) == 1 else options
