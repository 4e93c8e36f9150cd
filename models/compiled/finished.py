"""Finished jobs that still occupy a place at their station, as in `models.floor.finished`.

The first of them take the station's room. Each further job stays in its `job.machine`, which is
then `holding` it. The machine's `ticket` tells which of these jobs moves into the room next.
"""

from models.compiled import time_sheets
from models.compiled.compiler import Record, address, compiled, inlined
from models.compiled.queues import mark_dirty
from models.compiled.records import END_PIECE, as_machine, as_station


@inlined
def keep_place(job: Record) -> None:
    """Record that the job needs nothing more from the station where it occupies a place."""
    station = as_station(job.place)
    station.done += 1
    if station.done > station.room:
        machine = as_machine(job.machine)
        machine.holding, machine.ticket = address(job), station.tickets
        station.tickets += 1


@inlined
def end_keeping(run: Record, job: Record) -> None:
    """Record that a finished job leaves its place, or needs it for another step."""
    station = as_station(job.place)
    station.done -= 1
    if station.done < station.room:
        return
    machine = as_machine(job.machine)
    if machine.holding != address(job):
        machine = as_machine(_longest_holding(station))
    machine.holding = 0
    if station.queued:
        mark_dirty(run, station)
    if job.action != END_PIECE:  # the job has waited here
        time_sheets.notice(run, station)


@compiled
def _longest_holding(station: Record) -> int:
    first, machine_at = 0, station.machines
    while machine_at:
        machine = as_machine(machine_at)
        if machine.holding and (not first or machine.ticket < as_machine(first).ticket):
            first = machine_at
        machine_at = machine.next
    return first
