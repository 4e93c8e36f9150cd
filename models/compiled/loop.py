"""The event loop, and its cache on disk."""

import hashlib
import math
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, cast

import numba

from models.compiled import machines, records, stores
from models.compiled.entities import discard, is_empty, take_first
from models.compiled.machines import wait
from models.compiled.records import (
    Record,
    as_entity,
    as_machine,
    as_run,
    as_store,
    compiled,
    inlined,
)

Advance = Callable[[int, float, int], bool]

_COMPILING = threading.Lock()
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_VERSION = 1 + int.from_bytes(hashlib.sha256(_SOURCES).digest()[:7])


@inlined
def _advance(run: Record, until: float, events: int) -> bool:
    """In each instant: all that was launched, then the calendar's events, then dispatch."""
    for _ in range(events):
        while not is_empty(run.ready):
            _continue(run, take_first(run.ready))
        if run.first_dirty and _next_time(run) > run.now:
            machines.dispatch(run)
            if not is_empty(run.ready):
                continue
        if _next_time(run) > until:
            return True
        entity = take_first(run.calendar)
        run.now = entity.due
        _wake(run, entity)
    return False


@inlined
def _next_time(run: Record) -> float:
    return math.inf if is_empty(run.calendar) else as_entity(as_entity(run.calendar).next).due


@inlined
def _continue(run: Record, entity: Record) -> None:
    if entity.action > records.BEGIN:
        _act(run, entity)
    elif entity.action == records.BEGIN or stores.order_material(run, entity):
        stores.begin(run, entity)
        machines.join_queue(run, entity)


@inlined
def _wake(run: Record, entity: Record) -> None:
    if entity.action == records.END_STEP:
        if machines.end_step(run, entity):
            stores.deliver(run, entity)
        else:
            machines.join_queue(run, entity)
    elif entity.action == records.ARRIVE:
        store = as_store(entity.store)
        wait(run, entity, store.every, records.ARRIVE)
        stores.ask(run, store, records.OUTSIDE)
    else:
        _act(run, entity)


@compiled
def _act(run: Record, entity: Record) -> None:
    """The actions that a plain line does without."""
    action, store = entity.action, as_store(entity.store)
    if action == records.TRAVEL:
        wait(run, entity, store.travel, records.END_TRAVEL)
    elif action == records.END_TRAVEL:
        discard(run, entity)
        stores.arrive(run, store, entity.customer)
    elif action == records.GIVE_NOTICE:
        wait(run, entity, store.delay, records.END_NOTICE)
    elif action == records.END_NOTICE:
        discard(run, entity)
        stores.end_notice(run, store, entity.customer)
    elif action == records.ASK_AGAIN:
        discard(run, entity)
        stores.ask(run, store, records.OUTSIDE)
    elif action == records.AWAIT_DEMAND:
        wait(run, entity, store.every, records.ARRIVE)
    elif action == records.WEAR:
        machines.wear(run, entity)
    elif action == records.FAIL:
        machines.fail(run, entity)
    elif action == records.END_REPAIR:
        machines.end_repair(run, entity)
    else:
        if action == records.END_SETUP:
            as_machine(entity.machine).part = entity.store
        machines.work(run, entity)


def load() -> Advance:
    """`advance(run's address, until, most events)`, which says whether it got to `until`."""
    with _COMPILING:
        return _load()


@cache
def _load() -> Advance:
    version = _VERSION  # Numba notices an edit of this file only, but keys on what is enclosed

    def advance(run_at: int, until: float, events: int) -> bool:
        return version > 0 and _advance(as_run(run_at), until, events)

    signature = "boolean(int64, float64, int64)"
    options: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True}
    try:  # beside this file, or else in the user's cache folder
        return cast(Advance, numba.njit(signature, cache=True, **options)(advance))
    except (RuntimeError, OSError):  # neither can be written
        return cast(Advance, numba.njit(signature, **options)(advance))
