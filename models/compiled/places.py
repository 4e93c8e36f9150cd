"""Grant the places at stations with limited room, as in `models.floor.places`."""

from models.compiled import finished, queues, time_sheets
from models.compiled.compiler import Record, address, compiled, inlined
from models.compiled.entities import insert_after, is_empty, launch, next_time, unlink
from models.compiled.records import (
    AWAIT_PLACE,
    ENTER,
    as_entity,
    as_group,
    as_item,
    as_machine,
    as_station,
    as_step,
)
from models.compiled.transfers import has_spare_machine, kept_for, mark_without_place


@inlined
def ask(run: Record, job: Record) -> bool:
    """Ask for a place for the job's step, and return whether the job must wait for it."""
    station = as_station(as_step(job.step).station)
    if not station.places or job.place == address(station):
        claim(run, job, job.step if station.places else 0)
        return False
    if station.taken < station.places and _is_uncontested(run):
        station.taken += 1
        claim(run, job, job.step)
        return False
    _join_group(run, station, job)
    return True


@inlined
def _is_uncontested(run: Record) -> bool:
    """Return whether `grant` would come next, and would have no other job to consider."""
    return (
        not run.places_dirty | run.guards_places
        and is_empty(run.ready)
        and next_time(run) > run.now
    )


@compiled
def _join_group(run: Record, station: Record, job: Record) -> None:
    group = as_group(station.groups)
    while (group.step != job.step) | (group.claim != job.claim):
        group = as_group(group.next)
    job.joined = run.now
    queues.rank(run, job)
    head = before = as_entity(group.jobs)
    if not is_empty(group.jobs) and not queues.precedes(job, as_entity(head.next)):
        before = as_entity(head.previous)
        while queues.precedes(job, before):
            before = as_entity(before.previous)
    insert_after(before, job)
    job.action = AWAIT_PLACE
    if job.place:
        time_sheets.notice(run, as_station(job.place))
    station.asking += 1
    run.places_dirty |= run.guards_places | (station.taken < station.places)
    run.unsettled = 1


@inlined
def claim(run: Record, job: Record, step_at: int) -> None:
    """Replace the job's claim by one for the step at this address, or by none."""
    if job.claim | step_at:
        if run.guards_places:
            _move_claim(job.claim, step_at)
            run.places_dirty = 1
        job.claim, run.unsettled = step_at, 1


@inlined
def _move_claim(from_at: int, to_at: int) -> None:
    if from_at:
        as_step(from_at).claims -= 1
    if to_at:
        as_step(to_at).claims += 1


@inlined
def vacate(run: Record, job: Record) -> None:
    """Free the place of the job's last step, unless its claim is for the same station."""
    target = as_step(job.claim).station if job.claim else 0
    if job.place:
        station = as_station(job.place)
        finished.end_keeping(run, job)
        if job.place != target:
            station.taken -= 1
            run.places_dirty |= run.guards_places | station.asking
            run.unsettled = 1
    job.place = target


@inlined
def grant(run: Record) -> bool:
    """Grant every place that can be granted, and return whether there was any."""
    run.places_dirty, granted = 0, False
    while True:
        job_at = _next_to_grant(run)
        if not job_at:
            return granted
        job = as_entity(job_at)
        station = as_station(as_step(job.step).station)
        unlink(job)
        station.asking -= 1
        station.taken += 1
        claim(run, job, job.step)
        launch(run, job, ENTER)
        granted = True


@inlined
def _next_to_grant(run: Record) -> int:
    """Return the address of the next job to get a place, or 0.

    Jobs that will free a place come first. Then the stations' names decide, and then their rules.
    """
    best_at, best_is_second, station_at = 0, False, run.limited
    while station_at:
        station = as_station(station_at)
        group_at = station.groups if (station.asking > 0) & (station.taken < station.places) else 0
        awaiting = mark_without_place(station) if group_at and station.kept else 0
        while group_at:
            group = as_group(group_at)
            job_at, is_second = _candidate(station, group.jobs, awaiting)
            if job_at:
                job = as_entity(job_at)
                is_first = not best_at or (
                    _is_before(job, best_at) if is_second == best_is_second else best_is_second
                )
                if is_first and (not run.guards_places or _may_enter(run, job)):
                    best_at, best_is_second = job_at, is_second
            group_at = group.next
        station_at = station.next_limited
    return best_at


@compiled
def _candidate(station: Record, head_at: int, awaiting: int) -> tuple[int, bool]:
    """Return the group's best job or 0, and whether its lot would fill a spare machine's place.

    As many places as `awaiting` are kept for the lots that the station's machines wait for.
    """
    second_at, job_at = 0, as_entity(head_at).next
    while job_at != head_at:
        job = as_entity(job_at)
        own_at = kept_for(station, job) if station.kept else 0
        if own_at and as_machine(own_at).lacks_place:
            return job_at, False
        if station.places - station.taken > awaiting:
            if not (own_at and has_spare_machine(station)):
                return job_at, False
            second_at = second_at or job_at
        job_at = job.next
    return second_at, True


@compiled
def _is_before(job: Record, other_at: int) -> bool:
    """Return whether the job comes before one that waits for the same or an earlier station."""
    other = as_entity(other_at)
    if (job.claim == 0) != (other.claim == 0):
        return bool(job.claim != 0)
    return as_step(job.step).station == as_step(other.step).station and queues.precedes(job, other)


@compiled
def _may_enter(run: Record, job: Record) -> bool:
    station = as_station(as_step(job.step).station)
    free = station.places - station.taken
    if free > 1 or not run.checks_safety:
        return True
    _move_claim(job.claim, job.step)
    safe = _is_safe(run)
    _move_claim(job.step, job.claim)
    return safe


@inlined
def _is_safe(run: Record) -> bool:
    """Return whether all jobs could finish one at a time. This is the banker's rule."""
    full, station_at = 0, run.limited
    while station_at:
        station = as_station(station_at)
        claims, item_at = 0, station.steps
        while item_at:
            claims += as_step(as_item(item_at).record).claims
            item_at = as_item(item_at).next
        station.full = claims >= station.places
        full += station.full
        station_at = station.next_limited
    before = -1
    while full and full != before:
        before, station_at = full, run.limited
        while station_at:
            station = as_station(station_at)
            if station.full and _can_open(station):
                station.full, full = 0, full - 1
            station_at = station.next_limited
    return not full


@inlined
def _can_open(station: Record) -> bool:
    """Return whether one of the station's jobs needs no other full station on its way ahead."""
    item_at = station.steps
    while item_at:
        step = as_step(as_item(item_at).record)
        ahead_at = step.ahead
        while ahead_at and not as_station(as_item(ahead_at).record).full:
            ahead_at = as_item(ahead_at).next
        if step.claims and not ahead_at:
            return True
        item_at = as_item(item_at).next
    return False
