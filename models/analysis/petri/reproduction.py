"""Trying to reach a deadlock of the net in the plant itself."""

from collections.abc import Iterable, Iterator
from random import Random
from typing import Any

from controller.errors import Deadlock
from models.build import build_model
from models.floor.simulation import simulate_floor
from models.plant.schema import Plant

TRIES = 30


def order_lists(plant: Plant, parts: list[str]) -> Iterator[list[dict[str, Any]]]:
    """All at once as the net had them, and then at other times."""
    luck = Random(0)
    span = max(sum(it.time.moments()[0] for it in plant.parts[name].route) for name in parts)
    for trial in range(TRIES):
        spread = span * trial / TRIES
        yield [
            {"id": str(number), "part": part, "release": float(f"{luck.uniform(0, spread):.3g}")}
            for number, part in enumerate(parts, 1)
        ]


def reach(plant: Plant, trials: Iterable[list[dict[str, Any]]]) -> dict[str, Any] | None:
    """A run of the floor itself, with its own times and rules, that deadlocks."""
    model = build_model(plant.model_copy(update={"demand": {}}))
    for seed, orders in enumerate(trials):
        try:
            simulate_floor(model, orders, seed=seed)
        except Deadlock as stuck:
            return {"orders": orders, "seed": seed, "time": stuck.time, "waits": stuck.waits}
    return None
