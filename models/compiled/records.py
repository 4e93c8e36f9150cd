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
OUTSIDE = _INTEGERS[0]  # the customer who is no job

# What a token does next: when its time comes, and when it is launched
ARRIVE, END_STEP, END_SETUP, END_NOTICE, END_TRAVEL, FAIL, END_REPAIR = _INTEGERS[:7]
ORDER_MATERIAL, BEGIN, WORK, GIVE_NOTICE, TRAVEL, ASK_AGAIN, AWAIT_DEMAND, WEAR = _INTEGERS[7:]


def _fields(integers: str, floats: str = "") -> list[tuple[str, Any]]:
    return [(name, c_int64) for name in integers.split()] + [
        (name, c_double) for name in floats.split()
    ]


class Entity(Structure):
    """A job, a requisition, a shipment, a customer or a breakdown. Also the head of a list.

    Lists are rings through `next` and `previous`. `left` is the time that it has to go while it is
    `paused`, and `held` says that it waits to be set going.
    """

    _fields_ = _fields(
        "next previous action number store step machine customer lacks paused held",
        "due key created joined left",
    )


class Stream(Structure):
    _fields_ = [
        *_fields("kind left", "a b c"),
        ("state", c_uint64),
        ("variates", c_double * BATCH),
    ]


class Store(Structure):
    """Each level has a `_moment`, as a `Level` of the kernel has."""

    _fields_ = _fields(
        "route needs units_needed tags batch delay travel every lose_unmet unlimited"
        " cards order_tags surplus requisitions made demanded met_at_once served completed",
        "stock stock_moment wip wip_moment issued issued_moment cycle_time waited",
    )


class Need(Structure):
    _fields_ = _fields("next store quantity")


class Step(Structure):
    _fields_ = _fields("next station lane time setup changeovers")


class Lane(Structure):
    """The jobs in a station's queue that its rules tell apart only by their times and numbers."""

    _fields_ = _fields("next rank jobs")


class Station(Structure):
    """`next` links the dirty ones. A job's key is its two times, weighed by the `by_`s."""

    _fields_ = _fields(
        "next dirty machines empty lanes queued finished",
        "by_joined by_started wip wip_moment busy busy_moment time_spent",
    )


class Machine(Structure):
    """`wear` is its breakdown, if that counts busy time. `part` is the store it is set up for."""

    _fields_ = _fields("next station job part processing down wear uptime repair")


class Run(Structure):
    """Tokens come from `free`, or else from `unused`."""

    _fields_ = _fields(
        "ready calendar numbered first_dirty last_dirty free unused end asks",
        "now asks_at",
    )


def compiled(function: F, **options: Any) -> F:
    """For functions that only compiled code calls. Without wrappers they compile much faster."""
    options |= {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def inlined(function: F) -> F:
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
