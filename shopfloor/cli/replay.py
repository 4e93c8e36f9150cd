"""`shopfloor replay`: check that simulation mode gives the commands in the journal."""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import cache
from typing import Any

from controller.errors import BadInput
from controller.journal import reading
from controller.live.replay import resimulate
from shopfloor.cli import cell_options, options
from shopfloor.cli.runner import Failed
from shopfloor.common.model_files import is_model_file
from shopfloor.common.text import counted, figure, say
from shopfloor.config.loading import build, read_model_source
from shopfloor.history.period import extent


def add_arguments(parser: ArgumentParser) -> None:
    """Describe the command, and add its arguments."""
    parser.description = (
        "Give the journal's inputs to the model in simulation mode, and check that the model gives"
        " the same commands. The command fails at the first difference. The controller may be"
        " running."
    )
    cell_options.add_journal(parser)
    cell_options.add_period(parser)
    text = "the plant file or block model to replay with (default: the one in the journal)"
    parser.add_argument("--plant", metavar="FILE", help=text)


def run(args: Namespace) -> dict[str, Any]:
    """Replay the period, and return how many commands were identical."""
    cell = cell_options.locate_journal(args)
    if args.plant and not is_model_file(args.plant):
        options.require_plant_file(args.plant)
    other = build(read_model_source(args.plant), args.plant) if args.plant else None
    build_stored = cache(cell.build)
    # Read everything first. While a reader is open, a running daemon cannot reuse its log file.
    with reading.reading(cell.folder) as view:
        kept = [segment for segment in reading.read_segments(view) if segment.steps]
        whole = extent(view)
    start, end = whole.time(args.start, 0.0), whole.time(args.end, math.inf)
    if not (chosen := list(_within(kept, start, end))):
        raise BadInput(f"{cell.folder}: There is nothing to replay. {_extent(kept)}")
    first, last = chosen[0].steps[0].time, chosen[-1].steps[-1].time
    result = {"from": max(first, start), "to": last, "commands": 0, "identical": True}
    for segment in chosen:
        model = other or build_stored(segment.snapshot.model_source)
        difference = resimulate(model, segment, edited=other is not None)
        same = (step for step in segment.steps if not difference or step.number < difference.step)
        result["commands"] += sum(len(step.commands) for step in same if step.time >= start)
        if difference:
            found = {"identical": False, "difference": asdict(difference)}
            raise Failed(f"The replay differs {difference}.", result | found)
    return result


def _within(
    segments: list[reading.JournalSegment], start: float, end: float
) -> Iterator[reading.JournalSegment]:
    """Yield the segments in the period. A segment can end early, but must start at its snapshot."""
    for segment in segments:
        steps = [step for step in segment.steps if step.time <= end]
        if steps and steps[-1].time >= start:
            yield replace(segment, steps=steps)


def _extent(kept: list[reading.JournalSegment]) -> str:
    if not kept:
        return "The journal has no step yet."
    first, last = kept[0].steps[0].time, kept[-1].steps[-1].time
    return f"The journal has steps from time {first:g} to {last:g}. Choose a period in that range."


def show(result: dict[str, Any]) -> None:
    """Print how many commands were identical, and in which period."""
    commands = counted(result["commands"], "identical command")
    end = f"to {figure(result['to'])}" if result["identical"] else "until the first difference"
    say(f"Simulation mode gave {commands}, from time {figure(result['from'])} {end}.")
