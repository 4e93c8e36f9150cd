"""The compiled event loop, and its cache on disk.

The whole engine compiles into one function, `advance`, which runs without the GIL. Compiling takes
about a minute, so Numba caches the result. The cache key includes a hash of every source file in
this package.
"""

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
    """Process at most `events` events, and return whether the run reached `until`.

    In each instant, the launched entities go first, then the calendar's events, then dispatching.
    """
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
        _do_rare_action(run, entity)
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
        _do_rare_action(run, entity)


@compiled
def _do_rare_action(run: Record, entity: Record) -> None:
    """Do an action that a simple line never needs. These stay outside the inlined hot path."""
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
    """Compile or load `advance(run_address, until, max_events)`, and return it.

    `advance` returns whether the run reached `until`.
    """
    with _COMPILING:
        return _load()


@cache
def _load() -> Advance:
    # Numba notices edits of this file only, but its cache key includes the closure's variables.
    version = _VERSION

    def advance(run_at: int, until: float, events: int) -> bool:
        return version > 0 and _advance(as_run(run_at), until, events)

    signature = "boolean(int64, float64, int64)"
    options: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True}
    try:  # beside this file, or else in the user's cache folder
        return cast(Advance, numba.njit(signature, cache=True, **options)(advance))
    except (RuntimeError, OSError):  # neither can be written
        return cast(Advance, numba.njit(signature, **options)(advance))
