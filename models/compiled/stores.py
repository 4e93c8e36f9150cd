"""Order tags, requisitions and cards, as in `models.floor.stores`."""

from models.compiled.compiler import Record, address, compiled, inlined
from models.compiled.entities import append, count_ask, discard, launch, new_entity, take_first
from models.compiled.records import (
    ASK_AGAIN,
    BEGIN,
    GIVE_NOTICE,
    ORDER_MATERIAL,
    OUTSIDE,
    TRAVEL,
    as_entity,
    as_need,
    as_store,
)


@inlined
def ask(run: Record, store: Record, customer: int) -> None:
    """Order one unit from the store: send a requisition, and an order tag for a replacement."""
    if store.delay:
        _send(run, store, customer, GIVE_NOTICE)
    elif not requisition(run, store, customer):
        return
    if not store.route:
        return
    if store.surplus:
        store.surplus -= 1
    else:
        store.order_tags += 1
        _authorize(run, store)


@compiled
def _send(run: Record, store: Record, customer: int, action: int) -> None:
    entity = new_entity(run)
    entity.store, entity.customer = address(store), customer
    launch(run, entity, action)


@inlined
def _authorize(run: Record, store: Record) -> None:
    if store.lot:  # more tags may come in this instant, so `lots.py` decides later
        run.lots_dirty = run.unsettled = 1
        return
    batch = store.batch
    while (store.order_tags >= batch) & (store.cards + batch <= store.tags):
        store.order_tags -= batch
        store.cards += batch
        store.entering += batch
        for _ in range(batch):
            make_job(run, store)


@inlined
def make_job(run: Record, store: Record) -> Record:
    """Create and start a job of one piece."""
    job = new_entity(run)
    job.number = run.numbered = run.numbered + 1
    job.store, job.step, job.pieces, job.moved = address(store), store.route, 1, -1.0
    launch(run, job, ORDER_MATERIAL)
    return job


@inlined
def requisition(run: Record, store: Record, customer: int) -> bool:
    """Take a unit from stock, or wait for one. Return False if the demand is lost."""
    store.demanded += not customer
    if store.stock:
        store.stock -= 1.0
        store.stock_moment -= run.now
        store.met_at_once += not customer
    elif store.route:
        if store.lose_unmet and not customer:
            return False
        entity = new_entity(run)
        entity.customer, entity.created = customer, run.now
        append(store.requisitions, entity)
        store.waiting += 1
        return True
    _issue(run, store, customer, run.now)
    return True


@compiled
def end_notice(run: Record, store: Record, customer: int) -> None:
    """Make the requisition after its delay. If the demand is lost, cancel its order tag."""
    if store.lot:  # a customer who must wait is a reason to start a smaller lot
        run.lots_dirty = run.unsettled = 1
    if requisition(run, store, customer):
        return
    if store.order_tags:
        store.order_tags -= 1
    else:
        store.surplus += 1


@inlined
def deliver(run: Record, store: Record, pieces: int) -> None:
    """Give each finished piece to the oldest requisition or to the stock, and free its card."""
    store.cards -= pieces
    while pieces and store.waiting:
        pieces -= 1
        store.waiting -= 1
        waiting = take_first(store.requisitions)
        discard(run, waiting)
        _issue(run, store, waiting.customer, waiting.created)
    if pieces:
        store.stock += pieces
        store.stock_moment += run.now * pieces
    if store.order_tags:
        _authorize(run, store)


@inlined
def _issue(run: Record, store: Record, customer: int, since: float) -> None:
    if customer:
        store.issued += 1.0
        store.issued_moment += run.now
    else:
        store.served += 1
        store.waited += run.now - since
    if store.travel:
        _send(run, store, customer, TRAVEL)
    else:
        arrive(run, store, customer)
    if store.unlimited and not customer:
        count_ask(run)
        _send(run, store, OUTSIDE, ASK_AGAIN)


@inlined
def arrive(run: Record, store: Record, customer: int) -> None:
    """Hand a unit to its customer. A job begins when its last unit arrives."""
    if not customer:
        store.completed += 1
        return
    job = as_entity(customer)
    job.lacks -= 1
    if not job.lacks:
        launch(run, job, BEGIN)


@inlined
def order_material(run: Record, job: Record) -> bool:
    """Order all the job's components, and return whether all of them arrived at once."""
    store = as_store(job.store)
    job.lacks = store.units_needed * job.pieces + 1  # the 1 stops `arrive` from launching the job
    need_at = store.needs
    while need_at:
        need = as_need(need_at)
        for _ in range(need.quantity * job.pieces):
            ask(run, as_store(need.store), address(job))
        need_at = need.next
    job.lacks -= 1
    return not job.lacks


@inlined
def begin(run: Record, job: Record) -> None:
    """Count the job as WIP, and consume the components that were issued to it."""
    store = as_store(job.store)
    now, pieces = run.now, job.pieces
    job.created = now
    store.wip += pieces
    store.wip_moment += now * pieces
    need_at = store.needs
    while need_at:
        need = as_need(need_at)
        supplier, units = as_store(need.store), need.quantity * pieces
        supplier.issued -= units
        supplier.issued_moment -= units * now
        need_at = need.next
