"""Simulating a plant. `shopfloor simulate` prints the result of `simulate_plant`."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from controller.errors import BadInput, Endless, unknown
from models.build import build_model
from models.files.text import FilePath
from models.files.warning import warn
from models.floor.measures import measures
from models.floor.model import FloorModel
from models.floor.simulation import simulate_floor
from models.plant.calendars import origin_of, with_offset, zone_of
from models.plant.checks.calendars import undated_warnings
from models.plant.order_files import orders_from_json, read_orders
from models.plant.order_format import OrderFormat
from models.plant.orders import Order, earliest_date
from models.plant.reader import load_plant
from models.plant.schema import Plant
from models.plant.value_types.periods import parse_date
from models.state.floor import OpenOrder
from shopfloor.studies.simulation.order_results import HEADING, OrderResults
from shopfloor.studies.simulation.replications import Experiment, Measures, summarize
from shopfloor.studies.simulation.trace import check_csv_target, check_trace_target, open_trace

__all__ = ["dated_plant", "load_plant", "replicate", "simulate_plant", "start_date", "timed_orders"]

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
    columns: Mapping[str, str] | None = None,
    only: Mapping[str, Sequence[str]] | None = None,
    order_results: FilePath | None = None,
) -> Measures:
    """Return each measure's mean and interval, as `shopfloor simulate --json` prints them.

    `orders` is a file, or a list of dicts with the same columns. `start` is the date of time 0, by
    default the plant's `start`, or else the earliest date in the orders. `trace` names a CSV file
    for the first replication, and `order_results` a CSV file for the result of each order.
    `date_order`, `decimal` and `encoding` say how to read an order file whose format is ambiguous.
    `columns` gives a heading for each column's name, and `only` the values to take by heading.
    """
    experiment = Experiment(until, warmup, replications, seed)
    if not isinstance(plant, Plant):
        plant = load_plant(plant)
    form = OrderFormat(date_order, decimal, encoding, columns or {}, only or {})
    listed = _listed(orders, plant, form)
    plant = dated_plant(plant, listed, start_date(start) if isinstance(start, str) else start)
    return study_plant(plant, listed, experiment, engine, trace, order_results)[0]


def study_plant(
    plant: Plant,
    listed: list[Order],
    experiment: Experiment,
    engine: str = "blocks",
    trace: FilePath | None = None,
    order_results: FilePath | None = None,
) -> tuple[Measures, OrderResults]:
    """Return the measures and the orders' results of a plant that `dated_plant` returned."""
    check_trace_target(trace)
    _check_results_target(order_results, trace, listed)
    in_plant_time = timed_orders(listed, plant)
    by_order = OrderResults(plant, in_plant_time)
    if engine == "blocks":
        runs = replicate(build_model(plant), in_plant_time, experiment, trace, by_order)
        result = summarize(runs)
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
        "start": plant.start and plant.start.isoformat(),
        "orders": len(listed),
    }
    if order_results is not None:
        by_order.write(order_results)
    return result, by_order


def _check_results_target(
    path: FilePath | None, trace: FilePath | None, listed: list[Order]
) -> None:
    if path is None:
        return
    if not listed:
        raise BadInput("--order-results: No order is listed. Give open orders with --orders.")
    if os.path.isdir(path) or not os.path.isdir(os.path.dirname(path) or "."):
        raise BadInput(f"{path}: The file cannot be written. Name a file in an existing folder.")
    if trace is not None and os.path.realpath(trace) == os.path.realpath(path):
        raise BadInput(f"{path}: --trace names the same file. Give two different names.")
    check_csv_target(path, HEADING, "list of order results")


def start_date(text: str) -> datetime:
    """Parse the date of time 0, which is written in ISO format."""
    try:
        date = datetime.fromisoformat(text)
        date.timestamp()
    except (ValueError, OverflowError):
        raise BadInput(f"The value {text!r} is not a date. Write it as 2027-03-04T06:00.") from None
    return date


def dated_plant(plant: Plant, orders: list[Order], start: datetime | None = None) -> Plant:
    """Return the plant with the date of time 0: `start`, its own, or the orders' earliest date."""
    if start and (plant.time_zone or plant.calendars):
        try:
            start = with_offset(parse_date(start), zone_of(plant))
        except BadInput as error:
            raise BadInput(f"--start: {error}") from None
    if start := start or plant.start or _start_from(orders):
        return plant.model_copy(update={"start": start})
    for warning in undated_warnings(plant):
        warn(warning)
    return plant


def _start_from(orders: list[Order]) -> datetime | None:
    """Return the orders' earliest date, and warn if that date is only a due date."""
    first = earliest_date(orders)
    if first and all(order.release != first for order in orders):
        name = next(order.id for order in orders if order.due == first)
        warn(
            f"Time 0 is the earliest date in the orders, which is the due date of {name!r}. So"
            " that order has no time to be made, and the lateness is too high. Give the date on"
            " which the work begins with --start, or with the plant's key `start`."
        )
    return first


def timed_orders(
    orders: list[Order], plant: Plant, start: datetime | None = None
) -> list[dict[str, Any]]:
    """Return the orders in the plant's time. `dated_plant` says which date time 0 has."""
    origin = origin_of(dated_plant(plant, orders, start))
    start = datetime.fromtimestamp(origin or 0, UTC)  # without an origin, no order has a date
    return [order.in_plant_time(start, plant.unit_s) for order in orders]


def replicate(
    model: FloorModel,
    orders: list[dict[str, Any]],
    experiment: Experiment,
    trace: FilePath | None = None,
    by_order: OrderResults | None = None,
) -> Iterator[Measures]:
    """Yield each replication's measures. An experiment gives all plants the same seeds."""
    until, warmup = experiment.until, experiment.warmup
    if not orders and not model.plant.demand and not model.plant.supply:
        raise BadInput(
            f"The plant {model.name!r} has nothing to make. Give it orders with --orders, or add a"
            " [demand] section."
        )
    if not orders and until is None:
        raise Endless(
            f"The demand of {model.name!r} never ends. Give the time to stop with --until, in"
            f" {model.time_unit}."
        )
    for seed in experiment.seeds():
        booked: list[OpenOrder] | None = [] if by_order else None
        with open_trace(trace) as notes:
            run = simulate_floor(
                model, orders, until=until, warmup=warmup, seed=seed, notes=notes, booked=booked
            )
        if by_order:
            by_order.add(booked or (), run.now)
        trace = None
        yield measures(run)


def _listed(orders: Orders, plant: Plant, form: OrderFormat) -> list[Order]:
    if isinstance(orders, str | os.PathLike):
        return read_orders(orders, plant, form)
    if form.columns or form.only:
        raise BadInput("`columns` and `only` are for a file. Remove them, or give a file's path.")
    items = list(orders)
    if len(read := [item for item in items if isinstance(item, Order)]) == len(items):
        return read
    return orders_from_json(
        [item.to_json() if isinstance(item, Order) else item for item in items], plant
    )
