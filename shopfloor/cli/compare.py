"""`shopfloor compare`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from controller.errors import BadInput
from shopfloor.cli import options
from shopfloor.cli.output import print_table
from shopfloor.common.text import NO_VALUE, counted, figure, plain, say
from shopfloor.studies.simulation.intervals import Estimate
from shopfloor.studies.simulation.replications import Experiment, Measures

if TYPE_CHECKING:
    from models.plant.schema import Plant


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("files", metavar="PLANT", nargs="+", help="the others are compared with the first")
    add(
        "--set",
        metavar="KEY=VALUE",
        nargs="+",
        action="append",
        default=[],
        help="the first plant with these changes, as control.dispatch=spt; may be repeated",
    )
    options.add_orders(parser)
    options.add_until(parser, "when the orders are made")
    options.add_warmup(parser)
    options.add_replications(parser, 10)
    options.add_seed(parser)


def run(args: Namespace) -> Measures:
    from shopfloor.studies.simulation.comparison import compare

    experiment = Experiment(args.until, args.warmup, args.replications, args.seed)
    variants = {
        name: (plant, options.read_timed_orders(args, plant))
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
    if len(plants) < 2:
        raise BadInput("there is nothing to compare; name another plant, or give --set KEY=VALUE")
    for name, plant in plants.items():
        if plant.time_unit != (unit := plants[first].time_unit):
            raise BadInput(f"{name}: time_unit: {first} counts in {unit!r}; give both one unit")
    return plants


def show(result: Measures) -> None:
    settings, (base, *others) = result["settings"], result["variants"]
    say(
        f"{counted(settings['replications'], 'replication')} of each, on the same random numbers."
        f" Times are in {settings['time_unit']}."
        "\n± gives the 95% interval; * marks a difference whose interval leaves out 0."
    )
    for other in others:
        say(f"\n{plain(other['name'])}, against {plain(base['name'])}:")
        rows = [
            (
                name,
                *(figure(it["measures"][name]["mean"]) for it in (base, other)),
                shown_difference(other["difference"][name]),
            )
            for name in other["difference"]
            if not name.startswith("by_")
            and any(it["measures"][name]["mean"] is not None for it in (base, other))
        ]
        print_table(("measure", "base", "variant", "difference"), rows)


def shown_difference(estimate: Estimate) -> str:
    mean, ci95 = estimate["mean"], estimate["ci95"]
    if mean is None:
        return f"{NO_VALUE}  "
    clear = ci95 is not None and abs(mean) > ci95
    return f"{'+' * (mean > 0)}{figure(mean, ci95)} {'*' if clear else ' '}"
