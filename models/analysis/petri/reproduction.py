"""Try to reproduce a deadlock of the net in a simulation.

The net allows any timing, so it can have a deadlock that the plant's real times never reach.
"""

from collections.abc import Iterable, Iterator
from random import Random
from typing import Any

from controller.errors import Deadlock
from models.build import build_model
from models.floor.simulation import simulate_floor
from models.plant.schema import Plant

TRIES = 30


def order_lists(plant: Plant, parts: list[str]) -> Iterator[list[dict[str, Any]]]:
    """Yield order lists for these parts: first released together, then more and more spread."""
    rng = Random(0)
    span = max(sum(step.time.moments()[0] for step in plant.parts[name].route) for name in parts)
    for attempt in range(TRIES):
        spread = span * attempt / TRIES
        yield [
            {"id": str(number), "part": part, "release": float(f"{rng.uniform(0, spread):.3g}")}
            for number, part in enumerate(parts, 1)
        ]


def reproduce(plant: Plant, attempts: Iterable[list[dict[str, Any]]]) -> dict[str, Any] | None:
    """Simulate each order list, and describe the first run that deadlocks, if there is one."""
    model = build_model(plant.model_copy(update={"demand": {}}))
    for seed, orders in enumerate(attempts):
        try:
            simulate_floor(model, orders, seed=seed)
        except Deadlock as deadlock:
            return {"orders": orders, "seed": seed, "time": deadlock.time, "waits": deadlock.waits}
    return None
