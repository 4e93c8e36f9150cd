"""Estimate what happens if a job takes an option, as in `models.control.options`."""

import math

from models.compiled.compiler import Record, address, compiled, constants, inlined
from models.compiled.records import (
    ESTIMATES,
    as_entity,
    as_hours,
    as_link,
    as_machine,
    as_station,
    as_step,
    as_turn,
)
from models.compiled.setups import mean_setup
from models.compiled.working_time import after_open_time, first_start

TIME, SETUP, QUEUE, WAIT, FINISH, NUMBER, RANDOM = constants(len(ESTIMATES))[
    [*map(ESTIMATES.index, ("time", "setup", "queue", "wait", "finish", "number", "random"))]
]


@inlined
def is_bound(job: Record, station: Record) -> bool:
    """Return whether the job is bound for this station."""
    return bool((job.links != 0) & (as_step(job.step).station == address(station)))


@inlined
def estimate(run: Record, job: Record, option: Record) -> None:
    """Fill in the option's estimates, for a job that comes last at its station."""
    station, estimates = as_station(option.station), option.estimates
    batches = as_turn(job.turn).unfinished if job.turn else 1
    setup, time = expected_setup(job, option), option.mean * (job.pieces * batches)
    wait = _wait(run, job, station)
    finish = wait + setup + time
    if station.hours:
        hours, now = as_hours(station.hours), run.now
        fitted = setup + option.mean * job.pieces if station.fits else 0.0
        start = first_start(run, hours, after_open_time(run, hours, now, wait), fitted)
        work = setup + time
        end = after_open_time(run, hours, start, work) if station.pauses else start + work
        wait, finish = start - now, end - now
    estimates[TIME], estimates[SETUP], estimates[WAIT], estimates[FINISH] = (
        time,
        setup,
        wait,
        finish,
    )
    estimates[QUEUE] = station.bound - is_bound(job, station)


@compiled
def expected_setup(job: Record, option: Record) -> float:
    """Return the mean setup on a spare machine, or else after the last job that is bound there."""
    station = as_station(option.station)
    if not station.changeovers:
        return 0.0
    if station.bound - is_bound(job, station) >= station.count or not station.empty:
        link = as_link(as_link(station.bound_jobs).previous)
        if link.job == address(job):
            link = as_link(link.previous)
        return mean_setup(option, as_step(as_entity(link.job).step).family if link.job else 0)
    least, machine_at = math.inf, station.machines
    while machine_at:
        machine = as_machine(machine_at)
        time = mean_setup(option, machine.family)
        if not machine.job and time < least:
            least = time
        machine_at = machine.next
    return least


@inlined
def _wait(run: Record, job: Record, station: Record) -> float:
    """Return the time until a machine is free, if the machines share the station's work evenly."""
    is_own = is_bound(job, station)
    work = station.bound_work - job.work if is_own else station.bound_work
    in_order, machine_at = 0, station.machines
    while machine_at:
        machine = as_machine(machine_at)
        if machine.processing:
            spent, needed = run.now - machine.since, as_entity(machine.job).work
            work -= spent if spent < needed else needed
        if machine.down:
            work += station.mean_repair
        in_order += not machine.down
        machine_at = machine.next
    return 0.0 if station.bound - is_own < in_order or work < 0 else float(work / station.count)
