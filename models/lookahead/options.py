"""List the assignments that look-ahead can choose from, among those that the floor allows."""

from collections.abc import Iterator
from heapq import nsmallest

from models.floor.dispatch import Batch
from models.floor.vehicles import idle_vehicles
from models.state.floor import Floor, FloorRun, Job, Station
from models.state.look_ahead import Assignment, LookAheadState

BREADTH = 24  # look-ahead considers only this many jobs of a queue, the first by the plant's rule
CALLS = 4  # and only this many calls for a vehicle


def state_of(run: FloorRun) -> LookAheadState:
    """Return the look-ahead state of a run that is known to have one."""
    assert run.state.look_ahead
    return run.state.look_ahead


def is_undisturbed(run: FloorRun) -> bool:
    """Return whether there is no outage, and no task is stopped or overdue."""
    delayed = any(task.stopped or task.overdue for task in run.tasks.values())
    return not delayed and not any(each.outage for each in run.state.equipment())


def at_work(floor: Floor) -> Iterator[Job]:
    """Yield the jobs in machines that will finish their step without any help."""
    for station in floor.stations.values():
        for machine in station.machines:
            if (job := machine.job) and job not in floor.blocking:
                outage = machine.outage
                if not (outage and outage.interrupts):
                    yield job


def most_urgent(candidates: list[Batch]) -> list[Batch]:
    """Return the candidates with the highest priority. Look-ahead never overrules a priority."""
    priority = candidates[0][0].priority
    if candidates[-1][0].priority == priority:
        return candidates
    return [batch for batch in candidates if batch[0].priority == priority]


def _next_stops(floor: Floor) -> Iterator[tuple[Job, str]]:
    """Yield each job that is in a machine or about to be, with the station of its next stop."""
    starting = [
        station.queue[0][3]
        for station in floor.dirty_stations
        if station.queue and any(machine.free for machine in station.machines)
    ]
    for job in dict.fromkeys([*at_work(floor), *starting]):
        if job.index + 1 < len(job.store.part.route):
            yield job, job.station_at(job.index + 1)


def at_station(
    floor: Floor, station: Station, batches: list[Batch], may_wait: bool
) -> list[Assignment]:
    """Return an option for each ready job, and if the station may wait, for each job on its way."""
    name, priority = station.name, batches[0][0].priority
    ready = [(batch[0], batch[0].index) for batch in most_urgent(batches)]
    if may_wait:
        carried = (vehicle.job for vehicle in floor.vehicles if vehicle.job)
        ready += [(job, job.index) for job in carried if job.station == name]
        others = (job for job, stop in _next_stops(floor) if stop == name != job.station)
        ready += [(job, job.index + 1) for job in others]
    return [(name, job.id, stop) for job, stop in ready if job.priority >= priority]


def for_vehicles(run: FloorRun, may_wait: bool) -> list[Assignment]:
    """Pair each idle vehicle with each job that calls, or that is in a machine and calls next."""
    floor = run.state
    if not floor.vehicles or floor.capacity > 1 or not (idle := idle_vehicles(run)):
        return []
    calls = nsmallest(CALLS, floor.calls)
    carries = [(call[3], call[3].index) for call in calls]
    if may_wait:
        moving = (job for job, stop in _next_stops(floor) if stop != job.station)
        carries += [(job, job.index + 1) for job in moving]
    options: list[Assignment] = [
        (vehicle.number, job.id, stop)
        for job, stop in carries
        if not calls or job.priority >= calls[0][3].priority
        for vehicle in idle
    ]
    return [] if calls and len(options) == 1 else options
