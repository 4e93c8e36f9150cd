"""`shopfloor compare`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from controller.errors import BadInput
from shopfloor.cli import options
from shopfloor.cli.output import NO_VALUE, counted, figure, plain, print_table, say
from shopfloor.intervals import Estimate
from shopfloor.replications import Experiment, Measures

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
        help="a variant of the first plant with these changes, as control.dispatch=spt; repeatable",
    )
    options.add_orders(parser)
    add("--until", type=options.time, metavar="T", help="default: when the orders are made")
    add("--warmup", type=options.time, default=0.0, metavar="T", help="measure from this time on")
    add("--replications", type=options.whole(1), default=10, metavar="N", help="default: 10")
    add(
        "--seed", type=options.whole(0), default=0, metavar="N", help="the same gives the same runs"
    )


def run(args: Namespace) -> Measures:
    from shopfloor.comparison import compare
    from shopfloor.plants import timed_orders

    experiment = Experiment(args.until, args.warmup, args.replications, args.seed)
    variants = {
        name: (plant, timed_orders(options.read_orders(args, plant), plant))
        for name, plant in _plants(args).items()
    }
    return compare(variants, experiment)


def _plants(args: Namespace) -> dict[str, Plant]:
    from models.plant.reader import load_plant, parse_plant, plant_text

    first = args.files[0]
    plants = {path: load_plant(path) for path in args.files}
    for changes in args.set:
        name = " ".join(changes)
        plants[name] = parse_plant(plant_text(first, changes), f"{first} {name}", trusted=True)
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
