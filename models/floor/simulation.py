"""One simulated run of a plant."""

from typing import Any

from controller.errors import BadInput, Deadlock
from controller.kernel.messages import Note
from controller.kernel.run import Run
from controller.kernel.simulation import finish, play
from controller.kernel.waits import waits
from models.floor import demand, places
from models.floor.model import FloorModel
from models.floor.state import Floor, Job, OpenOrder, Vehicle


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
    if stuck := deadlocked(run):
        raise Deadlock(run.now, stuck)


def deadlocked(run: Run) -> list[str]:
    """Who waits for what, if nothing on the floor can ever move again."""
    floor: Floor = run.state
    if not (floor.jobs or floor.orders) or _is_moving(run):
        return []
    model = run.model
    assert isinstance(model, FloorModel)
    more_demand = not run.live and any(it.every for it in model.plant.demand.values())
    blocked = any(isinstance(it, Job) and it.claim for it in run.holds.get(places.PLACE, ()))
    if more_demand and not blocked:
        return []  # an order tag to come may complete a batch
    jobs = sorted(floor.jobs.values(), key=lambda job: not job.begun)
    return [str(wait) for wait in waits(run, list(jobs))] + [
        f"the store of {name} has {len(store.order_tags)} order tags for a batch of"
        f" {store.part.batch}, and {store.cards} of its {store.part.tags:g} process tags in use"
        for name, store in floor.stores.items()
        if store.order_tags
    ]


def _is_moving(run: Run) -> bool:
    machines = (machine for it in run.state.stations.values() for machine in it.machines)
    return (
        bool(run.tasks)
        or any(machine.down for machine in machines)
        or any(
            isinstance(who, Job | Vehicle | OpenOrder) or "store" in who.attrs
            for _, _, who, _ in run.calendar
            if who.event
        )
    )
