"""Comparing plants that are simulated with the same random numbers."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from datetime import datetime
from typing import Any

from controller.errors import Deadlock, ShopfloorError
from models.build import build_model
from models.plant.orders import Order
from models.plant.schema import Plant
from shopfloor.studies.simulation.plants import dated_plant, replicate, timed_orders
from shopfloor.studies.simulation.replications import Experiment, Measures, summarize

Variant = tuple[Plant, list[dict[str, Any]]]  # with its orders


def dated_variant(plant: Plant, orders: list[Order], start: datetime | None) -> Variant:
    """Return the plant with the date of its time 0, and the orders in the plant's time."""
    plant = dated_plant(plant, orders, start)
    return plant, timed_orders(orders, plant)


def compare(variants: Mapping[str, Variant], experiment: Experiment) -> Measures:
    """Return each variant's measures, and their differences from the first variant.

    The differences are taken replication by replication, which cancels the random variation that
    two variants share.
    """
    results: list[Measures] = []
    base: list[Measures] = []
    for name, (plant, orders) in variants.items():
        runs = list(runs_of(name, plant, orders, experiment))
        differences = summarize(map(subtract, runs, base)) if base else None
        results.append({"name": name, "measures": summarize(runs), "difference": differences})
        base = base or runs
    unit = next(iter(variants.values()))[0].time_unit
    return {"variants": results, "settings": {"time_unit": unit, **asdict(experiment)}}


def runs_of(
    name: str, plant: Plant, orders: list[dict[str, Any]], experiment: Experiment
) -> Iterator[Measures]:
    """Yield the measures of each replication. An error names the variant."""
    try:
        yield from replicate(build_model(plant), orders, experiment)
    except Deadlock as error:
        raise Deadlock(error.time, [f"in {name}:", *error.waits]) from None
    except ShopfloorError as error:
        raise type(error)(f"{name}: {error}") from None


def subtract(measures: Measures, base: Measures) -> Measures:
    """Return `measures` minus `base`, for each measure that both have."""
    difference: Measures = {}
    for name in (name for name in measures if name in base):
        ours, theirs = measures[name], base[name]
        if name == "by_node":  # each lacks the nodes at which no vehicle waited
            no_waits = {node: {"wait": 0.0} for node in ours | theirs}
            ours, theirs = no_waits | ours, no_waits | theirs
        if isinstance(ours, dict):
            difference[name] = subtract(ours, theirs)
        else:
            difference[name] = None if ours is None or theirs is None else ours - theirs
    return difference
