"""Calculate how many pieces a job has, and how many jobs one order starts at the same moment."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from models.plant.needs import components_first
from models.plant.schema import Plant


@dataclass(frozen=True, slots=True)
class JobSize:
    """The mean size of a part's jobs."""

    pieces: float = 1.0
    variance: float = 0.0  # of the pieces
    group: float = 1.0  # the jobs that start together with a job, that job included


def job_sizes(
    plant: Plant, demand: Mapping[str, float], orders: Sequence[dict[str, Any]] = ()
) -> dict[str, JobSize]:
    """Return the size of each made part's jobs, if each order is cut into lots, as under push.

    `demand` has the pieces that are sold per time unit. `orders` gives the sizes of listed orders.
    """
    listed: dict[str, Counter[int]] = defaultdict(Counter)
    for order in orders:
        listed[order["part"]][order.get("quantity", 1)] += 1
    rates: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))  # by quantity
    for name, rate in demand.items():
        counts = listed.get(name) or {order_quantity(plant, name): 1}
        pieces = sum(quantity * count for quantity, count in counts.items()) or 1
        for quantity, count in counts.items():
            rates[name][quantity] += rate * count / pieces
    sizes = {}
    for name in reversed(components_first(plant)):
        sizes[name] = _cut(rates[name], plant.parts[name].lot)
        for component, needed in plant.parts[name].needs.items():
            for quantity, rate in rates[name].items():
                rates[component][quantity * needed] += rate
    return sizes


def order_quantity(plant: Plant, part: str) -> int:
    """Return the pieces of each simulated order. If the demand has no rate, that is one lot."""
    demand, lot = plant.demand.get(part), plant.parts[part].lot
    if demand and demand.every:
        return demand.quantity
    return lot if isinstance(lot, int) else 1


def _cut(rates: Mapping[int, float], lot: int | str | None) -> JobSize:
    jobs = pieces = squares = pairs = 0.0
    for quantity, rate in rates.items():
        size = lot if isinstance(lot, int) else max(quantity, 1) if lot else 1
        whole, rest = divmod(quantity, size)
        count = whole + bool(rest)
        jobs += rate * count
        pairs += rate * count**2
        pieces += rate * quantity
        squares += rate * (whole * size**2 + rest**2)
    if not jobs:
        return JobSize()
    return JobSize(pieces / jobs, max(squares / jobs - (pieces / jobs) ** 2, 0), pairs / jobs)
