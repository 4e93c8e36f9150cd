"""Calculate how often each part is started and each step is made, with scrap and rework.

These are the traffic equations of the plant, and they use mean values only. `shopfloor check`
imports this module, so it must not load NumPy.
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

FULL_LOAD = 1 - 1e-9  # from this load up, a queue has no steady state


@dataclass(frozen=True, slots=True)
class Passes:
    """The expected passes through each step of a route, for one job that is started."""

    counts: list[float]
    onward: list[float]  # the passes after which the job continues to the next step
    finishes: list[float]  # the probability that a job at this step ends as a good unit

    @property
    def good(self) -> float:
        """Return the route's yield: the probability that a started job ends as a good unit."""
        return self.finishes[0]


def passes(route: list[Step]) -> Passes:
    """Calculate the expected passes through each step from the shares of scrap and rework."""
    goes_on = [1 - (step.scrap or 0) - (step.rework or 0) for step in route]
    rework = [(step.rework or 0, (step.rework_from or n) - 1) for n, step in enumerate(route, 1)]
    gets_past: list[float] = []  # the probability of passing each step, after any rework
    for at_once, (share, back_to) in zip(goes_on, rework, strict=True):
        gets_past.append(at_once / (1 - share * math.prod(gets_past[back_to:])))
    finishes = list(accumulate(reversed(gets_past), mul))[::-1]
    # Work backwards: a step receives what the previous step passes on, plus the rework.
    counts, sent_back, passed_on = [0.0] * len(route), [0.0] * len(route), finishes[0]
    for place, (share, back_to) in reversed(list(enumerate(rework))):
        counts[place] = passed_on / goes_on[place]
        sent_back[back_to] += counts[place] * share
        passed_on = counts[place] - sent_back[place]
    return Passes(counts, list(map(mul, counts, goes_on)), finishes)


def components(plant: Plant, part: str) -> dict[str, int]:
    """Return the quantity of each component that the part needs, without raw material."""
    return {name: n for name, n in plant.parts[part].needs.items() if plant.parts[name].route}


def demand_rates(plant: Plant) -> dict[str, float]:
    """Return the units that are ordered per time unit, for each demand that has `every`."""
    return {
        name: 1 / demand.every.moments()[0] for name, demand in plant.demand.items() if demand.every
    }


def start_rates(plant: Plant, demand: Mapping[str, float]) -> dict[str, float]:
    """Return the jobs per time unit that this demand starts for each part, components first."""
    order = components_first(plant)
    rates: dict[str, float] = defaultdict(float, demand)
    for name in reversed(order):
        rates[name] /= passes(plant.parts[name].route).good
        for component, quantity in components(plant, name).items():
            rates[component] += rates[name] * quantity
    return {name: rates[name] for name in order if rates[name]}


def scv(time: Distribution) -> float:
    """Return the squared coefficient of variation: the variance divided by the squared mean."""
    mean, variance = time.moments()
    return variance / mean**2 if mean else 0.0


def availability(failures: Failures) -> float:
    """Return the share of time in which a machine is up: MTBF / (MTBF + MTTR)."""
    uptime = failures.uptime.moments()[0]
    return uptime / (uptime + failures.repair.moments()[0])


def station_loads(plant: Plant) -> dict[str, float]:
    """Return each station's required work divided by its capacity.

    This assumes full batches and no setups. At a load of 1 or more, the queue grows without limit.
    """
    work: dict[str, float] = defaultdict(float)
    for name, rate in start_rates(plant, demand_rates(plant)).items():
        route = plant.parts[name].route
        for step, count in zip(route, passes(route).counts, strict=True):
            work[step.station] += rate * count * step.time.moments()[0]
    return {
        name: work[name]
        / jobs_at_once(station)
        / (availability(station.failures) if station.failures else 1)
        for name, station in plant.stations.items()
        if work[name]
    }


def jobs_at_once(station: Station) -> int:
    """Return how many jobs the station can process at the same time."""
    return station.machines * (station.batch.size if station.batch else 1)
