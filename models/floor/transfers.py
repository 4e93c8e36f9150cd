"""Keep a machine for a lot, between the lot's transfer batches.

When a machine starts a transfer batch, it waits for the lot's other batches, and takes no other
job. It also keeps a place at its station for them.

A machine that waits could cause a deadlock: the rest of the lot may need a place, a pallet or
material that only another job can free, and that job may need this machine. So the machine is
given up if another job wants it, and no batch that it waits for is moving. A batch that goes back
for rework leaves its lot's sequence, and no machine waits for it.
"""

from models.floor import machines, places, pools, queues, stores
from models.floor.steps import DRAIN
from models.plant.schema import Plant
from models.state.floor import Floor, FloorRun, Job, Machine, Station
from models.state.lots import Lot

# At these Holds, a job waits for other jobs.
_HELD_UP = places.PLACE, queues.GATE, pools.START, DRAIN, stores.MATERIAL


def stations_that_keep_machines(plant: Plant) -> set[str]:
    """Return the stations whose machines wait for the rest of a lot.

    A batch machine or a remove check may itself wait for other jobs, so such a station is left out.
    """
    parts = (part for part in plant.parts.values() if part.transfer)
    visited = {
        step.station: plant.stations[step.station] for part in parts for _, step in part.steps()
    }
    return {
        name for name, each in visited.items() if not (each.batch or each.input.checks_removing)
    }


def set_next_stop(job: Job, stop: int | None) -> None:
    """Record the stop at which a transfer batch starts next. With None, nothing waits for it."""
    assert job.tray
    bound_for = job.tray.lot.bound_for
    if (old := job.tray.next_stop) is not None:
        del bound_for[old][job.id]
        if not bound_for[old]:
            del bound_for[old]
    job.tray.next_stop = stop
    if stop is not None:
        bound_for.setdefault(stop, {})[job.id] = None


def notice_start(job: Job, machine: Machine, *, keep: bool) -> None:
    """Record that a job starts on a machine, and `keep` the machine for the rest of its lot."""
    tray = job.tray
    if tray is None or tray.next_stop is None:
        return
    set_next_stop(job, job.index + 1)
    if keep and _is_incomplete(tray.lot, job.index):
        machine.station.kept[machine] = tray.lot, job.index
    else:
        machine.station.kept.pop(machine, None)


def _is_incomplete(lot: Lot, stop: int) -> bool:
    """Return whether some batch of the lot has yet to start at this stop."""
    return any(index <= stop for index in lot.bound_for)


def give_up_machines(run: FloorRun) -> bool:
    """Free each kept machine that must not wait any longer, and return whether there was any."""
    floor = run.state
    freed = False
    for station in floor.stations.values():
        for machine, (lot, stop) in list(station.kept.items()):
            outage = machine.outage
            if (
                not _is_incomplete(lot, stop)
                or (outage and outage.needs_operator)
                or (
                    machine.job is None
                    and _is_wanted(floor, station)
                    and _is_held_up(run, lot, stop)
                )
            ):
                del station.kept[machine]
                floor.dirty_stations.append(station)
                floor.places_dirty = freed = True
    return freed


def _is_wanted(floor: Floor, station: Station) -> bool:
    """Return whether a job is in the station's queue, or could have a place there."""
    has_place = station.places is not None and station.taken < station.places
    requests = floor.place_requests.values() if has_place else ()
    return bool(station.queue) or any(heap[0][3].station == station.name for heap in requests)


def _is_held_up(run: FloorRun, lot: Lot, stop: int) -> bool:
    """Return whether all batches that have yet to start at this stop wait for other jobs."""
    nearest_first = sorted((index for index in lot.bound_for if index <= stop), reverse=True)
    jobs = (run.state.jobs[number] for index in nearest_first for number in lot.bound_for[index])
    return not any(_is_moving(run, job) for job in jobs)


def _is_moving(run: FloorRun, job: Job) -> bool:
    label = run.program.labels[job.at]
    if label != machines.QUEUE:
        return label not in _HELD_UP
    machine = run.state.stations[job.station].kept_for(job)
    return not (machine is None or machine.holds_finished or machine.job in run.state.blocking)
