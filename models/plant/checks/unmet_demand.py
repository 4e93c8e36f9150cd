"""Warnings about demand that a simulation can never meet.

Such a plant is valid, because a control run ignores `[demand]`, and because release 0.1.0 ran it.
"""

from collections import Counter
from collections.abc import Iterator

from models.files.names import dotted
from models.plant.needs import components_first
from models.plant.pac import settings
from models.plant.schema import NO_TIME, Plant


def unmet_demand_warnings(plant: Plant) -> list[str]:
    """Return a line for each demand that can never be met. The plant must be valid."""
    return [*_always_lost(plant), *_without_material(plant)] if plant.demand else []


def _always_lost(plant: Plant) -> Iterator[str]:
    """Find lost demand at a store that only customers can fill, for a lost order starts no job."""
    by_part = settings(plant)
    for name, demand in plant.demand.items():
        if demand.unmet != "lost" or demand.unlimited:  # an unlimited demand always waits
            continue
        key, store = dotted("demand", name, "unmet"), by_part[name]
        if not (store.stock or store.fed_by or store.delay != NO_TIME):
            yield (
                f"{key}: The part {name!r} is never in stock under the policy"
                f" {plant.control.policy!r} with these settings, so every customer is lost and"
                ' nothing is made for this demand. Write unmet = "backorder", or give the part a'
                ' stock, for example with the policy "base-stock".'
            )


def _without_material(plant: Plant) -> Iterator[str]:
    """Find demand that needs more of a material for one unit than will ever be there."""
    limited = {name: supply.stock for name, supply in plant.supply.items() if not supply.every}
    by_part = settings(plant)
    for product in plant.demand if limited else ():
        needed = Counter({product: 1})
        for name in reversed(components_first(plant)):
            to_make = max(needed[name] - by_part[name].stock, 0)
            needed.update({need: n * to_make for need, n in plant.parts[name].needs.items()})
        for material, stock in limited.items():
            if needed[material] > stock:
                yield (
                    f"{dotted('supply', material)}: The demand for {product!r} can never be met."
                    f" One unit needs {needed[material]} of {material!r}, but the stock is {stock}"
                    " and nothing is delivered. Set the supply's `every`, or raise its `stock`."
                )
