"""`shopfloor emulate`."""

import asyncio
from argparse import ArgumentParser, Namespace
from typing import Any

from shopfloor.cli import serving
from shopfloor.common.text import counted, plain, say
from shopfloor.config.loading import load_config
from shopfloor.daemon.emulator_alone import emulate
from shopfloor.daemon.logs import logging_to_stderr


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments of `emulate`."""
    parser.description = (
        "Emulate the PLCs of a config without a controller, so that a controller or another client"
        " can connect to them. When you press Ctrl-C, the command prints the numbers of tasks"
        " and of violations."
    )
    add = parser.add_argument
    add(
        "config",
        metavar="CONFIG",
        help="the config whose devices the emulator serves, each at its port",
    )
    serving.add_speed(parser, "the config's")
    add("--host", metavar="ADDRESS", help="listen on this address, and not on loopback")
    add("--record", metavar="FILE", help="write each task to a new file, as a line of JSON")
    add(
        "--partly-made",
        action="store_true",
        help="let a job start at any step, as the jobs of orders with start_step do",
    )
    serving.add_log_level(parser)


def run(args: Namespace) -> dict[str, Any]:
    """Serve the config's devices until a signal arrives."""
    loaded = load_config(args.config, mode="dry-run", speed=args.speed)
    with logging_to_stderr(args.log_level):
        cell = loaded.model, loaded.device_plan, loaded.config.faults, loaded.config.speed
        return asyncio.run(emulate(*cell, args.host, args.record, args.partly_made))


def show(result: dict[str, Any]) -> None:
    """Print the result as text."""
    say(f"{counted(result['tasks'], 'task')}, {counted(result['violations'], 'violation')}.")
    for cause in result["causes"]:
        say(f"  {plain(cause)}")
