"""Calculate how many process tags a store can ever use.

Settings that differ only in unused process tags behave alike, so a search needs only one of them.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from models.plant.needs import components_first
from models.plant.pac import settings, standing_orders
from models.plant.schema import NO_TIME, Plant


class TagLimits:
    """The upper bounds on the process tags that each store of a plant can use.

    A card stands for a unit that is missing from the stock, or that somebody waits for. So a store
    uses at most its initial stock, plus its customers who may wait, plus what the cards of the
    parts that need it may have ordered.
    """

    def __init__(self, plant: Plant) -> None:
        made = components_first(plant)
        self._needs = {name: plant.parts[name].needs for name in reversed(made)}
        self._customers = {name: _waiting_customers(plant, name) for name in made}

    def usable(self, stock: Mapping[str, Any], tags: Mapping[str, Any]) -> dict[str, Any]:
        """Return each part's usable process tags. The values are numbers, or arrays of settings."""
        ordered: dict[str, Any] = dict(self._customers)
        found = {}
        for name, needs in self._needs.items():
            found[name] = np.minimum(tags[name], stock[name] + ordered[name])
            for component, quantity in needs.items():
                ordered[component] = ordered.get(component, 0) + quantity * found[name]
        return found


def unused_tags(plant: Plant) -> dict[str, int]:
    """Return the usable number of process tags for each part whose `control.tags` is higher."""
    if not plant.control.tags:
        return {}
    given = settings(plant)
    usable = TagLimits(plant).usable(
        {name: setting.stock for name, setting in given.items()},
        {name: setting.process_tags for name, setting in given.items()},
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
