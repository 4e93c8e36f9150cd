"""What the parts' `needs` add up to."""

from collections import Counter
from graphlib import TopologicalSorter

from models.files import limits
from models.plant.schema import NO_TIME, Part, Plant


def jobs_per_unit(plant: Plant) -> dict[str, int]:
    """The jobs that one unit of each part takes, counted no further than just past the limit.

    Raises graphlib.CycleError if a part needs itself.
    """
    jobs: dict[str, int] = {}
    for name, part in _needed_first(plant):
        below = sum(count * jobs.get(needed, 0) for needed, count in part.needs.items())
        jobs[name] = min(bool(part.route) + below, limits.JOBS + 1)
    return jobs


def made_in_no_time(plant: Plant) -> set[str]:
    """The parts for which, with all that they need, nothing in the plant could take time."""
    if plant.transport:
        return set()
    visits = {(step.station, name) for name, part in plant.parts.items() for step in part.route}
    visitors = Counter(station for station, _ in visits)
    instant: set[str] = set()
    for name, part in _needed_first(plant):
        times = [part.travel, plant.control.delay.get(name, NO_TIME)]
        for step in part.route:
            times += [step.time, step.setup] if visitors[step.station] > 1 else [step.time]
        waits = name in plant.supply or any(plant.stations[it.station].batch for it in part.route)
        if not waits and instant >= part.needs.keys() and not any(it.moments()[0] for it in times):
            instant.add(name)
    return instant


def _needed_first(plant: Plant) -> list[tuple[str, Part]]:
    graph = {name: part.needs for name, part in plant.parts.items()}
    names = TopologicalSorter(graph).static_order()
    return [(name, plant.parts[name]) for name in names if name in plant.parts]


def made_parts(plant: Plant) -> list[str]:
    return [name for name, part in plant.parts.items() if part.route]


def components_first(plant: Plant) -> list[str]:
    """The made parts, each after those that it needs."""
    order = TopologicalSorter({name: part.needs for name, part in plant.parts.items()})
    return [name for name in order.static_order() if plant.parts[name].route]


def products(plant: Plant) -> list[str]:
    """The made parts that go into no other."""
    components = {name for part in plant.parts.values() for name in part.needs}
    return [name for name in made_parts(plant) if name not in components]
