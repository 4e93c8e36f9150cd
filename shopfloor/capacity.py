"""How much of each station's capacity a plant's generated demand asks for."""

from collections import defaultdict
from graphlib import TopologicalSorter

from models.plant.schema import Plant, Station, Step


def station_loads(plant: Plant) -> dict[str, float]:
    """Work asked for over capacity, in full batches and without setups. From 1 up, queues grow."""
    work: dict[str, float] = defaultdict(float)
    for name, rate in _rates(plant).items():
        route = plant.parts[name].route
        for step, visits in zip(route, _visits(route), strict=True):
            batch = plant.stations[step.station].batch
            work[step.station] += (
                rate * visits * step.time.moments()[0] / (batch.size if batch else 1)
            )
    return {
        name: work[name] / station.machines * _stretch(station)
        for name, station in plant.stations.items()
        if work[name]
    }


def _rates(plant: Plant) -> dict[str, float]:
    """Units of each part in a unit of time, for customers and for the parts that need it."""
    rates: dict[str, float] = defaultdict(float)
    for name, demand in plant.demand.items():
        if demand.every is not None:
            rates[name] = 1 / demand.every.moments()[0]
    needs = {name: part.needs for name, part in plant.parts.items()}
    for name in reversed(list(TopologicalSorter(needs).static_order())):
        for component, quantity in needs[name].items():
            rates[component] += rates[name] * quantity / _yield(plant.parts[name].route)
    return rates


def _visits(route: list[Step]) -> list[float]:
    """How often each step is made for one good unit, counting scrap and rework."""
    visits, onward, returning = [], 1.0, [0.0] * len(route)
    for index, step in reversed(list(enumerate(route))):
        visits.append(onward / (1 - (step.scrap or 0) - (step.rework or 0)))
        returning[(step.rework_from or index + 1) - 1] += visits[-1] * (step.rework or 0)
        onward = visits[-1] - returning[index]
    return visits[::-1]


def _yield(route: list[Step]) -> float:
    """The share of jobs that end as good units."""
    lost = sum(n * (step.scrap or 0) for step, n in zip(route, _visits(route), strict=True))
    return 1 / (1 + lost)


def _stretch(station: Station) -> float:
    """One over the machines' availability."""
    if station.failures is None:
        return 1.0
    return 1 + station.failures.repair.moments()[0] / station.failures.uptime.moments()[0]
