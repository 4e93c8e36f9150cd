"""One simulated run of a plant."""

from typing import Any

from controller.errors import BadInput, Deadlock, ModelError
from controller.kernel.messages import Note
from controller.kernel.run import Run
from controller.kernel.simulation import finish, play
from models.floor import demand
from models.floor.model import FloorModel
from models.state.floor import Floor

STARVATION_EVENTS = 500_000  # events that go by while no listed order moves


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
    stood, since = None, 0
    while run.state.orders:
        _check_progress(run)
        if (standing := _standing(run)) is None or standing != stood:
            stood, since = standing, run.order
        elif run.order - since > STARVATION_EVENTS:
            raise ModelError(
                f"at time {run.now:g}, {next(iter(run.state.orders.values()))} has not moved for"
                f" {STARVATION_EVENTS:,} events, since other work always goes first;"
                " give it a priority,"
                " choose another dispatch rule, or say with --until when to stop"
            )
        play(run, 2 * max(run.next_time(), warmup), warmup if warmup > run.since else 0)
    run.advance(run.now)
    if run.since < warmup:
        raise BadInput(f"the orders were made at {run.now:g}, within the warm-up; shorten that")


def _standing(run: Run) -> list[object] | None:
    """How far the listed orders have come. None if time alone will take one further."""
    floor: Floor = run.state
    jobs = [job for job in floor.jobs.values() if job.order]
    if any(it.event for it in (*floor.orders.values(), *jobs)):
        return None
    delivered = [order.delivered for order in floor.orders.values()]
    return [*delivered, *((job.id, job.index, job.at) for job in jobs)]


def _check_progress(run: Run) -> None:
    if run.ready or run.unsettled:
        return
    if stuck := run.model.deadlocked(run):
        raise Deadlock(run.now, stuck)
