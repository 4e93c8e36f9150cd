"""Tokens, and where they wait: in lists, and on the calendar."""

from ctypes import sizeof

from models.compiled.records import Entity, Record, address, as_entity, compiled, inlined

ENTITY_BYTES = sizeof(Entity)


class OutOfEntities(Exception):
    """The run needs more memory than it was given."""


@inlined
def new_entity(run: Record) -> Record:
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
    entity.next = run.free
    run.free = address(entity)


@inlined
def is_empty(head: int) -> bool:
    return bool(as_entity(head).next == head)


@inlined
def insert_after(before: Record, entity: Record) -> None:
    after = before.next
    entity.previous, entity.next = address(before), after
    before.next = as_entity(after).previous = address(entity)


@inlined
def append(head: int, entity: Record) -> None:
    insert_after(as_entity(as_entity(head).previous), entity)


@inlined
def take_first(head: int) -> Record:
    entity = as_entity(as_entity(head).next)
    after = entity.next
    as_entity(head).next, as_entity(after).previous = after, head
    return entity


@inlined
def launch(run: Record, entity: Record, action: int) -> None:
    """Have the token go on in this instant, after those that were launched before it."""
    entity.action = action
    append(run.ready, entity)


@inlined
def schedule(run: Record, entity: Record, wait: float) -> None:
    """The calendar is a sorted list, which beats a heap at the sizes of real floors."""
    entity.due = due = run.now + wait
    before = as_entity(as_entity(run.calendar).previous)
    while before.due > due:  # its head is due before all others
        before = as_entity(before.previous)
    insert_after(before, entity)


@compiled
def pause(run: Record, entity: Record) -> None:
    """Stop the clock of a token that is on the calendar."""
    entity.paused, entity.left = 1, entity.due - run.now
    as_entity(entity.previous).next, as_entity(entity.next).previous = entity.next, entity.previous


@compiled
def resume(run: Record, entity: Record) -> None:
    if entity.paused:
        entity.paused = 0
        schedule(run, entity, entity.left)
