"""Finished jobs that still occupy a place at their station.

The first of them take the station's `room`. Each further job stays in the machine that made it, and
that machine takes no other job until the finished job has left.

The places of a station are its machines plus its room. So there is always a machine without a
finished job for each other job that has a place, and the banker's rule is not affected. That would
not be true of batch machines, so their finished jobs only take places.
"""

from itertools import islice

from models.floor import time_sheets
from models.state.floor import FloorRun, Job, Station


def keep_place(job: Job, run: FloorRun) -> None:
    """Record that the job needs nothing more from the station where it occupies a place."""
    if station := job.place:
        station.done_jobs[job] = job.machine
        if len(station.done_jobs) > station.spare_places:
            block_machines(run, station)
        if job.machine is None:  # else the machine is reviewed when the job leaves it
            time_sheets.review(run, station)


def end_keeping(job: Job, run: FloorRun) -> None:
    """Record that a finished job leaves its place, or needs it for another step."""
    if (station := job.place) and job in station.done_jobs:
        del station.done_jobs[job]
        if len(station.done_jobs) >= station.spare_places:
            block_machines(run, station)
            time_sheets.review(run, station)


def block_machines(run: FloorRun, station: Station) -> None:
    """Mark the machines whose finished jobs find no room, and free the others."""
    beyond = islice(station.done_jobs.values(), station.spare_places, None)
    blocked = set(beyond) if station.can_block else set()
    for machine in station.machines:
        if machine.holds_finished and machine not in blocked and station.queue:
            run.state.dirty_stations.append(station)
            run.unsettled = True
        machine.holds_finished = machine in blocked
