"""Simulate one run of a plant."""

import math
from functools import partial
from typing import Any

from controller.errors import BadInput, Deadlock, ModelError
from controller.kernel.messages import Note
from controller.kernel.run import Run
from controller.kernel.simulation import finish, play
from models.floor import demand
from models.floor.lock_time import can_block, first_deadlock
from models.floor.model import FloorModel
from models.state.floor import FloorRun

STARVATION_EVENTS = 500_000  # a run fails if no listed order moves during this many events


def simulate_floor(
    model: FloorModel,
    orders: list[dict[str, Any]],
    *,
    until: float | None = None,
    warmup: float = 0,
    seed: int | str = 0,
    notes: list[Note] | None = None,
) -> FloorRun:
    """Run to `until`, or else until the orders are made. Each note is appended to `notes`."""
    if until is None and not orders:
        raise BadInput(
            "The simulation has no end. Give a time with --until, or give orders with --orders."
        )

    def start(notes: list[Note] | None = None) -> FloorRun:
        run: FloorRun = Run(model, seed=seed)
        run.notes = notes
        run.state.stop_when_done = until is None
        demand.add_orders(run, orders)
        return run

    run = start(notes)
    try:
        if until is None:
            _make_orders(run, warmup)
        else:
            _run_until(run, until, warmup, may_lock=can_block(model.plant))
    except Deadlock as found:
        raise first_deadlock(model.plant, found, lambda: partial(_probe, start())) from None
    return run


def _run_until(run: FloorRun, until: float, warmup: float, *, may_lock: bool) -> None:
    if may_lock and 0 <= warmup < until < math.inf:
        # A few early tests stop a locked run before its demand fills the memory.
        for time in (until / 4096, until / 256, until / 16):
            play(run, time, warmup if run.since < warmup < time else 0)
            _check_deadlock(run)
    play(run, until, warmup if warmup != run.since else 0)
    _check_deadlock(run)
    finish(run, until)


def _make_orders(run: FloorRun, warmup: float) -> None:
    # Demand and breakdowns keep the calendar busy even in a deadlock, so check at intervals.
    last_progress, since = None, 0
    while run.state.orders:
        _check_deadlock(run)
        if (progress := _order_progress(run)) is None or progress != last_progress:
            last_progress, since = progress, run.order
        elif run.order - since > STARVATION_EVENTS:
            raise ModelError(
                f"At time {run.now:g}, {next(iter(run.state.orders.values()))} has not moved for"
                f" {STARVATION_EVENTS:,} events, because other work always goes first. Give the"
                " order a priority, choose another dispatch rule, or say with --until when to stop."
            )
        play(run, 2 * max(run.next_time(), warmup), warmup if warmup > run.since else 0)
    run.advance(run.now)
    if run.since < warmup:
        raise BadInput(
            f"The orders were done at time {run.now:g}, within the warm-up. Shorten the warm-up."
        )


def _order_progress(run: FloorRun) -> list[object] | None:
    """Return how far the listed orders have come, or None if one of them only waits for a time."""
    floor = run.state
    jobs = [job for job in floor.jobs.values() if job.order]
    if any(entity.event for entity in (*floor.orders.values(), *jobs)):
        return None
    delivered = [order.delivered for order in floor.orders.values()]
    return [*delivered, *((job.id, job.index, job.at) for job in jobs)]


def _check_deadlock(run: FloorRun) -> None:
    if found := _deadlock(run):
        raise found


def _deadlock(run: FloorRun) -> Deadlock | None:
    stuck = not (run.ready or run.unsettled) and run.model.deadlocked(run)
    return Deadlock(run.now, stuck) if stuck else None


def _probe(run: FloorRun, time: float) -> Deadlock | None:
    run.advance(time)
    return _deadlock(run)
