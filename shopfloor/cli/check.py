"""`shopfloor check`: validate a plant file, a config, a layout or a block model."""

import os
import sys
from argparse import ArgumentParser, Namespace
from datetime import datetime
from typing import TYPE_CHECKING, Any

from controller.errors import BadInput
from models.files.warning import warn, warnings_to
from shopfloor.cli import options
from shopfloor.cli.check_layout import check_file, check_vehicles, show_layout
from shopfloor.cli.output import print_table
from shopfloor.common.model_files import is_model_file, load_model
from shopfloor.common.text import NO_VALUE, counted, figure, plain, say

if TYPE_CHECKING:
    from models.plant.order_format import OrderFormat
    from models.plant.orders import Order, When
    from models.plant.schema import Plant

Result = dict[str, Any]
FIRST_ORDERS = 5  # that are printed as they were read


def add_arguments(parser: ArgumentParser) -> None:
    """Describe the command, and add its arguments."""
    parser.description = (
        "Check a plant file, a config, a layout or a block model for errors, and print a summary."
        " The command warns of a station that cannot keep up with the demand. It connects to no"
        " device."
    )
    parser.add_argument("file", metavar="PLANT|CONFIG|LAYOUT|MODEL.py", help="the file to check")
    options.add_orders(parser, "orders to check against the plant")
    text = "the vehicle type for which a layout's file is read, if it has several"
    parser.add_argument("--vehicle-type", metavar="ID", help=text)


def run(args: Namespace) -> Result:
    """Check the file, and return its summary and the warnings."""
    warnings: list[str] = []
    with warnings_to(warnings.append):
        return {"ok": True, "file": args.file, **_check(args), "warnings": warnings}


def _check(args: Namespace) -> Result:
    from models.plant.layouts.formats import is_layout_file

    if not is_model_file(args.file) and is_layout_file(args.file):
        if args.orders is not None:
            raise BadInput(
                f"{args.file}: A layout takes no orders. Name a plant, or remove --orders."
            )
        return {"kind": "layout", **check_file(args.file, args.vehicle_type)}
    if args.vehicle_type is not None:
        raise BadInput(
            f"{args.file}: --vehicle-type is for a layout's file. In a plant, set"
            " transport.vehicle_type."
        )
    if is_model_file(args.file):
        return {"kind": "model", **_check_model(args.file), **_check_orders(args, None)}
    if not _is_config(args.file):
        return {"kind": "plant", **_check_plant(args)}
    from models.files.documents import refuse
    from shopfloor.config.device_checks import library_problems
    from shopfloor.config.loading import load_config, summary
    from shopfloor.config.programs import open_tasks, task_problems

    loaded = load_config(args.file)
    live = loaded.config.mode != "simulation"
    if live:
        refuse(args.file, library_problems(loaded.devices))
    if live and loaded.plant:
        tasks = open_tasks(loaded.folder, loaded.build)
        refuse(args.file, task_problems(loaded.devices, loaded.plant, tasks))
    orders = _check_orders(args, loaded.plant, loaded.config.orders.order_format(), live=live)
    about = summary(loaded)
    return {"kind": "config", **about, **check_vehicles(loaded.plant, about["plant"]), **orders}


def _is_config(path: str) -> bool:
    try:
        return options.is_config(path)
    except BadInput:
        if path.lower().endswith((".csv", ".xlsx")) and os.path.isfile(path):
            raise BadInput(
                f"{path}: This file is not a plant or a config. To check orders, name their plant"
                f" too: `shopfloor check plant.toml --orders {path}`."
            ) from None
        raise


def _check_orders(
    args: Namespace, plant: "Plant | None", kept: "OrderFormat | None" = None, *, live: bool = False
) -> Result:
    from models.files.limits import LIVE_JOBS
    from models.plant.needs import job_counter

    if args.orders is None:
        return {}
    if plant is None:
        raise BadInput(f"{args.file}: A block model takes no orders. Remove --orders.")
    orders, count_jobs = options.read_orders(args, plant, kept), job_counter(plant)
    if (jobs := sum(count_jobs(order.part, order.quantity) for order in orders)) > LIVE_JOBS:
        problem = (
            f"{args.orders}: These orders need {jobs:,} jobs, but a dry run or control run accepts"
            f" at most {LIVE_JOBS:,}. Split the file, and add the other orders when the first"
            " orders are done."
        )
        if live:
            raise BadInput(problem)
        warn(problem)
    if args.json or not orders:
        return {"orders": len(orders)}
    return {"orders": len(orders), "first_orders": (orders[:FIRST_ORDERS], plant)}


def _check_model(path: str) -> Result:
    model = load_model(path)
    return {
        "name": model.name,
        "time_unit": model.time_unit,
        "resources": model.resources,
        "devices": model.devices,
    }


def _check_plant(args: Namespace) -> Result:
    from models.analysis.rates import FULL_LOAD, pushed_rates, station_loads
    from models.build import build_model
    from models.plant.reader import load_plant

    plant = load_plant(args.file)
    model = build_model(plant)
    loads = station_loads(plant)
    source = "demand and the pushed material need" if pushed_rates(plant) else "demand needs"
    for name, load in loads.items():
        if load >= FULL_LOAD and (load * FULL_LOAD > 1 or not _is_regular(plant)):
            warn(
                f"{args.file}: stations.{name}: The {source} {load:.0%} of the station's"
                " capacity, so the station cannot keep up. Add a machine, shorten the station's"
                " steps, or lower the demand."
            )
    return {
        "name": plant.name,
        "time_unit": plant.time_unit,
        "policy": plant.control.policy,
        "stations": {
            name: {"machines": station.machines, "load": loads.get(name)}
            for name, station in plant.stations.items()
        },
        "parts": list(plant.parts),
        "vehicles": plant.transport.vehicles if plant.transport else 0,
        "devices": model.devices,
        **check_vehicles(plant, args.file),
        **_check_orders(args, plant),
    }


def _is_regular(plant: "Plant") -> bool:
    """Return whether nothing varies in the plant, so that it can keep up at a load of exactly 1."""
    from models.analysis.queueing.open import is_regular
    from models.analysis.rates import demand_rates
    from models.analysis.refusal import UnsupportedPlant
    from models.analysis.visits import network

    if any(station.at_close == "fit" for station in plant.stations.values()):
        return False  # the end of a shift may stay unused
    try:
        return is_regular(plant, network(plant, demand_rates(plant)))
    except UnsupportedPlant:
        return False


def show(result: Result) -> None:
    """Print the file's summary, and the warnings."""
    say(f"{plain(result['file'])} is a valid {result['kind']}.")
    hidden = {"ok", "file", "kind", "warnings", "without_device", "first_orders", "layout"}
    if result["kind"] == "plant":
        hidden |= {"stations", "devices"}
    for key, value in result.items():
        if key not in hidden and value:
            say(f"  {key}: {plain(_brief(value))}")
    if lacking := result.get("without_device"):
        say(f"Control mode also needs a [devices.NAME] section for: {plain(_brief(lacking))}.")
    if result["kind"] == "plant":
        say()
        rows = [
            (name, station["machines"], figure(station["load"]))
            for name, station in result["stations"].items()
        ]
        columns = 3 if any(station["load"] for station in result["stations"].values()) else 2
        print_table(("station", "machines", "load")[:columns], (row[:columns] for row in rows))
    if "layout" in result:
        show_layout(result["layout"], with_stations=result["kind"] == "layout")
    if "first_orders" in result:
        _show_orders(*result["first_orders"])
    for warning in result["warnings"]:
        say(f"warning: {warning}", file=sys.stderr)


def _show_orders(orders: "list[Order]", plant: "Plant") -> None:
    from models.plant.calendars import zone_of
    from models.plant.orders import earliest_date
    from shopfloor.common.dates import date_text, zone_note

    zone = zone_of(plant)

    def moment(when: "When") -> str:
        if isinstance(when, datetime):
            return date_text(when.timestamp(), zone)
        return NO_VALUE if when is None else f"{when:.12g} {plant.time_unit}"

    # Numbers have no separators here, so that 1250 cannot be taken for 1.25.
    rows = [
        (
            *(order.id, order.part, order.quantity + order.quantity_done, order.quantity),
            *(moment(order.release), moment(order.due), order.priority),
        )
        for order in orders
    ]
    dates = f" {zone_note(zone)}" if earliest_date(orders) else ""
    say(f"\nThe list begins with these open orders.{dates}")
    print_table(("order", "part", "quantity", "open", "release", "due", "priority"), rows, left=2)


def _brief(value: object, most: int = 12) -> str:
    if isinstance(value, dict):
        value = [f"{key} ({_brief(item)})" for key, item in value.items()]
    if not isinstance(value, list):
        return str(value)
    rest = f" and {counted(len(value) - most, 'other')}" if len(value) > most else ""
    return ", ".join(map(_brief, value[:most])) + rest
