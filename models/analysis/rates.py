"""How often each part is started and each step is made, with scrap and rework.

`check` uses this, so it loads no NumPy.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate
from operator import mul

from controller.kernel.distributions import Distribution
from models.plant.needs import components_first
from models.plant.schema import Failures, Plant, Station, Step


@dataclass(frozen=True, slots=True)
class Passes:
    """By step, for one job that is started."""

    counts: list[float]
    onward: list[float]  # the passes after which it goes on
    finishes: list[float]  # the chance that a job which is here ends as a good unit

    @property
    def good(self) -> float:
        return self.finishes[0]


def passes(route: list[Step]) -> Passes:
    goes_on = [1 - (step.scrap or 0) - (step.rework or 0) for step in route]
    rework = [(it.rework or 0, (it.rework_from or n) - 1) for n, it in enumerate(route, 1)]
    gets_past: list[float] = []  # each step, sooner or later
    for at_once, (share, back_to) in zip(goes_on, rework, strict=True):
        gets_past.append(at_once / (1 - share * math.prod(gets_past[back_to:])))
    finishes = list(accumulate(reversed(gets_past), mul))[::-1]
    # From the end: what comes to a step is what the one before passes on, and what is sent back.
    counts, sent_back, passed_on = [0.0] * len(route), [0.0] * len(route), finishes[0]
    for place, (share, back_to) in reversed(list(enumerate(rework))):
        counts[place] = passed_on / goes_on[place]
        sent_back[back_to] += counts[place] * share
        passed_on = counts[place] - sent_back[place]
    return Passes(counts, list(map(mul, counts, goes_on)), finishes)


def components(plant: Plant, part: str) -> dict[str, int]:
    """What it needs that must be made first."""
    return {name: n for name, n in plant.parts[part].needs.items() if plant.parts[name].route}


def demand_rates(plant: Plant) -> dict[str, float]:
    return {name: 1 / it.every.moments()[0] for name, it in plant.demand.items() if it.every}


def start_rates(plant: Plant, demand: Mapping[str, float]) -> dict[str, float]:
    """The jobs that this demand starts in a unit of time, components first."""
    order = components_first(plant)
    rates: dict[str, float] = defaultdict(float, demand)
    for name in reversed(order):
        rates[name] /= passes(plant.parts[name].route).good
        for component, quantity in components(plant, name).items():
            rates[component] += rates[name] * quantity
    return {name: rates[name] for name in order if rates[name]}


def scv(time: Distribution) -> float:
    """The squared coefficient of variation."""
    mean, variance = time.moments()
    return variance / mean**2 if mean else 0.0


def availability(failures: Failures) -> float:
    uptime = failures.uptime.moments()[0]
    return uptime / (uptime + failures.repair.moments()[0])


def station_loads(plant: Plant) -> dict[str, float]:
    """Work asked for over capacity, in full batches and without setups. From 1 up, queues grow."""
    work: dict[str, float] = defaultdict(float)
    for name, rate in start_rates(plant, demand_rates(plant)).items():
        route = plant.parts[name].route
        for step, count in zip(route, passes(route).counts, strict=True):
            work[step.station] += rate * count * step.time.moments()[0]
    return {
        name: work[name] / jobs_at_once(it) / (availability(it.failures) if it.failures else 1)
        for name, it in plant.stations.items()
        if work[name]
    }


def jobs_at_once(station: Station) -> int:
    return station.machines * (station.batch.size if station.batch else 1)
