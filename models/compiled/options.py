"""Choose among the options of a step, as in `models.floor.options`.

A bound job has a `Link` in its station's list `bound_jobs`, and one in the list `wanted_by` of each
option's station. `job.work` is the time that it needs, and `job.moved` is when it chose again.
"""

from ctypes import sizeof

import numpy as np

from models.compiled.compiler import Record, address, compiled, inlined
from models.compiled.entities import allocate, append, launch, unlink
from models.compiled.estimates import NUMBER, RANDOM, estimate, expected_setup, is_bound
from models.compiled.random_times import random_key
from models.compiled.records import (
    ASK_FOR_PLACE,
    AWAIT_MACHINE,
    AWAIT_PLACE,
    Link,
    as_entity,
    as_link,
    as_machine,
    as_rule,
    as_station,
    as_step,
    as_turn,
)
from models.floor.options import ASKED_AGAIN

_LINK_BYTES = np.int64(sizeof(Link))


@compiled
def choose(run: Record, job: Record) -> None:
    """Give an option to a job that is ready for a step."""
    _bind(run, job, _best(run, job) if as_step(job.step).other else job.step)


@compiled
def _best(run: Record, job: Record) -> int:
    """Return the address of the option of the job's lot, or else of the best by the rules."""
    if job.turn and as_turn(job.turn).option:
        return int(as_turn(job.turn).option)
    best = first = as_step(as_step(job.step).first)
    option_at = address(first)
    while option_at:
        option = as_step(option_at)
        estimate(run, job, option)
        if first.stream:
            number = int(option.estimates[NUMBER])
            option.estimates[RANDOM] = random_key(first.stream, run.now, job.number, number)
        rule_at = first.rules
        while rule_at:
            rule = as_rule(rule_at)
            own, leading = option.estimates[rule.estimate], best.estimates[rule.estimate]
            if own * rule.sign < leading * rule.sign:
                best = option
            rule_at = rule.next if own == leading else 0
        option_at = option.other
    return address(best)


@compiled
def _bind(run: Record, job: Record, step_at: int) -> None:
    step = as_step(step_at)
    station = as_station(step.station)
    job.step = step_at
    if job.turn:
        as_turn(job.turn).option = step_at
    job.work = expected_setup(job, step) + step.mean * job.pieces
    station.bound += 1
    station.bound_work += job.work
    _link(run, job, station.bound_jobs)
    option_at = step.first if as_step(step.first).other else 0
    while option_at:
        wanted_by = as_station(as_step(option_at).station).wanted_by
        if as_link(as_link(wanted_by).previous).job != address(job):  # two options may be there
            _link(run, job, wanted_by)
        option_at = as_step(option_at).other


@compiled
def _link(run: Record, job: Record, head: int) -> None:
    link = as_link(run.free_links or allocate(run, _LINK_BYTES))
    run.free_links = link.next
    link.job, link.sibling, job.links = address(job), job.links, address(link)
    append(head, as_entity(address(link)))


@compiled
def unbind(run: Record, job: Record) -> None:
    """Stop counting the job as work for its station."""
    station = as_station(as_step(job.step).station)
    station.bound -= 1
    station.bound_work = station.bound_work - job.work if station.bound else 0.0
    while job.links:
        link = as_link(job.links)
        unlink(as_entity(job.links))
        link.next, run.free_links, job.links = run.free_links, job.links, link.sibling
    run.unsettled = 1  # the station may now be short of work


@compiled
def choose_again(run: Record) -> bool:
    """Move one waiting job to a better option, and return whether there was such a job."""
    station_at = run.stations
    while station_at:
        station = as_station(station_at)
        asked, link = 0, as_link(as_link(station.wanted_by).previous)
        while link.job and asked < ASKED_AGAIN and _is_short_of_work(station):
            job = as_entity(link.job)
            is_waiting = (job.action == AWAIT_PLACE) | (job.action == AWAIT_MACHINE)
            if is_waiting and not is_bound(job, station):
                asked += 1
                may_move = (job.moved != run.now) & ((job.action == AWAIT_PLACE) | (job.claim == 0))
                best = _best(run, job) if may_move else job.step
                if best != job.step:
                    _move(run, job, best)
                    return True
            link = as_link(link.previous)
        station_at = station.next
    return False


@inlined
def _is_short_of_work(station: Record) -> bool:
    spare, machine_at = -station.bound, 0 if station.closed else station.machines
    while machine_at:
        spare += not as_machine(machine_at).down
        machine_at = as_machine(machine_at).next
    return bool(spare > 0)


@inlined
def _move(run: Record, job: Record, option_at: int) -> None:
    station = as_station(as_step(job.step).station)
    unlink(job)
    if job.action == AWAIT_PLACE:
        station.asking -= 1
    else:
        station.queued -= 1
        station.wip -= job.pieces
        station.wip_moment -= run.now * job.pieces
    unbind(run, job)
    _bind(run, job, option_at)
    job.moved, run.places_dirty = run.now, 1
    launch(run, job, ASK_FOR_PLACE)
