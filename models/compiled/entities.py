"""Allocate entities, and keep them in lists and on the event calendar."""

import math
from ctypes import sizeof

import numpy as np

from controller.kernel.limits import JUMPS_PER_INSTANT
from models.compiled.compiler import Record, address, compiled, inlined
from models.compiled.random_times import draw
from models.compiled.records import Entity, as_entity

_ENTITY_BYTES = np.int64(sizeof(Entity))


class OutOfEntities(Exception):
    """The run needs more entities than its memory holds."""


class ZeroTimeLoop(Exception):
    """Unlimited demand asks again and again while no time passes."""


@inlined
def allocate(run: Record, size: np.int64) -> int:
    """Return the address of so many bytes of unused memory, which are all 0."""
    start: int = run.unused
    if start + size > run.end:
        raise OutOfEntities
    run.unused = start + size
    return start


@inlined
def new_entity(run: Record) -> Record:
    """Take an entity from the free list or from unused memory. Its fields are not cleared."""
    if run.free:
        entity = as_entity(run.free)
        run.free = entity.next
        return entity
    return as_entity(allocate(run, _ENTITY_BYTES))


@inlined
def discard(run: Record, entity: Record) -> None:
    """Put the entity on the free list."""
    entity.next = run.free
    run.free = address(entity)


@inlined
def is_empty(head: int) -> bool:
    """Return whether the list at this address has no entities."""
    return bool(as_entity(head).next == head)


@inlined
def insert_after(before: Record, entity: Record) -> None:
    """Link the entity into a list, directly after `before`."""
    after = before.next
    entity.previous, entity.next = address(before), after
    before.next = as_entity(after).previous = address(entity)


@inlined
def append(head: int, entity: Record) -> None:
    """Add the entity to the end of a list."""
    insert_after(as_entity(as_entity(head).previous), entity)


@inlined
def take_first(head: int) -> Record:
    """Remove and return the first entity of a list that is not empty."""
    entity = as_entity(as_entity(head).next)
    after = entity.next
    as_entity(head).next, as_entity(after).previous = after, head
    return entity


@inlined
def unlink(entity: Record) -> None:
    """Remove the entity from its list."""
    as_entity(entity.previous).next, as_entity(entity.next).previous = entity.next, entity.previous


@inlined
def launch(run: Record, entity: Record, action: int) -> None:
    """Make the entity do `action` in this instant, after the entities launched before it."""
    entity.action = action
    append(run.ready, entity)


@inlined
def schedule(run: Record, entity: Record, wait: float) -> None:
    """Put the entity on the calendar, due after `wait`.

    The calendar is a sorted list, which is faster than a heap at the sizes of real floors. Its
    head is due at 0, and its last entity, `run.never`, at infinity. The search begins at its end,
    unless breakdowns in the far future would be in the way there.
    """
    entity.due = due = run.now + wait
    if run.has_far_events and due < math.inf:
        before = as_entity(run.calendar)
        while as_entity(before.next).due <= due:
            before = as_entity(before.next)
    else:
        before = as_entity(as_entity(run.never).previous)
        while before.due > due:
            before = as_entity(before.previous)
    insert_after(before, entity)


@inlined
def next_time(run: Record) -> float:
    """Return the time of the next event on the calendar, or infinity if there is none."""
    return float(as_entity(as_entity(run.calendar).next).due)


@inlined
def wait(run: Record, entity: Record, stream: int, action: int) -> None:
    """Schedule the entity's next `action` after a time that is drawn from `stream`."""
    entity.action = action
    schedule(run, entity, draw(stream))


@inlined
def pause(run: Record, entity: Record) -> None:
    """Take the entity off the calendar, and remember its remaining time."""
    entity.paused, entity.left = 1, entity.due - run.now
    unlink(entity)


@compiled
def resume(run: Record, entity: Record) -> None:
    """Put a paused entity back on the calendar, with its remaining time."""
    if entity.paused:
        entity.paused = 0
        schedule(run, entity, entity.left)


@inlined
def count_ask(run: Record) -> None:
    """Count one order of unlimited demand, and raise an error if there are too many at one time."""
    run.asks = run.asks + 1 if run.asks_at == run.now else 1
    run.asks_at = run.now
    if run.asks > JUMPS_PER_INSTANT:
        raise ZeroTimeLoop
