"""`shopfloor check`."""

import sys
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from controller.errors import BadInput
from models.files.warning import warn, warnings_to
from shopfloor.cli import options
from shopfloor.cli.output import print_table
from shopfloor.common.model_files import is_model_file, load_model
from shopfloor.common.text import counted, figure, plain, say

if TYPE_CHECKING:
    from models.plant.schema import Plant

Result = dict[str, Any]


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="PLANT|CONFIG|MODEL.py", help="the file to check")
    options.add_orders(parser)


def run(args: Namespace) -> Result:
    warnings: list[str] = []
    with warnings_to(warnings.append):
        return {"ok": True, "file": args.file, **_check(args), "warnings": warnings}


def _check(args: Namespace) -> Result:
    if is_model_file(args.file):
        return {"kind": "model", **_check_model(args.file), **_check_orders(args, None)}
    if not options.is_config(args.file):
        return {"kind": "plant", **_check_plant(args)}
    from shopfloor.config.loading import load_config, summary

    setup = load_config(args.file)
    live = setup.config.mode != "simulation"
    return {"kind": "config", **summary(setup), **_check_orders(args, setup.plant, live=live)}


def _check_orders(args: Namespace, plant: "Plant | None", *, live: bool = False) -> Result:
    from models.files.limits import LIVE_JOBS
    from models.plant.needs import jobs_per_unit

    if args.orders is None:
        return {}
    if plant is None:
        raise BadInput(f"{args.file}: a block model takes no orders; drop --orders")
    orders, jobs_a_unit = options.read_orders(args, plant), jobs_per_unit(plant)
    if (jobs := sum(jobs_a_unit[it.part] * it.quantity for it in orders)) > LIVE_JOBS:
        problem = (
            f"{args.orders}: these orders come to {jobs:,} jobs, and a dry run or control run takes"
            f" {LIVE_JOBS:,}; split them, and send the rest once the first are done"
        )
        if live:
            raise BadInput(problem)
        warn(problem)
    return {"orders": len(orders)}


def _check_model(path: str) -> Result:
    model = load_model(path)
    return {
        "name": model.name,
        "time_unit": model.time_unit,
        "resources": model.resources,
        "devices": model.devices,
    }


def _check_plant(args: Namespace) -> Result:
    from models.analysis.rates import station_loads
    from models.build import build_model
    from models.plant.reader import load_plant

    plant = load_plant(args.file)
    model = build_model(plant)
    loads = station_loads(plant)
    for name, load in loads.items():
        if load >= 1 - 1e-9:
            warn(
                f"{args.file}: stations.{name}: the demand needs {load:.0%} of its capacity, so it"
                " cannot keep up; add a machine, shorten its steps or lower the demand"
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
        **_check_orders(args, plant),
    }


def show(result: Result) -> None:
    say(f"{plain(result['file'])} is a valid {result['kind']}.")
    hidden = {"ok", "file", "kind", "warnings", "without_device"}
    if result["kind"] == "plant":
        hidden |= {"stations", "devices"}
    for key, value in result.items():
        if key not in hidden and value:
            say(f"  {key}: {plain(_brief(value))}")
    if lacking := result.get("without_device"):
        say(f"Control mode also needs a [devices.NAME] table for: {plain(_brief(lacking))}.")
    if result["kind"] == "plant":
        say()
        rows = [(n, it["machines"], figure(it["load"])) for n, it in result["stations"].items()]
        columns = 3 if any(it["load"] for it in result["stations"].values()) else 2
        print_table(("station", "machines", "load")[:columns], (row[:columns] for row in rows))
    for warning in result["warnings"]:
        say(f"warning: {warning}", file=sys.stderr)


def _brief(value: object, most: int = 12) -> str:
    if isinstance(value, dict):
        value = [f"{key} ({_brief(item)})" for key, item in value.items()]
    if not isinstance(value, list):
        return str(value)
    rest = f" and {counted(len(value) - most, 'other')}" if len(value) > most else ""
    return ", ".join(map(_brief, value[:most])) + rest
