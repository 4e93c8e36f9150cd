"""Where work comes from: listed orders, and in simulation generated demand and deliveries."""

from typing import Any

from controller.errors import Refused, unknown
from controller.kernel.blocks import Create, Delay
from controller.kernel.entity import NOWHERE, Entity
from controller.kernel.messages import OrdersAccepted
from controller.kernel.model import Model
from controller.kernel.parameters import Function
from controller.kernel.run import Run
from models.floor import bulk, stores
from models.plant.pac import standing_orders
from models.plant.schema import Plant
from models.state.floor import Floor, OpenOrder, SlicedWork, Store, launch


def add_flows(model: Model, plant: Plant) -> None:
    model.flow(
        Delay(lambda order, run: max(0.0, order.created - run.now), label="release"),
        _release,
        name="order",
    )
    model.flow(
        lambda customer, run: stores.ask(run, customer.attrs["store"], None, None),
        name="unlimited demand",
    )
    for part, demand in plant.demand.items():
        if demand.every is not None:
            arrivals = Create(demand.every, simulated=True, label=f"demand for {part}")
            model.flow(arrivals, _demand_one(part), name=f"customers of {part}")
    for part, supply in plant.supply.items():
        if supply.every is not None:
            arrivals = Create(supply.every, simulated=True, label=f"supply of {part}")
            model.flow(arrivals, _delivery(part, supply.quantity), name=f"deliveries of {part}")


def _delivery(part: str, quantity: int) -> Function[None]:
    return lambda lorry, run: take_delivery(run, run.state.stores[part], quantity)


def take_delivery(run: Run, store: Store, quantity: int) -> None:
    run.count_jump(credit=quantity)
    for _ in range(quantity):
        stores.receive(run, store)


def _demand_one(part: str) -> Function[None]:
    def demand(customer: Entity, run: Run) -> None:
        stores.ask(run, run.state.stores[part], None, None)

    return demand


def start_unlimited(run: Run, plant: Plant) -> None:
    """Each customer, once served, asks again."""
    for part, demand in plant.demand.items():
        if demand.unlimited:
            store = run.state.stores[part]
            store.unlimited = True
            for _ in range(standing_orders(plant, part)):
                launch(run, run.create(store=store), "unlimited demand")


def add_orders(run: Run, orders: list[dict[str, Any]]) -> None:
    """Take all of the orders or none. Their times are on the run's clock."""
    check_orders(run, orders)
    _note_booking(run, orders, run.now)
    for given in orders:
        if order := _book(run, given, run.now):
            _open(run, order, range(order.quantity))


def check_orders(run: Run, orders: list[dict[str, Any]]) -> None:
    floor: Floor = run.state
    made = [name for name, store in floor.stores.items() if store.part.route]
    names: set[str] = set()
    for order in orders:
        if not (store := floor.stores.get(order["part"])) or not store.part.route:
            raise Refused(f"order {order['id']!r}: {unknown('made part', order['part'], made)}")
        if order["id"] in floor.orders or order["id"] in names:
            raise Refused(f"order {order['id']!r} is open already; give this one another id")
        names.add(order["id"])


def _note_booking(run: Run, orders: list[dict[str, Any]], accepted: float) -> None:
    if run.live and run.notes is not None:
        run.notes.append(OrdersAccepted(accepted, "booking", {"orders": orders}))


def _book(run: Run, given: dict[str, Any], accepted: float) -> OpenOrder | None:
    """Return the order if it is to be opened now. Otherwise it waits for its release."""
    floor: Floor = run.state
    store = floor.stores[given["part"]]
    quantity, priority = given.get("quantity", 1), given.get("priority", 0)
    order = OpenOrder(given["id"], store, quantity, priority, given.get("due"))
    run.born = order.id = run.born + 1
    order.created = max(accepted, float(given.get("release") or 0))
    if "dates" in given:
        order.attrs["dates"] = tuple(given["dates"])
    floor.orders[order.name] = order
    if store.part.pegged:  # so that jobs are numbered in the order of the list
        order.numbers = floor.last_job_number + 1
        floor.last_job_number += quantity
    if order.created <= accepted:
        return order
    stores.report_order(run, order, "waiting")
    launch(run, order, "release")
    return None


def _release(order: OpenOrder, run: Run) -> None:
    floor: Floor = run.state
    if not floor.releases_in_slices:
        _open(run, order, range(order.quantity))
        return
    # The others are taken from the calendar together, which is far quicker than one by one.
    others = [who for _, _, who, _ in run.due() if isinstance(who, OpenOrder)]
    latest = others[-1].event if others else None
    for other in others:
        run.unschedule(other)
        other.at = NOWHERE
    bulk.defer(run, bulk.RELEASES, [order, *others], latest and latest[0])


def _open(run: Run, order: OpenOrder, units: range) -> None:
    store = order.store
    run.count_jump(credit=len(units) * len(store.part.route))
    if not units.start:
        stores.report_order(run, order, "open")
    for unit in units:
        if store.part.pegged and not store.surplus:
            store.counts.demanded += 1
            stores.make_job(run, store, order, order.numbers and order.numbers + unit).pegged = True
        else:
            stores.ask(run, store, order, order)


def book_in_bulk(run: Run, work: SlicedWork, jobs: int) -> int:
    """The items are orders as they were given. The first may be booked, and open in part."""
    booked: list[dict[str, Any]] = []
    _note_booking(run, booked, work.time)  # it must come before the notes on their states
    handled = 0
    while work.items and handled < jobs:
        if isinstance(work.items[0], OpenOrder):
            handled += open_in_bulk(run, work, jobs - handled)
            continue
        booked.append(work.items.popleft())
        if order := _book(run, booked[-1], work.time):
            work.items.appendleft(order)
        else:
            handled += 1
    return handled


def open_in_bulk(run: Run, work: SlicedWork, jobs: int) -> int:
    """Open the first order, or the next units of it."""
    order = work.items[0]
    units = range(work.handled, min(order.quantity, work.handled + jobs))
    _open(run, order, units)
    _count_units(work, len(units), order.quantity)
    return len(units)


def _count_units(work: SlicedWork, units: int, quantity: int) -> None:
    work.handled += units
    if work.handled == quantity:
        work.handled = 0
        work.items.popleft()


def unbooked(floor: Floor) -> list[dict[str, Any]]:
    return [item for work in floor.sliced_work for item in work.items if isinstance(item, dict)]


def deliver_in_bulk(run: Run, work: SlicedWork, jobs: int) -> int:
    """The only item is a part's name and the quantity of its delivery."""
    name, quantity = work.items[0]
    units: int = min(jobs, quantity - work.handled)
    take_delivery(run, run.state.stores[name], units)
    _count_units(work, units, quantity)
    return units
