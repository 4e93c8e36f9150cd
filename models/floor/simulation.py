"""One simulated run of a plant."""

from typing import Any

from controller.errors import BadInput, Deadlock
from controller.kernel.messages import Note
from controller.kernel.run import Run
from controller.kernel.simulation import finish, play
from models.floor import demand
from models.floor.model import FloorModel


def simulate_floor(
    model: FloorModel,
    orders: list[dict[str, Any]],
    *,
    until: float | None = None,
    warmup: float = 0,
    seed: int | str = 0,
    notes: list[Note] | None = None,
) -> Run:
    """Run to `until`, or else until the orders are made. Each note is appended to `notes`."""
    if until is None and not orders:
        raise BadInput("nothing says when to stop; give --until, or orders to make with --orders")
    run = Run(model, seed=seed)
    run.notes = notes
    run.state.stop_when_done = until is None
    demand.add_orders(run, orders)
    if until is None:
        _make_orders(run, warmup)
    else:
        play(run, until, warmup)
        _check_progress(run)
        finish(run, until)
    return run


def _make_orders(run: Run, warmup: float) -> None:
    # Demand and breakdowns keep the calendar busy even in a deadlock, so look up now and then.
    while run.state.orders:
        _check_progress(run)
        play(run, 2 * max(run.next_time(), warmup), warmup if warmup > run.since else 0)
    run.advance(run.now)
    if run.since < warmup:
        raise BadInput(f"the orders were made at {run.now:g}, within the warm-up; shorten that")


def _check_progress(run: Run) -> None:
    if run.ready or run.unsettled:
        return
    if stuck := run.model.deadlocked(run):
        raise Deadlock(run.now, stuck)
