"""Keep a machine for a lot, between the lot's transfer batches, as in `models.floor.transfers`.

Such a lot has a `Turn` for each step, and each batch points to the turn that it has not finished.
The batches form a chain through `sibling`. So they are discarded together, with the last turn.
"""

from ctypes import sizeof

import numpy as np

from models.compiled.compiler import Record, address, compiled, inlined
from models.compiled.entities import allocate, discard
from models.compiled.queues import mark_dirty
from models.compiled.records import (
    AWAIT_MACHINE,
    AWAIT_PLACE,
    END_DELAY,
    ORDER_MATERIAL,
    Turn,
    as_entity,
    as_machine,
    as_station,
    as_step,
    as_turn,
)

_TURN_BYTES = np.int64(sizeof(Turn))


@inlined
def new_turns(run: Record, store: Record) -> int:
    """Create a turn for each step of a new lot, and return the address of the first."""
    first = last = number = 0
    step_at = store.route
    while step_at:
        turn = as_turn(run.free_turns or allocate(run, _TURN_BYTES))
        run.free_turns = turn.next
        turn.next = turn.unstarted = turn.unfinished = turn.option = turn.batches = 0
        turn.number = number = number + 1
        if last:
            as_turn(last).next = address(turn)
        first, last = first or address(turn), address(turn)
        step_at = as_step(step_at).next
    return first


@inlined
def add_batch(job: Record, turn_at: int) -> None:
    """Add a new job to the lot whose first turn is at this address."""
    job.turn, job.sibling = turn_at, as_turn(turn_at).batches
    while turn_at:
        turn = as_turn(turn_at)
        turn.unstarted = turn.unfinished = turn.unfinished + 1
        turn.batches, turn_at = address(job), turn.next


@compiled
def end_turn(run: Record, job: Record) -> bool:
    """Record that a batch has finished a step, and return whether it was the lot's last batch."""
    turn = as_turn(job.turn)
    job.turn = turn.next
    turn.unfinished -= 1
    if turn.unfinished:
        return False
    batch_at = 0 if turn.next else turn.batches
    while batch_at:
        discard(run, as_entity(batch_at))
        batch_at = as_entity(batch_at).sibling
    turn.next, run.free_turns = run.free_turns, address(turn)
    return True


@compiled
def kept_for(station: Record, job: Record) -> int:
    """Return the address of the machine that waits for the job's lot, or 0."""
    machine_at: int = station.machines if job.turn else 0
    while machine_at and as_machine(machine_at).kept != job.turn:
        machine_at = as_machine(machine_at).next
    return machine_at


@compiled
def has_spare_machine(station: Record) -> bool:
    """Return whether a machine has no job, and waits for no lot."""
    machine_at = station.machines
    while machine_at and as_machine(machine_at).job | as_machine(machine_at).kept:
        machine_at = as_machine(machine_at).next
    return bool(machine_at)


@compiled
def mark_without_place(station: Record) -> int:
    """Mark and count the kept machines whose lots have no unfinished batch in a place here."""
    count, machine_at = 0, station.machines
    while machine_at:
        machine = as_machine(machine_at)
        job_at = as_turn(machine.kept).batches if machine.kept else 0
        while job_at:
            job = as_entity(job_at)
            is_placed = (job.turn == machine.kept) & (job.claim == job.step)
            if is_placed and as_step(job.step).station == address(station):
                break
            job_at = job.sibling
        machine.lacks_place = (machine.kept != 0) & (job_at == 0)
        count += machine.lacks_place
        machine_at = machine.next
    return count


@inlined
def notice_start(job: Record, machine: Record) -> None:
    """Record that a batch starts on a machine, and keep the machine for the rest of its lot."""
    turn, station = as_turn(job.turn), as_station(machine.station)
    turn.unstarted -= 1
    station.kept += (turn.unstarted > 0) - (machine.kept != 0)
    machine.kept = job.turn if turn.unstarted else 0


@compiled
def give_up_machines(run: Record) -> bool:
    """Free each kept machine that must not wait any longer, and return whether there was any."""
    freed, station_at = False, run.stations
    while station_at:
        station = as_station(station_at)
        is_wanted = station.queued | (station.asking if station.taken < station.places else 0)
        machine_at = station.machines if station.kept and is_wanted else 0
        while machine_at:
            machine = as_machine(machine_at)
            if machine.kept and not machine.job and _is_held_up(as_turn(machine.kept)):
                machine.kept, run.places_dirty, freed = 0, 1, True
                station.kept -= 1
                mark_dirty(run, station)
            machine_at = machine.next
        station_at = station.next
    return freed


@inlined
def _is_held_up(turn: Record) -> bool:
    """Return whether all batches that have yet to start this turn wait for other jobs."""
    job_at = turn.batches
    while job_at:
        job = as_entity(job_at)
        if job.turn and as_turn(job.turn).number <= turn.number:
            if job.action == AWAIT_MACHINE:
                machine_at = kept_for(as_station(as_step(job.step).station), job)
                if machine_at and not as_machine(machine_at).holding:
                    return False
            elif not (job.action == AWAIT_PLACE) | (job.action == ORDER_MATERIAL):
                has_started = (job.turn == address(turn)) & (job.action != END_DELAY)
                if not has_started:
                    return False
        job_at = job.sibling
    return True
