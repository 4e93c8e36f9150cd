"""Forking a run: an independent copy that simulates, whatever the original does."""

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
    """Without a `seed`, it meets the luck that the run would have met.

    With one, it knows nothing of that luck: it draws other random numbers, and each random wait
    that is under way gets a new end, which fits how long it has lasted.
    """
    twin = _copy(run)
    if seed is not None:
        twin.streams = Streams(seed)
        _draw_again(twin)
    if twin.live:
        twin.live = False
        for task in list(twin.tasks.values()):
            if (entity := task.entity) is None:
                twin.withdraw(task)
            elif not task.stopped and not entity.event:
                entity.drawn = longer_than(twin, task.takes, twin.now - task.command.time)
                simulate_task(
                    twin, task, entity, max(0.0, task.command.time + entity.drawn - twin.now)
                )
        twin.start_sources()
    return twin


def _draw_again(run: Run) -> None:
    # In the order of their entering, which unlike that of their ends gives nothing away.
    events = sorted((it for it in run.calendar if it[2].event is it), key=lambda it: it[1])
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
    """None where the wait is no matter of chance."""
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
    """A whole time, given that it has not ended yet."""
    if not isinstance(takes, Source):
        return takes
    # A stream of its own, so that the later draws of forks with one seed stay in step.
    source = Source(f"{takes.name} (under way)", takes.distribution, varies=True)
    for _ in range(_ATTEMPTS):
        if (time := run.streams.draw(source)) >= elapsed:
            return time
    return elapsed + float(takes.distribution.moments()[1] ** 0.5)  # exact for an exponential


def _copy(run: Run) -> Run:
    """Look-ahead makes thousands a second, so this copies directly, and shares what is fixed."""
    shared, fields = _kinds(run.model.records, run.model.fixed)
    copies: dict[int, Any] = {}
    unfilled: list[tuple[Any, Any]] = []

    def copy(value: Any) -> Any:
        kind = type(value)
        if kind is tuple:
            return tuple([item if type(item) in shared else copy(item) for item in value])
        if (twin := copies.get(id(value))) is not None:
            return twin
        if kind in fields:
            twin = copies[id(value)] = object.__new__(kind)
            unfilled.append((value, twin))
        elif kind is dict:
            twin = copies[id(value)] = {}
            if value:
                dicts.append((value, twin))
        elif kind is list or kind is deque:
            twin = copies[id(value)] = kind()
            if value:
                twin.extend([item if type(item) in shared else copy(item) for item in value])
        else:
            raise ModelError(NOT_DATA.format(kind.__name__))
        return twin

    dicts: list[tuple[dict[Any, Any], dict[Any, Any]]] = []
    twin = Run.__new__(Run)
    for name in Run.__slots__:
        if name not in _NOT_COPIED:
            value = getattr(run, name)
            setattr(twin, name, value if type(value) in shared else copy(value))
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
    _link_events(run, twin, copies)
    twin.model, twin.program, twin.streams = run.model, run.program, run.streams.copy()
    twin.commands = twin.notes = None
    return twin


def _link_events(run: Run, twin: Run, copies: dict[int, Any]) -> None:
    for record in copies.values():
        if isinstance(record, Entity):
            record.event = None
    for event, new in zip(run.calendar, twin.calendar, strict=True):
        if event[2].event is event:
            new[2].event = new


Put = Callable[[object, str, object], None]


@cache
def _kinds(
    records: tuple[type, ...], fixed: tuple[type, ...]
) -> tuple[frozenset[type], dict[type, tuple[tuple[str, ...], Put]]]:
    """The types that a copy shares, and for the others their fields and how to set them."""
    shared = frozenset({type(None), bool, int, float, str, *FIXED, *fixed})
    return shared, {
        kind: (field_names(kind), setattr if _is_mutable(kind) else object.__setattr__)
        for kind in (*RECORDS, *records)
    }


def _is_mutable(kind: type) -> bool:
    return not getattr(getattr(kind, "__dataclass_params__", None), "frozen", False)
