"""Decide which job is next at a station, and on which machine, as in `models.floor.dispatch`."""

import math

from models.compiled import machines, queues, transfers
from models.compiled.compiler import Record, address, compiled, inlined
from models.compiled.entities import unlink
from models.compiled.records import as_entity, as_lane, as_machine, as_station, as_step
from models.compiled.setups import mean_setup
from models.compiled.working_time import may_start


@inlined
def decide(run: Record) -> None:
    """Start every job that can start at a dirty station."""
    with_rules = 0  # a chain of stations
    while run.first_dirty:
        station = as_station(run.first_dirty)
        run.first_dirty, station.dirty = station.next_dirty, 0
        if not station.has_rules | station.closed:
            _start_simply(run, station)
        elif not station.closed:
            station.next_dirty, with_rules = with_rules, address(station)
    if with_rules:
        _start_by_rules(run, with_rules)


@inlined
def _start_simply(run: Record, station: Record) -> None:
    """Give the first jobs in the queue to the free machines."""
    machine_at = station.machines
    while station.queued and machine_at:
        machine = as_machine(machine_at)
        if machine.job | machine.down | machine.holding:
            machine_at = machine.next
            continue
        job = queues.take_next(station)
        if station.changeovers:
            machine = as_machine(_best_machine(station, job))
        machines.take(run, machine, job)
        if not station.empty:
            break


@compiled
def _best_machine(station: Record, job: Record) -> int:
    """Return the address of the free machine that is best prepared for the job, or 0."""
    turn_at = job.turn if station.kept and transfers.kept_for(station, job) else 0
    step, best, least, machine_at = as_step(job.step), 0, math.inf, station.machines
    while machine_at:
        machine = as_machine(machine_at)
        if not (machine.job | machine.down | machine.holding) and machine.kept == turn_at:
            is_ready = station.changeovers and machine.family == step.family
            time = -1.0 if is_ready else mean_setup(step, machine.family)
            if time < least:
                best, least = machine_at, time
        machine_at = machine.next
    return best


@compiled
def _start_by_rules(run: Record, stations: int) -> None:
    """Start the jobs at the stations where a job may have to let a later job go first.

    Of the jobs that the stations offer, the one with the longest wait starts first.
    """
    while True:
        oldest_at, station_at = 0, stations
        while station_at:
            job_at = _first_allowed(run, as_station(station_at))
            if job_at:
                job, oldest = as_entity(job_at), as_entity(oldest_at or job_at)
                is_older = job.joined < oldest.joined
                if is_older | ((job.joined == oldest.joined) & (job.number <= oldest.number)):
                    oldest_at = job_at
            station_at = as_station(station_at).next_dirty
        if not oldest_at:
            return
        job = as_entity(oldest_at)
        station = as_station(as_step(job.step).station)
        machine = as_machine(_best_machine(station, job))
        unlink(job)
        station.queued -= 1
        if job.turn:
            transfers.notice_start(job, machine)
        machines.take(run, machine, job)


@inlined
def _first_allowed(run: Record, station: Record) -> int:
    """Return the address of the first job in the queue that may start now, or 0."""
    best, lane_at = 0, station.lanes if station.empty else 0
    while lane_at:
        lane = as_lane(lane_at)
        job_at = as_entity(lane.jobs).next
        while job_at != lane.jobs:
            job = as_entity(job_at)
            if best and not queues.precedes(job, as_entity(best)):
                break
            machine_at = _best_machine(station, job)
            if machine_at and (not station.fits or may_start(run, job, as_machine(machine_at))):
                best = job_at
                break
            job_at = job.next
        lane_at = lane.next if lane.tied or not best else 0
    return best
