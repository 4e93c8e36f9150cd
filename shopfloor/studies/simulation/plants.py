"""Simulate a plant. `shopfloor simulate` prints what `simulate_plant` gives."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from datetime import datetime
from typing import Any

from controller.errors import BadInput, unknown
from models.build import build_model
from models.files.text import FilePath
from models.floor.measures import measures
from models.floor.model import FloorModel
from models.floor.simulation import simulate_floor
from models.plant.order_files import orders_from_json, read_orders
from models.plant.orders import Order, earliest_date
from models.plant.reader import load_plant
from models.plant.schema import Plant
from shopfloor.studies.simulation.replications import Experiment, Measures, summarize
from shopfloor.studies.simulation.trace import check_trace_target, open_trace

__all__ = ["load_plant", "replicate", "simulate_plant", "start_date", "timed_orders"]

Orders = FilePath | Iterable[Order | Mapping[str, Any]]


def simulate_plant(
    plant: Plant | FilePath,
    *,
    orders: Orders = (),
    until: float | None = None,
    warmup: float = 0,
    replications: int = 1,
    seed: int = 0,
    trace: FilePath | None = None,
    start: datetime | str | None = None,
    engine: str = "blocks",
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Measures:
    """Each measure's mean and interval, as `shopfloor simulate --json` gives them.

    `orders` is a file, or a list of dicts with its columns. `start` is the date of time 0, by
    default the earliest in the orders. `trace` names a CSV file for the first replication.
    The last three settle what an order file leaves in doubt.
    """
    experiment = Experiment(until, warmup, replications, seed)
    check_trace_target(trace)
    if not isinstance(plant, Plant):
        plant = load_plant(plant)
    listed = _listed(orders, plant, date_order=date_order, decimal=decimal, encoding=encoding)
    start = (start_date(start) if isinstance(start, str) else start) or earliest_date(listed)
    timed = timed_orders(listed, plant, start)
    if engine == "blocks":
        result = summarize(replicate(build_model(plant), timed, experiment, trace))
    elif engine == "compiled":
        from shopfloor.studies.simulation import compiled

        given = ["--orders"] * bool(listed) + ["--trace"] * (trace is not None)
        result = summarize(compiled.replicate(plant, experiment, given))
    else:
        raise BadInput(unknown("engine", engine, ("blocks", "compiled")))
    result["settings"] = {
        "name": plant.name,
        "time_unit": plant.time_unit,
        **asdict(experiment),
        "start": start and start.isoformat(),
        "orders": len(listed),
    }
    return result


def start_date(text: str) -> datetime:
    try:
        date = datetime.fromisoformat(text)
        date.timestamp()
    except (ValueError, OverflowError):
        raise BadInput(f"{text!r} is no date; write it as 2027-03-04T06:00") from None
    return date


def timed_orders(
    orders: list[Order], plant: Plant, start: datetime | None = None
) -> list[dict[str, Any]]:
    """The orders on a run's clock, whose 0 is `start` or else their earliest date."""
    start = start or earliest_date(orders) or datetime.min  # with no dates, any start will do
    return [order.in_plant_time(start, plant.unit_s) for order in orders]


def replicate(
    model: FloorModel,
    orders: list[dict[str, Any]],
    experiment: Experiment,
    trace: FilePath | None = None,
) -> Iterator[Measures]:
    """The plain measures of each replication. Plants that get one experiment meet the same luck."""
    until, warmup = experiment.until, experiment.warmup
    if not orders and not model.plant.demand and not model.plant.supply:
        raise BadInput(
            f"{model.name!r} has nothing to make; give it orders with --orders, or a [demand] table"
        )
    if not orders and until is None:
        raise BadInput(
            f"the demand of {model.name!r} never ends; say with --until when to stop, in"
            f" {model.time_unit}"
        )
    for seed in experiment.seeds():
        with open_trace(trace) as notes:
            run = simulate_floor(model, orders, until=until, warmup=warmup, seed=seed, notes=notes)
        trace = None
        yield measures(run)


def _listed(orders: Orders, plant: Plant, **doubts: str | None) -> list[Order]:
    if isinstance(orders, str | os.PathLike):
        return read_orders(orders, plant, **doubts)
    items = list(orders)
    if len(read := [item for item in items if isinstance(item, Order)]) == len(items):
        return read
    return orders_from_json([it.to_json() if isinstance(it, Order) else it for it in items], plant)
