"""The bill of materials: what follows from the `needs` of the parts.

A made part has a route. A part without a route is raw material.
"""

import math
from collections.abc import Callable
from graphlib import TopologicalSorter

from models.files import limits
from models.plant.schema import Part, Plant


def made_parts(plant: Plant) -> list[str]:
    """Return the parts that have a route, in the order of the plant file."""
    return [name for name, part in plant.parts.items() if part.route]


def products(plant: Plant) -> list[str]:
    """Return the made parts that no other part needs."""
    components = {name for part in plant.parts.values() for name in part.needs}
    return [name for name in made_parts(plant) if name not in components]


def components_first(plant: Plant, *, with_raw_material: bool = False) -> list[str]:
    """Return the made parts, each after the parts that it needs.

    Raises `graphlib.CycleError` if a part needs itself, directly or through other parts.
    """
    parts = plant.parts
    names = TopologicalSorter({name: part.needs for name, part in parts.items()}).static_order()
    return [name for name in names if name in parts and (with_raw_material or parts[name].route)]


def jobs_per_unit(plant: Plant) -> dict[str, int]:
    """Return how many jobs one unit of each part takes. A count stops just past `limits.JOBS`."""
    jobs: dict[str, int] = {}
    for name in components_first(plant, with_raw_material=True):
        part = plant.parts[name]
        for_needs = sum(count * jobs.get(needed, 0) for needed, count in part.needs.items())
        jobs[name] = min(bool(part.route) + for_needs, limits.JOBS + 1)
    return jobs


def lot_size(part: Part) -> float:
    """Return the most pieces of the part's lots: 0 without lots, and infinity for whole orders."""
    return math.inf if part.lot == "order" else part.lot or 0


def jobs_in_lots(quantity: int, lot: float, transfer: int) -> int:
    """Return the number of jobs that a quantity is cut into."""
    size = int(min(lot or 1, quantity)) or 1
    whole, rest = divmod(quantity, size)
    return whole * math.ceil(size / (transfer or size)) + math.ceil(rest / (transfer or size))


def job_counter(plant: Plant) -> Callable[[str, int], int]:
    """Return a function that counts the jobs of an order, from its part and its quantity.

    A store handles each piece by itself, so each piece that passes a store counts as a job.
    """
    for_one = jobs_per_unit(plant)

    def count(name: str, quantity: int) -> int:
        jobs, part = for_one.get(name, 0) * quantity, plant.parts.get(name)
        if part and part.lot and plant.control.policy == "push":
            return jobs - quantity + jobs_in_lots(quantity, lot_size(part), part.transfer or 0)
        return jobs

    return count
