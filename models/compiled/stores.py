"""Order tags, requisitions and cards, as in `models.floor.stores`."""

from controller.kernel.limits import JUMPS_PER_INSTANT
from models.compiled.entities import append, discard, is_empty, launch, new_entity, take_first
from models.compiled.records import (
    ASK_AGAIN,
    BEGIN,
    GIVE_NOTICE,
    ORDER_MATERIAL,
    OUTSIDE,
    TRAVEL,
    Record,
    address,
    as_entity,
    as_need,
    as_store,
    compiled,
    inlined,
)


class ZeroTimeLoop(Exception):
    """Unlimited demand is served again and again while no time passes."""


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
    batch = store.batch
    while (store.order_tags >= batch) & (store.cards + batch <= store.tags):
        store.order_tags -= batch
        store.cards += batch
        for _ in range(batch):
            job = new_entity(run)
            job.number = run.numbered = run.numbered + 1
            job.store, job.step = address(store), store.route
            launch(run, job, ORDER_MATERIAL)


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
        return True
    _issue(run, store, customer, run.now)
    return True


@compiled
def end_notice(run: Record, store: Record, customer: int) -> None:
    """Make the requisition after its delay. If the demand is lost, cancel its order tag."""
    if requisition(run, store, customer):
        return
    if store.order_tags:
        store.order_tags -= 1
    else:
        store.surplus += 1


@inlined
def deliver(run: Record, job: Record) -> None:
    """Give a finished unit to the oldest requisition or to the stock, and free its card."""
    store = as_store(job.store)
    discard(run, job)
    store.cards -= 1
    if is_empty(store.requisitions):
        store.stock += 1.0
        store.stock_moment += run.now
    else:
        waiting = take_first(store.requisitions)
        discard(run, waiting)
        _issue(run, store, waiting.customer, waiting.created)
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
        _ask_again(run, store)


@compiled
def _ask_again(run: Record, store: Record) -> None:
    run.asks = run.asks + 1 if run.asks_at == run.now else 1
    run.asks_at = run.now
    if run.asks > JUMPS_PER_INSTANT:
        raise ZeroTimeLoop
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
    job.lacks = store.units_needed + 1  # the extra 1 stops `arrive` from launching the job
    need_at = store.needs
    while need_at:
        need = as_need(need_at)
        for _ in range(need.quantity):
            ask(run, as_store(need.store), address(job))
        need_at = need.next
    job.lacks -= 1
    return not job.lacks


@inlined
def begin(run: Record, job: Record) -> None:
    """Count the job as WIP, and consume the components that were issued to it."""
    store = as_store(job.store)
    job.created = now = run.now
    store.wip += 1.0
    store.wip_moment += now
    need_at = store.needs
    while need_at:
        need = as_need(need_at)
        supplier = as_store(need.store)
        supplier.issued -= need.quantity
        supplier.issued_moment -= need.quantity * now
        need_at = need.next
