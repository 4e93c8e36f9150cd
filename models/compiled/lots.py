"""Form lots from a store's order tags, as in `models.floor.lots`."""

from models.compiled import transfers
from models.compiled.compiler import Record, compiled, inlined
from models.compiled.records import as_store
from models.compiled.stores import make_job


@compiled
def form_lots(run: Record) -> bool:
    """Start each lot that is due, and return whether there was any."""
    run.lots_dirty, before = 0, run.numbered
    store_at = run.lot_stores
    while store_at:
        store = as_store(store_at)
        pieces = _next_lot(store)
        if pieces:
            _start_lot(run, store, pieces)
        else:
            store_at = store.next
    return bool(run.numbered > before)


@inlined
def _next_lot(store: Record) -> int:
    """Return the number of pieces that the store starts now, which may be 0."""
    pieces: int = store.order_tags
    is_running_short = (store.waiting > store.cards) | ((store.cards == 0) & (store.stock == 0))
    if pieces >= store.lot:
        pieces = store.lot
    elif not (store.starts_at_once | is_running_short):
        return 0
    return pieces if store.cards + pieces <= store.tags else 0


@inlined
def _start_lot(run: Record, store: Record, pieces: int) -> None:
    store.order_tags -= pieces
    store.cards += pieces
    store.entering += 1
    turn_at = transfers.new_turns(run, store) if pieces > store.transfer else 0
    while pieces:
        job = make_job(run, store)
        job.pieces = store.transfer if pieces > store.transfer else pieces
        pieces -= job.pieces
        if turn_at:
            transfers.add_batch(job, turn_at)
