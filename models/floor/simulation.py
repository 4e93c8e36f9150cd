"""Simulate one run of a plant."""

import math
from functools import partial
from typing import Any

from controller.errors import BadInput, Deadlock, ModelError
from controller.kernel.messages import Note
from controller.kernel.run import Run
from controller.kernel.simulation import finish, play
from controller.kernel.waits import waits
from models.files.names import dotted
from models.floor import crews, demand
from models.floor.lock_time import can_block, first_deadlock
from models.floor.model import FloorModel
from models.floor.working_time import WorkingTime
from models.plant.calendars import open_hours, origin_of
from models.plant.schema import Plant
from models.state.floor import FloorRun, OpenOrder

STARVATION_EVENTS = 500_000  # a run fails if no listed order moves during this many events


def simulate_floor(
    model: FloorModel,
    orders: list[dict[str, Any]],
    *,
    until: float | None = None,
    warmup: float = 0,
    seed: int | str = 0,
    notes: list[Note] | None = None,
    booked: list[OpenOrder] | None = None,
) -> FloorRun:
    """Run to `until`, or else until the orders are made. Each note is appended to `notes`.

    `booked` gets the orders that are not done at once, because the floor forgets a done order.
    """
    if until is None and not orders:
        raise BadInput(
            "The simulation has no end. Give a time with --until, or give orders with --orders."
        )

    check_dates(model.plant)

    def start(notes: list[Note] | None = None) -> FloorRun:
        run: FloorRun = Run(model, seed=seed)
        model.components.working_time.check_orders(orders)
        run.notes = notes
        run.state.stop_when_done = until is None
        demand.add_orders(run, orders)
        return run

    run = start(notes)
    if booked is not None:
        booked += run.state.orders.values()
    try:
        if until is None:
            _make_orders(run, warmup, model.components.working_time)
        else:
            _run_until(run, until, warmup, may_lock=can_block(model.plant))
    except Deadlock as found:
        raise first_deadlock(model.plant, found, lambda: partial(_probe, start())) from None
    if (traffic := run.state.traffic) and (traffic.lowest_battery or 0) < 0:
        raise ModelError(
            "A battery ran empty, because vehicles drove far to let each other pass. Raise"
            " transport.battery.low and transport.battery.reserve, use fewer vehicles, or add"
            " places to pass."
        )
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


def _make_orders(run: FloorRun, warmup: float, time: WorkingTime) -> None:
    # Demand and breakdowns keep the calendar busy even in a deadlock, so check at intervals.
    last_progress, since, opening = None, 0, 0.0
    while run.state.orders:
        _check_stranded(run, time)
        _check_deadlock(run)
        if (progress := _order_progress(run)) is None or progress != last_progress:
            last_progress, since = progress, run.order
            opening = _last_opening(run, time)
        elif run.now <= opening:
            since = run.order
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


def check_dates(plant: Plant) -> None:
    """Raise `BadInput` if the date of time 0 does not suit a calendar or a maintenance."""
    origin = origin_of(plant)
    for name in plant.calendars_in_use():
        if open_hours(plant, [name], origin).next_open(0) == math.inf:
            cause = "has no date" if origin is None else "starts after the last of them"
            raise BadInput(
                f"{dotted('calendars', name)}: This calendar is open only on certain dates, but the"
                f" simulation {cause}. Give an earlier date of time 0 with --start."
            )
    for name, station in plant.stations.items():
        for index, entry in enumerate(station.maintenance):
            if entry.at and origin is None:
                raise BadInput(
                    f"{dotted('stations', name, 'maintenance', index, 'at')}: This maintenance has"
                    " dates, but the simulation has none. Give the date of time 0 with --start."
                )


def _check_stranded(run: FloorRun, time: WorkingTime) -> None:
    """Raise an error if a job or a crew needs a calendar that has closed for ever."""
    for job in run.state.jobs.values() if time.calendars else ():
        if job.order and time.is_stranded(run, job):
            needs = time.explain(job, run) if job.machine else waits(run, [job])[0].needs
            raise BadInput(
                f"The orders cannot be finished: {job} waits for {needs}. Add open periods to the"
                " calendar, or say with --until when to stop."
            )
    stranded = crews.stranded_machines(run, time)
    for machine in stranded:
        station = machine.station
        if machine.job or (station.queue and all(each in stranded for each in station.machines)):
            raise BadInput(
                f"The orders cannot be finished: {machine.name} waits for a crew that has no more"
                " shifts. Add open periods to its calendar, or say with --until when to stop."
            )


def _last_opening(run: FloorRun, time: WorkingTime) -> float:
    """Return the time until which a listed order may stand still because of a calendar."""
    jobs = run.state.jobs.values() if time.calendars else ()
    starts = (time.next_start(run, job) for job in jobs if job.order)
    return max((start for start in starts if start < math.inf), default=0.0)


def _order_progress(run: FloorRun) -> list[object] | None:
    """Return how far the listed orders have come, or None if one of them only waits for a time."""
    floor = run.state
    jobs = [job for job in floor.jobs.values() if job.order]
    if any(entity.event or entity in run.paused for entity in (*floor.orders.values(), *jobs)):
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
