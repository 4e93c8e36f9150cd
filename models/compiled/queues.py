"""Keep the jobs that wait at a station in the order of its dispatch rules.

The rules that do not depend on the time give a job a few sort keys. A queue has one lane for each
combination of keys, so a job nearly always joins at an end of its lane.

A job that finds an empty queue and an empty machine usually starts at once. If nothing but
`take_next` reads the queue, the station `skips_lanes`, and keeps such a job in `only`.
"""

from ctypes import sizeof

import numpy as np

from models.compiled.compiler import Record, address, compiled, inlined
from models.compiled.entities import allocate, insert_after, is_empty, new_entity, take_first
from models.compiled.records import (
    AWAIT_MACHINE,
    KEYS,
    Lane,
    as_entity,
    as_lane,
    as_station,
    as_step,
)

_LANE_BYTES = np.int64(sizeof(Lane))


@inlined
def rank(run: Record, job: Record) -> None:
    """Give the job its lane and its time key, for the wait that began at `job.joined`."""
    step = as_step(job.step)
    station = as_station(step.station)
    if step.lane_pieces != job.pieces:
        step.lane, step.lane_pieces = _find_lane(run, step, job.pieces), job.pieces
    job.lane = step.lane
    job.key = job.joined * station.by_joined + job.created * station.by_started


@compiled
def _find_lane(run: Record, step: Record, pieces: int) -> int:
    """Return the address of the lane for so many pieces at this step. Add the lane if it is new."""
    station, lane = as_station(step.station), as_lane(allocate(run, _LANE_BYTES))
    for index in range(KEYS):
        lane.keys[index] = step.slopes[index] * pieces + step.offsets[index]
    before_at, after_at = 0, station.lanes
    while after_at:
        index = _first_difference(lane, as_lane(after_at))
        if index == KEYS:
            run.unused -= _LANE_BYTES
            for index in range(KEYS):
                lane.keys[index] = 0.0
            return int(after_at)
        if lane.keys[index] < as_lane(after_at).keys[index]:
            lane.tied = index >= station.split
            break
        before_at, after_at = after_at, as_lane(after_at).next
    if before_at:
        before = as_lane(before_at)
        before.next, before.tied = address(lane), _first_difference(before, lane) >= station.split
    else:
        station.lanes = address(lane)
    head = new_entity(run)
    head.next = head.previous = lane.jobs = address(head)
    head.key, lane.next = -np.inf, after_at
    return address(lane)


@compiled
def _first_difference(lane: Record, other: Record) -> int:
    index = 0
    while index < KEYS and lane.keys[index] == other.keys[index]:
        index += 1
    return index


@compiled
def precedes(job: Record, other: Record) -> bool:
    """Return whether the rules of their station put the job before the other job."""
    lane, other_lane = as_lane(job.lane), as_lane(other.lane)
    index = _first_difference(lane, other_lane)
    if index >= as_station(as_step(job.step).station).split and job.key != other.key:
        return bool(job.key < other.key)
    if index < KEYS:
        return bool(lane.keys[index] < other_lane.keys[index])
    return bool(job.number < other.number)


@inlined
def join(run: Record, job: Record) -> None:
    """Add the job to its station's queue."""
    station, now, pieces = as_station(as_step(job.step).station), run.now, job.pieces
    job.action, job.todo, job.joined = AWAIT_MACHINE, pieces, now
    station.wip_moment += now * pieces
    station.wip += pieces
    station.queued += 1
    if station.empty:
        mark_dirty(run, station)
        if (station.queued == 1) & station.skips_lanes:
            station.only = address(job)
            return
    if station.only:
        _put_only_in_lane(run, station)
    _put_in_lane(run, job)


@compiled
def _put_only_in_lane(run: Record, station: Record) -> None:
    _put_in_lane(run, as_entity(station.only))
    station.only = 0


@inlined
def _put_in_lane(run: Record, job: Record) -> None:
    rank(run, job)
    key = job.key
    head = as_entity(as_lane(job.lane).jobs)  # the head's key is below every job's
    before = as_entity(head.previous)
    if before.key >= key:
        before = head if key < as_entity(head.next).key else before
        while (before.key > key) | ((before.key == key) & (before.number > job.number)):
            before = as_entity(before.previous)
    insert_after(before, job)


@inlined
def take_next(station: Record) -> Record:
    """Remove and return the first job of a queue that is not empty."""
    station.queued -= 1
    if station.only:
        job, station.only = as_entity(station.only), 0
        return job
    lane = as_lane(station.lanes)
    while is_empty(lane.jobs):
        lane = as_lane(lane.next)
    best = lane.jobs
    while lane.tied:
        lane = as_lane(lane.next)
        first, leader = as_entity(as_entity(lane.jobs).next), as_entity(as_entity(best).next)
        if not is_empty(lane.jobs) and first.key < leader.key:
            best = lane.jobs
    return take_first(best)


@inlined
def mark_dirty(run: Record, station: Record) -> None:
    """Make the station dispatch in this instant."""
    run.unsettled = 1
    if station.dirty:
        return
    station.dirty, station.next_dirty = 1, 0
    if run.first_dirty:
        as_station(run.last_dirty).next_dirty = address(station)
    else:
        run.first_dirty = address(station)
    run.last_dirty = address(station)
