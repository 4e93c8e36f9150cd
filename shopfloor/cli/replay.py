"""`shopfloor replay`."""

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
    cell_options.add_journal(parser)
    cell_options.add_period(parser)
    text = "replay under this plant or model, not the journal's own"
    parser.add_argument("--plant", metavar="FILE", help=text)


def run(args: Namespace) -> dict[str, Any]:
    cell = cell_options.locate_journal(args)
    if args.plant and not is_model_file(args.plant):
        options.require_plant_file(args.plant)
    other = build(read_model_source(args.plant), args.plant) if args.plant else None
    own = cache(cell.build)
    # Read at once: a reader that lingers keeps a running daemon's log file from being reused.
    with reading.reading(cell.folder) as view:
        kept = [stretch for stretch in reading.read_segments(view) if stretch.steps]
        whole = extent(view)
    start, end = whole.time(args.start, 0.0), whole.time(args.end, math.inf)
    if not (chosen := list(_within(kept, start, end))):
        raise BadInput(f"{cell.folder}: there is nothing to replay; {_extent(kept)}")
    first, last = chosen[0].steps[0].time, chosen[-1].steps[-1].time
    result = {"from": max(first, start), "to": last, "commands": 0, "identical": True}
    for stretch in chosen:
        model = other or own(stretch.snapshot.model_source)
        difference = resimulate(model, stretch, edited=other is not None)
        same = (it for it in stretch.steps if not difference or it.number < difference.step)
        result["commands"] += sum(len(it.commands) for it in same if it.time >= start)
        if difference:
            found = {"identical": False, "difference": asdict(difference)}
            raise Failed(f"the replay differs {difference}", result | found)
    return result


def _within(
    stretches: list[reading.JournalSegment], start: float, end: float
) -> Iterator[reading.JournalSegment]:
    """A stretch can be cut short, but it has to begin at its snapshot."""
    for stretch in stretches:
        steps = [step for step in stretch.steps if step.time <= end]
        if steps and steps[-1].time >= start:
            yield replace(stretch, steps=steps)


def _extent(kept: list[reading.JournalSegment]) -> str:
    if not kept:
        return "the journal has no step yet"
    first, last = kept[0].steps[0].time, kept[-1].steps[-1].time
    return f"the journal has steps from time {first:g} to {last:g}, so keep --from and --to to that"


def show(result: dict[str, Any]) -> None:
    commands = counted(result["commands"], "identical command")
    end = f"to {figure(result['to'])}" if result["identical"] else "until it differed"
    say(f"Simulation mode gave {commands}, from time {figure(result['from'])} {end}.")
