"""How many process tags a store can ever use."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from models.plant.needs import components_first
from models.plant.pac import settings, standing_orders
from models.plant.schema import NO_TIME, Plant


class TagLimits:
    """A card stands for a unit that is missing from the stock, or that somebody waits for.

    So a store uses no more tags than its initial stock, its customers who may wait, and what the
    cards of the parts that it goes into may have ordered.
    """

    def __init__(self, plant: Plant) -> None:
        made = components_first(plant)
        self._needs = {name: plant.parts[name].needs for name in reversed(made)}
        self._customers = {name: _waiting_customers(plant, name) for name in made}

    def usable(self, stock: Mapping[str, Any], tags: Mapping[str, Any]) -> dict[str, Any]:
        """Each part's tags, less those never used. Takes numbers, or arrays for many settings."""
        ordered: dict[str, Any] = dict(self._customers)
        found = {}
        for name, needs in self._needs.items():
            found[name] = np.minimum(tags[name], stock[name] + ordered[name])
            for component, quantity in needs.items():
                ordered[component] = ordered.get(component, 0) + quantity * found[name]
        return found


def unused_tags(plant: Plant) -> dict[str, int]:
    """The parts whose `tags` are more than can ever be used, each with the most that can."""
    if not plant.control.tags:
        return {}
    given = settings(plant)
    usable = TagLimits(plant).usable(
        {name: it.stock for name, it in given.items()},
        {name: it.process_tags for name, it in given.items()},
    )
    most = {name: max(1, usable[name]) for name in plant.control.tags}
    return {name: int(most[name]) for name, tags in plant.control.tags.items() if tags > most[name]}


def _waiting_customers(plant: Plant, part: str) -> float:
    if (demand := plant.demand.get(part)) is None:
        return 0
    if demand.unlimited:
        return standing_orders(plant, part)
    gives_notice = plant.control.delay.get(part, NO_TIME) != NO_TIME
    return math.inf if demand.unmet == "backorder" or gives_notice else 0
