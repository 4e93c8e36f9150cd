"""Answer when the calendars let a job start, as in `models.floor.working_time`.

`models.plant.calendars` has computed the open periods, and the functions here only search them.
"""

import math

from models.compiled.compiler import Record, compiled, inlined
from models.compiled.records import as_period, as_station, as_step
from models.compiled.setups import mean_setup


class OutOfPeriods(Exception):
    """The run looks further ahead than its open periods were computed."""


@inlined
def following(period: Record) -> Record:
    """Return the next open period."""
    if not period.next:
        raise OutOfPeriods
    return as_period(period.next)


@inlined
def may_start(run: Record, job: Record, machine: Record) -> bool:
    """Return whether the job's step can start on this machine now."""
    station, step = as_station(machine.station), as_step(job.step)
    needed = run.rounding
    if station.fits:
        needed = _least_time(run, mean_setup(step, machine.family) + step.mean * job.todo)
    return bool(needed <= station.open_until - run.now)


@inlined
def _least_time(run: Record, work: float) -> float:
    """Return the open time that must be left for this work to start, allowing for rounding."""
    return float((work if work > 2 * run.rounding else 2 * run.rounding) - run.rounding)


@compiled
def first_start(run: Record, hours: Record, start: float, work: float) -> float:
    """Return the first time, from `start` on, at which work can begin and end in open time."""
    work, period, limit = _least_time(run, work), as_period(hours.period), math.inf
    if work > hours.longest:  # only the periods with dates could give it enough time
        limit = (start if start > hours.last_date else hours.last_date) + run.week
    while period.start < limit and start < math.inf:
        begin: float = period.start if period.start > start else start
        if work <= period.end - begin:
            return begin
        period = following(period)
    return math.inf


@compiled
def after_open_time(run: Record, hours: Record, start: float, work: float) -> float:
    """Return when work ends that can begin at `start`, and that pauses in closed time."""
    period = as_period(hours.period)
    while period.start < math.inf and start < math.inf:
        begin: float = period.start if period.start > start else start
        if begin < period.end:
            if work <= period.end - begin + run.rounding:
                return begin + work if begin + work < period.end else float(period.end)
            work -= period.end - begin
        period = following(period)
    return math.inf
