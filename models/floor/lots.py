"""Create the jobs of the parts that are made in lots, and replace the scrap of a lot.

A lot is one job, or one job for each of its transfer batches. There are three sources of lots:

- Under the policy "push", an order is cut into lots.
- A store forms a lot from its order tags. It waits for a full lot, unless a customer would then
  have to wait. It decides in `settle`, when all tags of the instant have come.
- When the last job of a lot has left the floor, one new lot replaces all its scrapped pieces.
"""

import math
from itertools import islice, takewhile

from models.floor import stores, transfers
from models.state.floor import FloorRun, Job, OpenOrder, Store
from models.state.lots import Lot, Tray


def start_lots(
    run: FloorRun,
    store: Store,
    order: OpenOrder | None,
    pieces: int,
    *,
    pegged: bool,
    number: int = 0,
) -> list[Job]:
    """Cut the pieces into lots, and create their jobs. `number` is that of the first job, or 0."""
    part = store.part
    run.count_jump(credit=pieces * len(part.route))
    jobs: list[Job] = []
    for size in _cut(pieces, part.lot):
        lot = Lot(part.name, order.name if order else None, pegged)
        for count in _cut(size, part.transfer or size):
            job = stores.make_job(run, store, order, number and number + len(jobs))
            job.pegged, job.pieces = pegged, count
            job.tray = Tray(lot, [count] * (len(part.route) + 1))
            store.cards += count - 1
            lot.jobs += 1
            if count < size:
                transfers.set_next_stop(job, int(not part.route[0].number))
            jobs.append(job)
    return jobs


def _cut(pieces: int, most: float) -> list[int]:
    size = int(min(pieces, most)) or 1
    whole, rest = divmod(pieces, size)
    return [size] * whole + [rest] * bool(rest)


def leave_lot(job: Job, run: FloorRun) -> None:
    """Record that a job leaves the floor, and so its lot."""
    if tray := job.tray:
        transfers.set_next_stop(job, None)
        tray.lot.jobs -= 1
        run.unsettled = True  # a machine may have waited for this job
        if not tray.lot.jobs:
            run.state.ended_lots.append(tray.lot)
            run.state.lots_dirty = True


def form_lots(run: FloorRun) -> bool:
    """Start each lot that is due, and return whether there was any."""
    floor = run.state
    if not floor.lots_dirty or floor.sliced_work:  # sliced work may bring more tags
        return False
    floor.lots_dirty, before = False, len(floor.jobs)
    while floor.ended_lots:
        _replace_scrap(run, floor.ended_lots.pop(0))
    for store in floor.stores.values():
        while store.part.lot and (pieces := _next_lot(store)):
            order, *_ = [store.order_tags.popleft() for _ in range(pieces)]
            start_lots(run, store, order, pieces, pegged=False)
    return len(floor.jobs) > before


def _replace_scrap(run: FloorRun, lot: Lot) -> None:
    if not lot.lost:
        return
    store, order = run.state.stores[lot.part], run.state.orders.get(lot.order or "")
    pegged = lot.pegged and order is not None
    unwanted = 0 if pegged else min(store.surplus, lot.lost)
    store.surplus -= unwanted
    store.cards -= lot.lost
    start_lots(run, store, order, lot.lost - unwanted, pegged=pegged)


def _next_lot(store: Store) -> int:
    """Return the number of pieces that the store starts now, which may be 0."""
    part, tags = store.part, store.order_tags
    full = min(part.lot, part.tags)
    pieces = int(min(len(tags), full))
    if part.pegged or part.lot == math.inf:  # the lot is for one order, and starts at once
        pieces = sum(1 for _ in takewhile(lambda tag: tag is tags[0], islice(tags, pieces)))
    elif pieces < full and not _is_running_short(store):
        return 0
    return pieces if store.cards + pieces <= part.tags else 0


def _is_running_short(store: Store) -> bool:
    """Return whether the stock and the jobs in progress cannot serve a present or next customer."""
    return len(store.requisitions) > store.cards or not (store.cards or store.stock.value)
