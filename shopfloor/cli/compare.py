"""`shopfloor compare`: simulate variants of a plant with the same random numbers."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from typing import TYPE_CHECKING

from controller.errors import BadInput
from models.plant.lateness import MEASURES as LATENESS
from shopfloor.cli import options
from shopfloor.cli.output import DIFFERENCE_NOTE, format_difference, print_table
from shopfloor.common.text import counted, plain, say
from shopfloor.common.units import measure_units
from shopfloor.studies.simulation.replications import Experiment, Measures

if TYPE_CHECKING:
    from models.plant.schema import Plant


def add_arguments(parser: ArgumentParser) -> None:
    """Describe the command, and add its arguments."""
    parser.description = (
        "Simulate several plant files, or one plant with different settings, with the same random"
        " numbers. For each measure, print how each variant differs from the first plant."
    )
    add = parser.add_argument
    add("files", metavar="PLANT", nargs="+", help="the plant files; the first is the base")
    add(
        "--set",
        metavar="KEY=VALUE",
        nargs="+",
        action="append",
        default=[],
        help="add a variant: the first plant with these changes, such as control.dispatch=spt;"
        " repeat the option for more variants",
    )
    options.add_orders(parser)
    options.add_start(parser)
    options.add_until(parser, "when all orders are done")
    options.add_warmup(parser)
    options.add_replications(parser, 10)
    options.add_seed(parser)


def run(args: Namespace) -> Measures:
    """Simulate each variant, and return its measures and its differences from the base."""
    from shopfloor.studies.simulation.comparison import compare, dated_variant

    experiment = Experiment(args.until, args.warmup, args.replications, args.seed)
    variants = {
        name: dated_variant(plant, options.read_orders(args, plant), args.start)
        for name, plant in _plants(args).items()
    }
    return compare(variants, experiment)


def _plants(args: Namespace) -> dict[str, Plant]:
    from models.files.documents import refuse
    from models.plant.changes import unused_additions
    from models.plant.reader import parse_plant, plant_text

    first = args.files[0]
    plants = {path: options.read_plant(path) for path in args.files}
    for changes in args.set:
        name = " ".join(changes)
        plants[name] = parse_plant(plant_text(first, changes), f"{first} {name}", trusted=True)
        refuse(name, unused_additions(plants[first], plants[name]))
        if args.start and plants[name].start != plants[first].start:
            raise BadInput(f"{name}: --start replaces the key start. Remove --start.")
    if len(plants) < 2:
        raise BadInput("There is nothing to compare. Name another plant, or give --set KEY=VALUE.")
    for name, plant in plants.items():
        if plant.time_unit != (unit := plants[first].time_unit):
            raise BadInput(
                f"{name}: time_unit: {first} uses {unit!r}. Give both plants the same unit."
            )
    return plants


def show(result: Measures) -> None:
    """Print a table of differences for each variant."""
    settings, (base, *others) = result["settings"], result["variants"]
    say(
        f"Each variant had {counted(settings['replications'], 'replication')}, with the same"
        f" random numbers.\n{DIFFERENCE_NOTE}"
    )
    for other in others:
        say(f"\n{plain(other['name'])}, compared with {plain(base['name'])}:")
        found = base["measures"], other["measures"], other["difference"]
        names = [name for name in other["difference"] if not name.startswith("by_")]
        rows = _rows(names, *found, settings["time_unit"])
        for part in parts if len(parts := other["difference"]["by_part"]) > 1 else ():
            ours, theirs, difference = (each["by_part"][part] for each in found)
            of_part = _rows(LATENESS, ours, theirs, difference, settings["time_unit"])
            rows += [(f"{part}: {name}", *cells) for name, *cells in of_part]
        print_table(("measure", "base", "variant", "difference"), rows)


def _rows(
    names: Iterable[str], base: Measures, other: Measures, difference: Measures, time_unit: str
) -> list[tuple[str, ...]]:
    """Return a row for each of these measures that has a value."""
    rows = []
    pairs = {name: [base[name]["mean"], other[name]["mean"]] for name in names}
    for name, unit in measure_units(pairs, time_unit).items():
        if (means := pairs[name]) != [None, None]:
            change = format_difference(difference[name], unit)
            rows.append((unit.heading(name), *map(unit.figure, means), change))
    return rows
