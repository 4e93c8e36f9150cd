"""Find the jobs for a station whose machines are kept for lots. See `transfers.py`.

A queue may hold thousands of jobs that no free machine can take. These functions tell when a search
of that queue is worth its time.
"""

from collections.abc import Iterator

from models.state.floor import Floor, FloorRun, Job, Machine, Station


def waiting_batches(run: FloorRun, machine: Machine, hold: str) -> Iterator[Job]:
    """Yield the batches that wait at the Hold for the step that the machine is kept for."""
    lot, stop = machine.station.kept[machine]
    for number in lot.bound_for.get(stop, ()):
        job = run.state.jobs[number]
        if job in run.holds[hold] and job.index == stop and job.station == machine.station.name:
            yield job


def has_spare_machine(station: Station) -> bool:
    """Return whether a machine has no job, and waits for no lot."""
    return any(machine.job is None and machine not in station.kept for machine in station.machines)


def serves_only_its_lots(run: FloorRun, station: Station) -> bool:
    """Return whether the queue's first job must wait, and only kept machines can start a job."""
    if run.state.sliced_work or not station.queue:  # a job at a Hold may then be in no heap
        return False
    if station.machines_for(station.queue[0][3]):
        return False
    return not (has_spare_machine(station) and _has_other_jobs(station))


def _has_other_jobs(station: Station) -> bool:
    turns = set(station.kept.values())
    return any(
        (tray := job.tray) is None or tray.next_stop is None or (tray.lot, job.index) not in turns
        for _, _, _, job in reversed(station.queue)
    )


def without_place(floor: Floor, station: Station) -> list[Machine]:
    """Return the kept machines whose lots have no unfinished batch in a place at the station."""
    placed = {
        (job.tray.lot, job.index)
        for job in floor.placed
        if job.tray and job.claim is job.step and job.station == station.name
    }
    return [machine for machine, turn in station.kept.items() if turn not in placed]
