"""The Production Authorization Card mechanism, of which push and every pull policy are settings.

Whoever needs a unit sends its store an order tag and, τ later, a requisition. An order tag and a
free process tag make a card, which is a job. A requisition takes a unit from stock, or waits its
turn. A finished job brings the store its unit, and gives the process tag back.

Only a part that is pushed by supplied material ignores order tags: the material makes its cards.
"""

from controller.kernel.blocks import Delay
from controller.kernel.entity import Entity
from controller.kernel.model import Model
from controller.kernel.run import Run
from models.state.floor import Customer, Floor, Job, OpenOrder, Store, launch

MATERIAL = "material"


def add_flows(model: Model) -> None:
    model.flow(
        Delay(lambda tag, run: _store(tag, run).part.delay, label="notice"),
        lambda tag, run: requisition(run, _store(tag, run), tag.attrs["for"]),
        name="requisition",
    )
    model.flow(
        Delay(lambda unit, run: _store(unit, run).part.travel, label="travel"),
        lambda unit, run: _arrive(run, _store(unit, run), unit.attrs["for"]),
        name="shipment",
    )


def _store(courier: Entity, run: Run) -> Store:
    store: Store = courier.attrs["store"]
    return store


def ask(run: Run, store: Store, customer: Customer, order: OpenOrder | None) -> None:
    """Ask a store for one unit, on behalf of an order."""
    part = store.part
    if part.delay:
        launch(run, run.create(**{"store": store, "for": customer}), "notice")
    elif not requisition(run, store, customer, tagged=False):
        return
    if part.route:
        add_order_tag(run, store, order)


def add_order_tag(run: Run, store: Store, order: OpenOrder | None) -> None:
    if store.surplus or store.part.fed_by:
        store.surplus -= 1
    else:
        store.order_tags.append(order)
        authorize(run, store)


def authorize(run: Run, store: Store) -> None:
    """Make cards for as long as there are order tags and process tags for a whole batch."""
    part, tags = store.part, store.order_tags
    batch = part.batch
    while len(tags) >= batch and store.cards + batch <= part.tags:
        make_job(run, store, tags.popleft())
        if batch > 1:
            for _ in range(batch - 1):
                make_job(run, store, tags.popleft())


def make_job(run: Run, store: Store, order: OpenOrder | None, number: int = 0) -> Job:
    floor: Floor = run.state
    if not number:
        floor.last_job_number = number = floor.last_job_number + 1
    store.cards += 1
    floor.jobs[number] = job = Job(number, store, order)
    launch(run, job, "job")
    return job


def requisition(run: Run, store: Store, customer: Customer, *, tagged: bool = True) -> bool:
    """Take a unit, or wait for one. False if the demand is lost."""
    if customer is not None and not wanted(run, customer):
        return False
    outside = type(customer) is not Job
    store.counts.demanded += outside
    if store.stock.value:
        store.stock.add(-1.0, run.now)
        store.counts.met_at_once += outside
        _issue(run, store, customer, run.now)
    elif not (store.part.route or store.part.supplied):
        _issue(run, store, customer, run.now)  # raw material is at hand
    elif customer is None and store.lose_unmet:
        if tagged:
            take_back_tags(store, 1)
        return False
    else:
        store.requisitions.append((customer, run.now))
    return True


def wanted(run: Run, customer: Job | OpenOrder) -> bool:
    if isinstance(customer, Job):
        return customer.id in run.state.jobs
    return customer.state == "open"


def take_back_tags(store: Store, count: int) -> None:
    """Undo order tags. Those that are cards already cancel as many later ones."""
    waiting = min(count, len(store.order_tags))
    for _ in range(waiting):
        store.order_tags.pop()
    store.surplus += count - waiting


def deliver(job: Job, run: Run) -> None:
    """The last step of every job."""
    store = job.store
    del run.state.jobs[job.id]
    store.cards -= 1
    if job.pegged and job.order:
        _issue(run, store, job.order, job.order.created)
    else:
        receive(run, store)
    if run.notes is not None:
        note_job(run, job, "done")
    if store.order_tags:
        authorize(run, store)


def replace(run: Run, job: Job) -> None:
    """The card of a scrapped job starts another, if the unit is still wanted."""
    store = job.store
    store.counts.scrapped += 1
    if job.pegged:
        make_job(run, store, job.order).pegged = True
    elif store.surplus or store.part.fed_by:
        store.surplus -= 1
        authorize(run, store)
    else:
        make_job(run, store, job.order)


def note_job(run: Run, job: Job, state: str) -> None:
    order = job.order and job.order.name
    run.note(
        "job", job=job.id, part=job.store.part.name, order=order, state=state, start=job.created
    )


def receive(run: Run, store: Store) -> None:
    """One unit comes into the store."""
    if store.requisitions:
        customer, since = store.requisitions.popleft()
        _issue(run, store, customer, since)
    elif store.part.route or store.part.supplied:
        store.stock.add(1.0, run.now)
        if store.part.feeds:
            push_on(run, store)


def push_on(run: Run, store: Store) -> None:
    """Start a job for each whole set of pushed material. Parts that share some take turns."""
    stores: dict[str, Store] = run.state.stores
    while fed := next((stores[it] for it in store.part.feeds if _is_fed(stores, stores[it])), None):
        job = make_job(run, fed, None)
        fed.surplus, fed.last_pushed = fed.surplus + 1, job.id
        _ask_for_material(run, job)  # at once, so that no second job counts on the same units


def _is_fed(stores: dict[str, Store], fed: Store) -> bool:
    """Material is kept back for one job of each part whose turn comes first."""
    turn = fed.last_pushed, fed.part.number
    for name in fed.part.fed_by:
        rivals = (stores[it] for it in stores[name].part.feeds)
        ahead = (it.part for it in rivals if (it.last_pushed, it.part.number) <= turn)
        if stores[name].stock.value < sum(dict(part.needs)[name] for part in ahead):
            return False
    return True


def _issue(run: Run, store: Store, customer: Customer, since: float) -> None:
    if type(customer) is not Job:
        store.counts.served += 1
        store.counts.delay += run.now - since
    elif store.part.route:
        store.issued.add(1.0, run.now)
    if store.part.travel:
        launch(run, run.create(**{"store": store, "for": customer}), "travel")
    elif customer is None:
        store.counts.completed += 1
    else:
        _arrive(run, store, customer)
    if customer is None and store.unlimited:
        run.count_jump()
        launch(run, run.create(store=store), "unlimited demand")


def _arrive(run: Run, store: Store, customer: Customer) -> None:
    if customer is not None and not wanted(run, customer):
        give_back(run, store, customer)
    elif isinstance(customer, Job):
        _supply(run, store, customer)
    else:
        store.counts.completed += 1
        if customer:
            customer.delivered += 1
            report_order(
                run, customer, "done" if customer.delivered == customer.quantity else "open"
            )


def give_back(run: Run, store: Store, customer: Job | OpenOrder) -> None:
    """Return a unit that was issued to a job or an order that is no more."""
    if isinstance(customer, Job) and store.part.route:
        store.issued.add(-1.0, run.now)
    receive(run, store)


def report_order(run: Run, order: OpenOrder, state: str) -> None:
    order.state = state
    run.note("order", id=order.name, state=state, delivered=order.delivered)
    if state in ("done", "cancelled"):
        floor: Floor = run.state
        del floor.orders[order.name]
        order.ended = run.now
        if state == "done":
            floor.makespan = order.store.makespan = run.now
        if floor.stop_when_done and not floor.orders:
            run.stop()


def order_material(job: Job, run: Run) -> str | None:
    """A job's first step. It is followed by the Hold for material."""
    if not job.store.part.needs:
        return "begin"
    if job.lacks is None:
        _ask_for_material(run, job)
    if job.lacks:
        return None
    _consume(run, job)
    return "begin"


def _ask_for_material(run: Run, job: Job) -> None:
    needs = job.store.part.needs
    job.lacks = dict(needs)
    stores = run.state.stores
    for name, quantity in needs:
        store = stores[name]
        if store.part.route or store.part.travel or store.part.supplied:
            for _ in range(quantity):
                ask(run, store, job, job.order)
        else:
            del job.lacks[name]


def _supply(run: Run, store: Store, job: Job) -> None:
    lacks, name = job.lacks, store.part.name
    assert lacks is not None
    lacks[name] -= 1
    if not lacks[name]:
        del lacks[name]
        if not lacks and job in run.holds[MATERIAL]:
            _consume(run, job)
            run.proceed(job)


def _consume(run: Run, job: Job) -> None:
    job.lacks = None
    for name, quantity in job.store.part.needs:
        store = run.state.stores[name]
        if store.part.route:
            store.issued.add(-quantity, run.now)


def missing_material(job: Job, run: Run) -> str:
    return " and ".join(f"{count} of {name}" for name, count in (job.lacks or {}).items())
