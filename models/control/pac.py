"""Each policy as a setting of the Production Authorization Card mechanism: z, k, r and τ."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from graphlib import TopologicalSorter

from controller.errors import unknown
from controller.kernel.distributions import Distribution
from models.plant.schema import NO_TIME, Plant

KEYS = {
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
    tags: float = math.inf  # k
    batch: int = 1  # r
    delay: Distribution = NO_TIME  # τ


def made_parts(plant: Plant) -> list[str]:
    return [name for name, part in plant.parts.items() if part.route]


def products(plant: Plant) -> list[str]:
    """The made parts that go into no other."""
    components = {name for part in plant.parts.values() for name in part.needs}
    return [name for name in made_parts(plant) if name not in components]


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
    needs = {name: part.needs for name, part in plant.parts.items()}
    for name in reversed(list(TopologicalSorter(needs).static_order())):
        for component, quantity in needs[name].items():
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


def policy_problems(plant: Plant) -> list[str]:
    return list(_key_problems(plant)) or list(_setting_problems(plant))


def _key_problems(plant: Plant) -> Iterator[str]:
    control, made = plant.control, dict.fromkeys(made_parts(plant))
    used = KEYS[control.policy]
    for key in dict.fromkeys(key for keys in KEYS.values() for key in keys):
        table = getattr(control, key)
        if table and key not in used:
            takes = f"it takes {', '.join(used)}" if used else "it takes no settings"
            yield f"control.{key}: policy {control.policy!r} does not use this; {takes}"
            continue
        for name in table:
            if name not in made:
                yield f"control.{key}.{name}: {unknown('made part', name, made)}"
    needing = {"kanban": made, "conwip": products(plant)}.get(control.policy, ())
    for name in needing:
        if name not in control.cards:
            yield f"control.cards: {name!r} has none, so it could never be made; give it some"


def _setting_problems(plant: Plant) -> Iterator[str]:
    for name, setting in settings(plant).items():
        if setting.batch > setting.tags:
            yield (
                f"control.batch.{name}: a batch of {setting.batch} can never form from"
                f" {setting.tags:g} process tags; give it at least as many tags"
            )
