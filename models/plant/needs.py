"""What the parts' `needs` add up to."""

from graphlib import TopologicalSorter

from models.plant import limits
from models.plant.schema import Plant


def jobs_per_unit(plant: Plant) -> dict[str, int]:
    """The jobs that one unit of each part takes, counted no further than just past the limit.

    Raises graphlib.CycleError if a part needs itself.
    """
    jobs: dict[str, int] = {}
    graph = {name: part.needs for name, part in plant.parts.items()}
    for name in TopologicalSorter(graph).static_order():
        if part := plant.parts.get(name):
            below = sum(count * jobs.get(needed, 0) for needed, count in part.needs.items())
            jobs[name] = min(bool(part.route) + below, limits.JOBS + 1)
    return jobs
