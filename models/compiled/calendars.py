"""Open and close the machines, as in `models.floor.calendars`."""

import math

from models.compiled import time_sheets
from models.compiled.compiler import Record, address, compiled, inlined
from models.compiled.entities import insert_after, launch, pause, resume
from models.compiled.machines import resume_wear
from models.compiled.queues import mark_dirty
from models.compiled.records import (
    AWAIT_OPENING,
    AWAIT_REPAIR,
    WORK,
    as_entity,
    as_hours,
    as_machine,
    as_period,
    as_station,
)
from models.compiled.working_time import following, may_start


@compiled
def change_shift(run: Record, timer: Record) -> None:
    """Make every station open or closed as it must be now, and set the timer."""
    change, station_at = math.inf, run.stations
    while station_at:
        station = as_station(station_at)
        hours = as_hours(station.hours)
        period = as_period(hours.period)
        while period.end <= run.now:
            period = following(period)
        hours.period = address(period)
        station.closed = period.start > run.now
        station.open_until = -math.inf if station.closed else period.end
        own_change = period.start if station.closed else period.end
        change = own_change if own_change < change else change
        _update_jobs(run, station)
        if station.queued:
            mark_dirty(run, station)
        station_at = station.next
    run.unsettled = 1
    if change < math.inf:  # the timer is the first event of its instant
        timer.due = run.now + (change - run.now)
        before = as_entity(run.calendar)
        while as_entity(before.next).due < timer.due:
            before = as_entity(before.next)
        insert_after(before, timer)


@inlined
def _update_jobs(run: Record, station: Record) -> None:
    if station.has_sheets:
        time_sheets.notice(run, station)
    machine_at = station.machines
    while machine_at:
        machine = as_machine(machine_at)
        if machine.job:
            job = as_entity(machine.job)
            is_open = may_start(run, job, machine)
            if job.action == AWAIT_OPENING:
                if is_open:
                    launch(run, job, WORK)
            elif station.pauses and job.action != AWAIT_REPAIR and is_open == machine.paused:
                _pause_or_resume(run, machine, job)
        machine_at = machine.next


@inlined
def _pause_or_resume(run: Record, machine: Record, job: Record) -> None:
    """Stop the machine's task, or let it go on. A breakdown has stopped its clocks already."""
    wears = machine.wear and machine.processing
    if machine.paused:
        machine.paused = 0
        if not machine.down:
            resume(run, job)
            if wears:
                resume_wear(run, machine)
    elif job.paused or job.due > run.now + run.rounding:  # else the task ends in this instant
        machine.paused = 1
        if not machine.down:
            pause(run, job)
            if wears:
                pause(run, as_entity(machine.wear))
