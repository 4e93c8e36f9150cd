"""Forks a run: makes an independent copy that simulates, even if the original is live."""

from collections import deque
from collections.abc import Callable
from functools import cache
from heapq import heapify
from typing import Any

from controller.errors import ModelError
from controller.kernel.codec import NOT_DATA, field_names
from controller.kernel.entity import Entity, Task
from controller.kernel.pending import simulate_task
from controller.kernel.run import Run
from controller.kernel.snapshot import FIXED, RECORDS
from controller.kernel.streams import Source, Streams

_ATTEMPTS = 200
_NOT_COPIED = ("model", "program", "streams", "commands", "notes")


def fork(run: Run, *, seed: int | str | None = None) -> Run:
    """Return an independent copy of a run, which can be simulated. The original is not changed.

    Args:
        run: A simulated run, or one that controls devices.
        seed: Without a seed, the copy draws the same random numbers that the run would draw. With a
            seed, it draws other numbers. Each random wait that is in progress then gets a new end,
            which takes into account how long it has lasted.
    """
    duplicate = _copy(run)
    if seed is not None:
        duplicate.streams = Streams(seed)
        _draw_again(duplicate)
    if duplicate.live:
        duplicate.live = False
        for task in list(duplicate.tasks.values()):
            if (entity := task.entity) is None:
                duplicate.withdraw(task)
            elif not task.stopped and not entity.event:
                entity.drawn = longer_than(duplicate, task.takes, duplicate.now - task.command.time)
                simulate_task(
                    duplicate,
                    task,
                    entity,
                    max(0.0, task.command.time + entity.drawn - duplicate.now),
                )
        duplicate.start_sources()
    return duplicate


def _draw_again(run: Run) -> None:
    # Sort by the start of each wait. The order of their ends would reveal the old random numbers.
    events = sorted(
        (event for event in run.calendar if event[2].event is event), key=lambda event: event[1]
    )
    for due, order, entity, onward in events:
        if (left := _time_left(run, entity, due - run.now)) is not None:
            run.unschedule(entity)
            if isinstance(task := entity.wait, Task):
                simulate_task(run, task, entity, left)
            else:
                run.schedule(entity, left, onward, order)
    for entity, (was_left, skip) in run.paused.items():
        if (left := _time_left(run, entity, was_left)) is not None:
            run.paused[entity] = left, skip
    heapify(run.calendar)


def _time_left(run: Run, entity: Entity, was_left: float) -> float | None:
    """Draw the rest of an entity's wait again. Return None if the wait is not random."""
    task = entity.wait if isinstance(entity.wait, Task) else None
    if not entity.drawn or (task and run.live):  # its device has answered
        return None
    takes = task.takes if task else run.program.plans[entity.at](entity, run)
    if not isinstance(takes, Source):
        return None
    elapsed = max(0.0, entity.drawn - was_left - (task.rest if task else 0.0))
    if task:
        task.rest = 0.0
    entity.drawn = longer_than(run, takes, elapsed)
    return entity.drawn - elapsed


def longer_than(run: Run, takes: Source | float, elapsed: float) -> float:
    """Draw a total time, on the condition that it is at least `elapsed`."""
    if not isinstance(takes, Source):
        return takes
    # A stream of its own, so that the later draws of forks with one seed stay aligned.
    source = Source(f"{takes.name} (under way)", takes.distribution, varies=True)
    for _ in range(_ATTEMPTS):
        if (time := run.streams.draw(source)) >= elapsed:
            return time
    return elapsed + float(takes.distribution.moments()[1] ** 0.5)  # exact for an exponential


def _copy(run: Run) -> Run:
    """Copy a run directly, and share what never changes. Look-ahead makes thousands a second."""
    shared, fields = _kinds(run.model.records, run.model.fixed)
    copies: dict[int, Any] = {}
    unfilled: list[tuple[Any, Any]] = []

    def copy(value: Any) -> Any:
        kind = type(value)
        if kind is tuple:
            return tuple([item if type(item) in shared else copy(item) for item in value])
        if (duplicate := copies.get(id(value))) is not None:
            return duplicate
        if kind in fields:
            duplicate = copies[id(value)] = object.__new__(kind)
            unfilled.append((value, duplicate))
        elif kind is dict:
            duplicate = copies[id(value)] = {}
            if value:
                dicts.append((value, duplicate))
        elif kind is list or kind is deque:
            duplicate = copies[id(value)] = kind()
            if value:
                duplicate.extend([item if type(item) in shared else copy(item) for item in value])
        else:
            raise ModelError(NOT_DATA.format(kind.__name__))
        return duplicate

    dicts: list[tuple[dict[Any, Any], dict[Any, Any]]] = []
    duplicate = Run.__new__(Run)
    for name in Run.__slots__:
        if name not in _NOT_COPIED:
            value = getattr(run, name)
            setattr(duplicate, name, value if type(value) in shared else copy(value))
    entries = []
    while unfilled or dicts:
        while unfilled:
            record, new = unfilled.pop()
            names, put = fields[type(record)]
            for name in names:
                value = getattr(record, name)
                put(new, name, value if type(value) in shared else copy(value))
        while dicts:
            old, new = dicts.pop()
            keys = [key if type(key) in shared else copy(key) for key in old]
            values = [item if type(item) in shared else copy(item) for item in old.values()]
            entries.append((new, keys, values))
    for new, keys, values in entries:  # last, since a frozen record is no key until it is filled
        new.update(zip(keys, values, strict=True))
    _link_events(run, duplicate, copies)
    duplicate.model, duplicate.program, duplicate.streams = (
        run.model,
        run.program,
        run.streams.copy(),
    )
    duplicate.commands = duplicate.notes = None
    return duplicate


def _link_events(run: Run, duplicate: Run, copies: dict[int, Any]) -> None:
    for record in copies.values():
        if isinstance(record, Entity):
            record.event = None
    for event, new in zip(run.calendar, duplicate.calendar, strict=True):
        if event[2].event is event:
            new[2].event = new


Put = Callable[[object, str, object], None]


@cache
def _kinds(
    records: tuple[type, ...], fixed: tuple[type, ...]
) -> tuple[frozenset[type], dict[type, tuple[tuple[str, ...], Put]]]:
    """Return the types that a copy shares, and the fields and the setter of each other type."""
    shared = frozenset({type(None), bool, int, float, str, *FIXED, *fixed})
    return shared, {
        kind: (field_names(kind), setattr if _is_mutable(kind) else object.__setattr__)
        for kind in (*RECORDS, *records)
    }


def _is_mutable(kind: type) -> bool:
    return not getattr(getattr(kind, "__dataclass_params__", None), "frozen", False)
