"""Where work comes from: listed orders, and in simulation generated demand and deliveries."""

from typing import Any

from controller.errors import Refused, unknown
from controller.kernel.blocks import Create, Delay
from controller.kernel.entity import Entity
from controller.kernel.model import Model
from controller.kernel.parameters import Function
from controller.kernel.run import Run
from models.control.pac import standing_orders
from models.floor import stores
from models.floor.state import Floor, OpenOrder, Store, launch
from models.plant.schema import Plant


def add_flows(model: Model, plant: Plant) -> None:
    model.flow(
        Delay(lambda order, run: max(0.0, order.created - run.now), label="release"),
        _open,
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
    floor: Floor = run.state
    made = [name for name, store in floor.stores.items() if store.part.route]
    names: set[str] = set()
    for order in orders:
        if not (store := floor.stores.get(order["part"])) or not store.part.route:
            raise Refused(f"order {order['id']!r}: {unknown('made part', order['part'], made)}")
        if order["id"] in floor.orders or order["id"] in names:
            raise Refused(f"order {order['id']!r} is open already; give this one another id")
        names.add(order["id"])
    for order in orders:
        _book(run, order)


def _book(run: Run, given: dict[str, Any]) -> None:
    floor: Floor = run.state
    store = floor.stores[given["part"]]
    quantity, priority = given.get("quantity", 1), given.get("priority", 0)
    order = OpenOrder(given["id"], store, quantity, priority, given.get("due"))
    run.born = order.id = run.born + 1
    order.created = max(run.now, float(given.get("release") or 0))
    floor.orders[order.name] = order
    if store.part.pegged:  # so that jobs are numbered in the order of the list
        order.numbers = floor.numbered + 1
        floor.numbered += quantity
    if order.created > run.now:
        stores.report_order(run, order, "waiting")
        launch(run, order, "release")
    else:
        _open(order, run)


def _open(order: OpenOrder, run: Run) -> None:
    store = order.store
    run.count_jump(credit=order.quantity * len(store.part.route))
    stores.report_order(run, order, "open")
    for unit in range(order.quantity):
        if store.part.pegged and not store.surplus:
            store.counts.demanded += 1
            stores.make_job(run, store, order, order.numbers and order.numbers + unit).pegged = True
        else:
            stores.ask(run, store, order, order)
