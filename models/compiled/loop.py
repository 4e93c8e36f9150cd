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
    as_machine,
    as_run,
    as_store,
    as_token,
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
            _go_on(run, take_first(run.ready))
        if run.first_stirred and _next_time(run) > run.now:
            machines.settle(run)
            if not is_empty(run.ready):
                continue
        if _next_time(run) > until:
            return True
        token = take_first(run.calendar)
        run.now = token.due
        _wake(run, token)
    return False


@inlined
def _next_time(run: Record) -> float:
    return math.inf if is_empty(run.calendar) else as_token(as_token(run.calendar).next).due


@inlined
def _go_on(run: Record, token: Record) -> None:
    if token.action > records.BEGIN:
        _act(run, token)
    elif token.action == records.BEGIN or stores.order_material(run, token):
        stores.begin(run, token)
        machines.join_queue(run, token)


@inlined
def _wake(run: Record, token: Record) -> None:
    if token.action == records.END_STEP:
        if machines.end_step(run, token):
            stores.deliver(run, token)
        else:
            machines.join_queue(run, token)
    elif token.action == records.ARRIVE:
        store = as_store(token.store)
        wait(run, token, store.every, records.ARRIVE)
        stores.ask(run, store, records.OUTSIDE)
    else:
        _act(run, token)


@compiled
def _act(run: Record, token: Record) -> None:
    """The actions that a plain line does without."""
    action, store = token.action, as_store(token.store)
    if action == records.TRAVEL:
        wait(run, token, store.travel, records.END_TRAVEL)
    elif action == records.END_TRAVEL:
        discard(run, token)
        stores.arrive(run, store, token.customer)
    elif action == records.GIVE_NOTICE:
        wait(run, token, store.delay, records.END_NOTICE)
    elif action == records.END_NOTICE:
        discard(run, token)
        stores.end_notice(run, store, token.customer)
    elif action == records.ASK_AGAIN:
        discard(run, token)
        stores.ask(run, store, records.OUTSIDE)
    elif action == records.AWAIT_DEMAND:
        wait(run, token, store.every, records.ARRIVE)
    elif action == records.WEAR:
        machines.wear(run, token)
    elif action == records.FAIL:
        machines.fail(run, token)
    elif action == records.END_REPAIR:
        machines.end_repair(run, token)
    else:
        if action == records.END_SETUP:
            as_machine(token.machine).part = token.store
        machines.work(run, token)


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
