"""Each policy as a setting of the Production Authorization Card mechanism: z, k, r and τ."""

import math
from collections import Counter
from dataclasses import dataclass

from controller.kernel.distributions import Distribution
from models.plant.needs import components_first, made_parts, products
from models.plant.schema import NO_TIME, Plant

POLICY_KEYS = {
    "push": (),
    "kanban": ("cards",),
    "conwip": ("cards",),
    "base-stock": ("stock",),
    "local": ("buffers",),
    "pac": ("stock", "tags", "batch", "delay"),
    "push-pull": ("flow", "cards"),
}


@dataclass(frozen=True, slots=True)
class Setting:
    stock: int = 0  # z
    process_tags: float = math.inf  # k
    batch: int = 1  # r
    delay: Distribution = NO_TIME  # τ
    permits: float = math.inf  # how many of its jobs may be under way
    fed_by: tuple[str, ...] = ()  # the material that starts its jobs, in place of order tags


def standing_orders(plant: Plant, part: str) -> int:
    """How many orders unlimited demand keeps open: one for each machine of the last station."""
    return plant.stations[plant.parts[part].route[-1].station].machines


def settings(plant: Plant) -> dict[str, Setting]:
    """The setting of each made part's store."""
    control, parts = plant.control, made_parts(plant)
    match control.policy:
        case "kanban":
            return {name: Setting(control.cards[name], control.cards[name]) for name in parts}
        case "conwip":
            tags = _conwip_tags(plant)
            return {name: Setting(control.cards.get(name, 0), tags[name]) for name in parts}
        case "local":
            return _transfer_line(plant)
        case "push-pull":
            return _push_pull(plant)
        case _:
            return {
                name: Setting(
                    control.stock.get(name, 0),
                    control.tags.get(name, math.inf),
                    control.batch.get(name, 1),
                    control.delay.get(name, NO_TIME),
                )
                for name in parts
            }


def _conwip_tags(plant: Plant) -> Counter[str]:
    """Enough tags at each store for all the products' cards to be there at once."""
    tags = Counter(plant.control.cards)
    for name in reversed(components_first(plant)):
        for component, quantity in plant.parts[name].needs.items():
            tags[component] += tags[name] * quantity
    return tags


def _transfer_line(plant: Plant) -> dict[str, Setting]:
    ends, line = set(products(plant)), {}
    for name in made_parts(plant):
        stations = {step.station for step in plant.parts[name].route}
        machines = sum(plant.stations[station].machines for station in stations)
        stock = 0 if name in ends else plant.control.buffers.get(name, 0) + machines
        line[name] = Setting(stock, machines)
    return line


def _push_pull(plant: Plant) -> dict[str, Setting]:
    """Gahagan and Herrmann's three ways for a production permission to go.

    A pulled part's card stays with the unit until that is used, which is kanban. At an interface
    each customer's order is the permission. A pushed part's card is free again as soon as its job
    is done, so material alone paces it: supplied material, or else that which orders release.
    """
    control, line = plant.control, {}
    arriving = set(plant.supply)  # comes whether or not anybody has asked
    ordered: set[str] = set()  # an interface, or pushed on from one
    for name in components_first(plant):
        needs = plant.parts[name].needs
        flow, cards = control.flow.get(name, "push"), control.cards.get(name, math.inf)
        if flow == "pull":
            line[name] = Setting(control.cards[name], cards)
        elif flow == "interface":
            line[name] = Setting(0, cards)
            ordered.add(name)
        elif ordered & needs.keys():
            line[name] = Setting(permits=cards)
            ordered.add(name)
        else:
            fed_by = tuple(it for it in needs if it in arriving)
            line[name] = Setting(permits=cards, fed_by=fed_by)
            arriving.update([name] if fed_by else [])
    return {name: line[name] for name in made_parts(plant)}
