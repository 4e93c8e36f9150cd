"""`shopfloor replay`."""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import cache
from typing import Any

from controller.errors import BadInput
from controller.live import stored
from controller.live.replay import resimulate
from shopfloor.cli import options
from shopfloor.cli.frame import Failed
from shopfloor.cli.output import counted, figure, say
from shopfloor.config import build, read_blueprint, read_config
from shopfloor.service.folders import relative_to, state_folder


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("config", metavar="CONFIG", help="its journal is only read, and its daemon may be running")
    add("--plant", metavar="FILE", help="replay under this plant or model, not the journal's own")
    add("--from", dest="start", type=options.time, default=0.0, metavar="T", help="a model time")
    add("--to", dest="end", type=options.time, default=math.inf, metavar="T", help="a model time")
    add("--mode", choices=("dry-run", "control"), help="whose journal (default: the config's)")


def run(args: Namespace) -> dict[str, Any]:
    config = read_config(args.config, mode=args.mode)
    other = build(read_blueprint(args.plant), args.plant) if args.plant else None
    own = cache(lambda blueprint: build(blueprint, relative_to(args.config, config.plant)))
    # Read at once: a reader that lingers keeps a running daemon's log file from being reused.
    with stored.reading(state_folder(relative_to(args.config, config.state), config.mode)) as view:
        kept = [stretch for stretch in stored.stretches(view) if stretch.steps]
    if not (chosen := list(_within(kept, args.start, args.end))):
        raise BadInput(f"{args.config}: there is nothing to replay; {_extent(kept)}")
    first, last = chosen[0].steps[0].time, chosen[-1].steps[-1].time
    result = {"from": max(first, args.start), "to": last, "commands": 0, "identical": True}
    for stretch in chosen:
        model = other or own(stretch.snapshot.blueprint)
        difference = resimulate(model, stretch, edited=other is not None)
        same = (it for it in stretch.steps if not difference or it.number < difference.step)
        result["commands"] += sum(len(it.commands) for it in same if it.time >= args.start)
        if difference:
            found = {"identical": False, "difference": asdict(difference)}
            raise Failed(f"the replay differs {difference}", result | found)
    return result


def _within(stretches: list[stored.Stretch], start: float, end: float) -> Iterator[stored.Stretch]:
    """A stretch can be cut short, but it has to begin at its snapshot."""
    for stretch in stretches:
        steps = [step for step in stretch.steps if step.time <= end]
        if steps and steps[-1].time >= start:
            yield replace(stretch, steps=steps)


def _extent(kept: list[stored.Stretch]) -> str:
    if not kept:
        return "the journal has no step yet"
    first, last = kept[0].steps[0].time, kept[-1].steps[-1].time
    return f"the journal has steps from time {first:g} to {last:g}, so keep --from and --to to that"


def show(result: dict[str, Any]) -> None:
    commands = counted(result["commands"], "identical command")
    end = f"to {figure(result['to'])}" if result["identical"] else "until it differed"
    say(f"Simulation mode gave {commands}, from time {figure(result['from'])} {end}.")
