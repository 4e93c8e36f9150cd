"""How much of each station's capacity a plant's generated demand asks for."""

from collections import defaultdict
from graphlib import TopologicalSorter

from models.plant.schema import Plant, Station


def station_loads(plant: Plant) -> dict[str, float]:
    """Work asked for over capacity, with repairs but without setups. At 1 or more, queues grow."""
    work: dict[str, float] = defaultdict(float)
    for name, rate in _rates(plant).items():
        for step in plant.parts[name].route:
            work[step.station] += rate * step.time.moments()[0]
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
            rates[component] += rates[name] * quantity
    return rates


def _stretch(station: Station) -> float:
    """One over the machines' availability."""
    if station.failures is None:
        return 1.0
    return 1 + station.failures.repair.moments()[0] / station.failures.uptime.moments()[0]
