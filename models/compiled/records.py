"""The compiled engine's state: C structures that refer to each other by address, 0 for none.

Python fills and reads them through ctypes. Compiled code sees the same bytes through `as_store`
and the like, so it passes single pointers around, and counts no references.
"""

from collections.abc import Callable
from ctypes import Structure, c_double, c_int64, c_uint64
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic

Record = Any
F = TypeVar("F", bound=Callable[..., Any])

BATCH = 64  # variates drawn at a time

_INTEGERS: Any = np.arange(15, dtype=np.int64)  # Numba would compile a function anew for each `int`
OUTSIDE = _INTEGERS[0]  # an external customer, where other customers are jobs' addresses

# An entity's next action. The first line is for scheduled entities, the second for launched ones.
ARRIVE, END_STEP, END_SETUP, END_NOTICE, END_TRAVEL, FAIL, END_REPAIR = _INTEGERS[:7]
ORDER_MATERIAL, BEGIN, WORK, GIVE_NOTICE, TRAVEL, ASK_AGAIN, AWAIT_DEMAND, WEAR = _INTEGERS[7:]


def _fields(integers: str, floats: str = "") -> list[tuple[str, Any]]:
    return [(name, c_int64) for name in integers.split()] + [
        (name, c_double) for name in floats.split()
    ]


class Entity(Structure):
    """A job, a requisition, a shipment, a customer, a breakdown, or the head of a list.

    Lists are rings through `next` and `previous`. While the entity is `paused`, `left` is its
    remaining time. A `held` entity waits until another event launches it.
    """

    _fields_ = _fields(
        "next previous action number store step machine customer lacks paused held",
        "due key created joined left",
    )


class Stream(Structure):
    """A random stream: a distribution's kind and parameters, and a buffer of `left` variates."""

    _fields_ = [
        *_fields("kind left", "a b c"),
        ("state", c_uint64),
        ("variates", c_double * BATCH),
    ]


class Store(Structure):
    """A part's store, its settings and its statistics.

    Each level has a `_moment` for its time average, as the kernel's `Level` has.
    """

    _fields_ = _fields(
        "route needs units_needed tags batch delay travel every lose_unmet unlimited"
        " cards order_tags surplus requisitions made demanded met_at_once served completed",
        "stock stock_moment wip wip_moment issued issued_moment cycle_time waited",
    )


class Need(Structure):
    """One item in the list of components that a part needs."""

    _fields_ = _fields("next store quantity")


class Step(Structure):
    """One step in a part's route. `time` and `setup` are addresses of streams."""

    _fields_ = _fields("next station lane time setup changeovers")


class Lane(Structure):
    """The jobs in a station's queue that the dispatch rules order only by time and job number."""

    _fields_ = _fields("next rank jobs")


class Station(Structure):
    """A station's machines, queue and statistics.

    A station is `dirty` if it must dispatch in this instant, and `next` links the dirty stations. A
    job's sort key is its queue time times `by_joined`, plus its start time times `by_started`.
    """

    _fields_ = _fields(
        "next dirty machines empty lanes queued finished",
        "by_joined by_started wip wip_moment busy busy_moment time_spent",
    )


class Machine(Structure):
    """One machine of a station.

    `part` is the store of the part that the machine is set up for. `wear` is its breakdown entity,
    if only busy time counts towards a failure.
    """

    _fields_ = _fields("next station job part processing down wear uptime repair")


class Run(Structure):
    """The clock, the calendar and the entities' memory.

    Entities come from `free`, then `unused`.
    """

    _fields_ = _fields(
        "ready calendar numbered first_dirty last_dirty free unused end asks",
        "now asks_at",
    )


def compiled(function: F, **options: Any) -> F:
    """Compile a function that only compiled code calls. Without wrappers it compiles faster."""
    options |= {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def inlined(function: F) -> F:
    """Compile a function as `compiled` does, and inline it into its callers."""
    return compiled(function, forceinline=True)


def _view(kind: type[Structure]) -> Callable[[int], Record]:
    record = numba.from_dtype(np.dtype(kind))

    def typed(_: Any, address: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(record))

        return record(numba.int64), lower

    return cast(Callable[[int], Record], intrinsic(typed))


def _address(_: Any, record: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(args[0], context.get_value_type(numba.int64))

    return numba.int64(record), lower


address = cast(Callable[[Record], int], intrinsic(_address))
as_entity, as_stream, as_store, as_need = map(_view, (Entity, Stream, Store, Need))
as_step, as_lane, as_station, as_machine, as_run = map(_view, (Step, Lane, Station, Machine, Run))
