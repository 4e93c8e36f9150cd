"""The compiled event loop, and its cache on disk.

The whole engine compiles into one function, `advance`, which runs without the GIL. Compiling takes
some seconds, so Numba caches the result. The cache key includes a hash of every source file in
this package.
"""

import hashlib
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, cast

import numba

from models.compiled import (
    breakdowns,
    calendars,
    dispatch,
    jobs,
    lots,
    machines,
    options,
    places,
    records,
    stores,
    time_sheets,
    transfers,
    unlimited,
)
from models.compiled.compiler import Record, compiled, inlined
from models.compiled.entities import discard, is_empty, next_time, take_first, wait
from models.compiled.records import as_machine, as_run, as_step, as_store

Advance = Callable[[int, float, int], bool]

_COMPILING = threading.Lock()
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_VERSION = 1 + int.from_bytes(hashlib.sha256(_SOURCES).digest()[:7])


@inlined
def _advance(run: Record, until: float, events: int) -> bool:
    """Process at most `events` events, and return whether the run reached `until`.

    In each instant, the launched entities go first, then the calendar's events, then the decisions.
    """
    while events:
        if is_empty(run.ready):
            time = next_time(run)
            if time > run.now:
                if run.unsettled:
                    _settle(run)
                    continue
                time_sheets.review(run)
                if time > until:
                    return True
            entity = take_first(run.calendar)
            run.now = time
            events -= 1
        else:
            entity = take_first(run.ready)
        if _act(run, entity):
            jobs.go_to_step(run, entity)
    return False


@inlined
def _settle(run: Record) -> None:
    """Make the floor's decisions, in the order of `FloorModel.settle`."""
    dirty = run.places_dirty | run.lots_dirty | run.orders_dirty
    if not (dirty | run.has_options | run.has_transfers and _release_jobs(run)):
        run.unsettled = 0
        dispatch.decide(run)


@inlined
def _release_jobs(run: Record) -> bool:
    """Make the decisions that come before dispatching, until one of them changes something."""
    return bool(
        (run.places_dirty and places.grant(run))
        or (run.lots_dirty and lots.form_lots(run))
        or (run.orders_dirty and unlimited.order(run))
        or (run.has_options and options.choose_again(run))
        or (run.has_transfers and transfers.give_up_machines(run))
    )


@inlined
def _act(run: Record, entity: Record) -> bool:
    """Do the entity's action, and return whether it is a job that now goes to its step."""
    action = entity.action
    if action == records.END_PIECE:
        return jobs.end_piece(run, entity)
    if action == records.ARRIVE:
        store = as_store(entity.store)
        wait(run, entity, store.every, records.ARRIVE)
        for _ in range(store.quantity):
            stores.ask(run, store, records.OUTSIDE)
    elif action <= records.BEGIN:
        if action == records.BEGIN or stores.order_material(run, entity):
            stores.begin(run, entity)
            return True
    elif action <= records.END_DELAY:
        return True
    else:
        _do_rare_action(run, entity)
    return False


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
        breakdowns.wear(run, entity)
    elif action == records.FAIL:
        breakdowns.fail(run, entity)
    elif action == records.END_REPAIR:
        breakdowns.end_repair(run, entity)
    elif action == records.CHANGE_SHIFT:
        calendars.change_shift(run, entity)
    else:
        if action == records.END_SETUP:
            as_machine(entity.machine).family = as_step(entity.step).family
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
    flags: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True}
    try:  # beside this file, or else in the user's cache folder
        return cast(Advance, numba.njit(signature, cache=True, **flags)(advance))
    except (RuntimeError, OSError):  # neither can be written
        return cast(Advance, numba.njit(signature, **flags)(advance))
