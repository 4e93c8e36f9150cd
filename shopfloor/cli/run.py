"""`shopfloor run`: runs a cell in the mode that its config gives."""

import asyncio
from argparse import ArgumentParser, Namespace
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, get_args

from controller.errors import BadInput, Endless
from models.files.warning import warn
from models.plant.checks.calendars import speed_warnings
from models.plant.orders import Order, earliest_date
from shopfloor.cli import options, serving, simulate
from shopfloor.cli.options import is_config
from shopfloor.cli.runner import Failed
from shopfloor.cli.services import configured_services
from shopfloor.common.model_files import is_model_file
from shopfloor.common.text import counted, figure, plain, say
from shopfloor.config.loading import LoadedConfig, load_config
from shopfloor.config.paths import Mode
from shopfloor.daemon.devices.dry_run import temporary_config
from shopfloor.daemon.logs import logging_to_stderr
from shopfloor.daemon.main import run_daemon
from shopfloor.daemon.order_file import read_order_file

Result = dict[str, Any]


def add_arguments(parser: ArgumentParser) -> None:
    """Add the command's arguments to the parser."""
    parser.description = (
        "Run a cell in the mode that its config gives. A simulation prints its measures and ends. A"
        " dry run sends the commands to emulated PLCs. Control mode sends them to the real PLCs, so"
        " machines move. By default, a dry run or control run continues until Ctrl-C or SIGTERM."
    )
    add = parser.add_argument
    add(
        "file",
        metavar="CONFIG|PLANT|MODEL.py",
        help="the config to run; a plant or a model without a config makes a dry run",
    )
    options.add_orders(parser)
    add("--mode", choices=get_args(Mode), help="use this mode instead of the config's mode")
    add("--until-done", action="store_true", help="stop when no order is open")
    serving.add_speed(parser, "the config's `speed`")
    serving.add_log_level(parser)


def run(args: Namespace) -> Result:
    """Run the cell until it stops, and return its summary."""
    with _config(args) as path:
        loaded = load_config(path, mode=args.mode, speed=args.speed)
        if args.speed and loaded.config.mode == "control":
            raise BadInput(
                "--speed: Control mode runs in real time. Remove --speed, or make a dry run."
            )
        if args.orders and loaded.plant is None:
            raise BadInput(f"{args.file}: A block model takes no orders. Remove --orders.")
        kept = loaded.config.orders.order_format()
        if loaded.config.mode == "simulation":
            return _simulate(loaded, options.read_orders(args, loaded.plant, kept), args.json)
        serve = partial(run_daemon, loaded, configured_services(loaded), until_done=args.until_done)
        if args.orders is not None:
            state = loaded.folder if loaded.config.mode == "control" else None
            form = options.order_format(args, kept)
            file = read_order_file(args.orders, form, loaded.plant, state)
            if loaded.plant and loaded.config.mode == "dry-run" and earliest_date(file.orders):
                for warning in speed_warnings(loaded.plant, loaded.config.speed):
                    warn(warning)
            serve = partial(serve, file.orders, on_taken=file.note_taken)
        with logging_to_stderr(args.log_level):
            result = asyncio.run(serve())
    return fail_on_violations(result) if args.until_done else result


def _config(args: Namespace) -> AbstractContextManager[Path]:
    if not is_model_file(args.file) and is_config(args.file):
        return nullcontext(Path(args.file))
    if args.mode == "control":
        raise BadInput(
            f"{args.file}: Control mode needs a config, which names this file and its devices."
            " Run `shopfloor init` to get an example of a config."
        )
    return temporary_config(Path(args.file))


def _simulate(loaded: LoadedConfig, orders: list[Order], as_json: bool) -> Result:
    from shopfloor.studies.simulation.block_models import simulate_blocks
    from shopfloor.studies.simulation.plants import dated_plant, study_plant
    from shopfloor.studies.simulation.replications import Experiment

    try:
        if loaded.plant:
            result, by_order = study_plant(dated_plant(loaded.plant, orders), orders, Experiment())
            return result if as_json else result | {simulate.WORST_ORDERS: by_order.worst()}
        return simulate_blocks(loaded.model, Experiment(None, 0.0, 1, 0))
    except Endless as error:
        raise BadInput(
            f"{str(error).removesuffix('.')}. `shopfloor simulate` has that option."
        ) from None


def fail_on_violations(result: Result) -> Result:
    """Return the result, or fail the command if the emulator counted violations."""
    if violations := result.get("violations"):
        raise Failed(
            f"The emulator counted {counted(violations, 'violation')}. The log has the details.",
            result,
        )
    return result


def show(result: Result) -> None:
    """Print the summary as one line."""
    if "settings" in result:
        simulate.show(result)
        return
    facts = [f"{result['completed']:,} completed"]
    if result["makespan"]:
        facts.append(f"makespan {figure(result['makespan'])} {result['time_unit']}")
    if "violations" in result:
        facts.append(counted(result["violations"], "violation"))
    say(f"{plain(result['name'])} ({result['mode']}): {', '.join(facts)}.")
