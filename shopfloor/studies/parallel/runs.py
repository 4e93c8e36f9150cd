"""One simulation run on either engine, as a request that can be sent to any worker."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from threading import Event
from typing import Any, NamedTuple

from controller.errors import ShopfloorError
from controller.kernel.run import Run
from models.build import build_model
from models.floor.measures import Measures, measures
from models.floor.simulation import simulate_floor
from models.plant.schema import Plant


class RunRequest(NamedTuple):
    """Everything that determines the outcome of one simulation run."""

    plant: Plant
    until: float | None  # None runs until the orders are done
    warmup: float
    seed: int | str
    orders: Sequence[dict[str, Any]] = ()  # the same for one plant; only for the block engine


class Outcome(NamedTuple):
    """The measures of a run and whether it kept up with the demand, or else its error."""

    measures: Measures
    keeps_up: bool = False
    error: ShopfloorError | None = None  # then there are no measures


def run_bundle(
    engine: str, requests: list[RunRequest], stop: Event | None = None
) -> tuple[list[Outcome], float]:
    """Simulate the requests in order, and return their outcomes and the seconds that they took."""
    outcomes, plant, began = [], None, time.perf_counter()
    for request in requests:
        if request.plant is not plant:
            plant = request.plant
            simulate = _simulator(engine, request, stop)
        try:
            run = simulate(until=request.until, warmup=request.warmup, seed=request.seed)
        except ShopfloorError as error:
            outcomes.append(Outcome({}, error=error.with_traceback(None)))
        else:
            outcomes.append(Outcome(measures(run), _keeps_up(run, plant)))
    return outcomes, time.perf_counter() - began


def _simulator(engine: str, request: RunRequest, stop: Event | None) -> Callable[..., Run]:
    if engine == "blocks":
        return partial(simulate_floor, build_model(request.plant), list(request.orders))
    from models.compiled.simulation import compiled_plant

    return partial(compiled_plant(request.plant).simulate, stop=stop)


def _keeps_up(run: Run, plant: Plant) -> bool:
    """Return whether each backlog is within random variation: twice the root of its demands."""
    waiting = (name for name, demand in plant.demand.items() if demand.unmet == "backorder")
    counts = (run.state.stores[name].counts for name in waiting if not plant.demand[name].unlimited)
    return all(count.demanded - count.served <= 2 * math.sqrt(count.demanded) for count in counts)
