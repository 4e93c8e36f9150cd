"""Allocate entities, and keep them in lists and on the event calendar."""

from ctypes import sizeof

from models.compiled.records import Entity, Record, address, as_entity, compiled, inlined

ENTITY_BYTES = sizeof(Entity)


class OutOfEntities(Exception):
    """The run needs more entities than its memory holds."""


@inlined
def new_entity(run: Record) -> Record:
    """Take an entity from the free list or from unused memory. Its fields are not cleared."""
    if run.free:
        entity = as_entity(run.free)
        run.free = entity.next
        return entity
    if run.unused == run.end:
        raise OutOfEntities
    run.unused += ENTITY_BYTES
    return as_entity(run.unused - ENTITY_BYTES)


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
def launch(run: Record, entity: Record, action: int) -> None:
    """Make the entity do `action` in this instant, after the entities launched before it."""
    entity.action = action
    append(run.ready, entity)


@inlined
def schedule(run: Record, entity: Record, wait: float) -> None:
    """Put the entity on the calendar, due after `wait`.

    The calendar is a sorted list, which is faster than a heap at the sizes of real floors.
    """
    entity.due = due = run.now + wait
    before = as_entity(as_entity(run.calendar).previous)
    while before.due > due:  # the head's time is earlier than any entity's
        before = as_entity(before.previous)
    insert_after(before, entity)


@compiled
def pause(run: Record, entity: Record) -> None:
    """Take the entity off the calendar, and remember its remaining time."""
    entity.paused, entity.left = 1, entity.due - run.now
    as_entity(entity.previous).next, as_entity(entity.next).previous = entity.next, entity.previous


@compiled
def resume(run: Record, entity: Record) -> None:
    """Put a paused entity back on the calendar, with its remaining time."""
    if entity.paused:
        entity.paused = 0
        schedule(run, entity, entity.left)
