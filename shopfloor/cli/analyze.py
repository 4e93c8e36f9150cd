"""The `shopfloor analyze` command, which runs the fluid, queueing or Petri tool on a plant.

The tools load NumPy and SciPy, so each tool is imported only when it is used.
"""

from __future__ import annotations

import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from controller.errors import BadInput
from shopfloor.cli import analysis_output, options
from shopfloor.cli.runner import Failed
from shopfloor.common.units import rate_unit

if TYPE_CHECKING:
    from models.plant.schema import Plant

Result = dict[str, Any]
show = analysis_output.show

_OPTIONS = {
    "fluid": (
        "until",
        "start",
        "orders",
        "scale_demand",
        "redraw",
        "fit",
        "seed",
        "plot",
        "circuit",
    ),
    "queueing": (),
    "petri": ("orders", "start", "jobs", "max_markings", "pnml", "dot"),
}
_MEAN = "mean"


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's description and the options of each tool."""
    parser.description = (
        "Analyze a plant by calculation, with a fluid model, a queueing network or a Petri net."
        " Each tool lists the keys that it ignores, and refuses a plant that it cannot model."
        " The exit code is 1 if the queueing tool finds an overload, or the Petri tool a deadlock."
    )
    add = parser.add_argument
    add("file", metavar="PLANT", help="the plant file to analyze")
    add(
        "--tool",
        required=True,
        choices=_OPTIONS,
        help=(
            "the method: fluid gives WIP and flow over time, queueing estimates the steady state,"
            " and petri searches for deadlock"
        ),
    )
    options.add_orders(parser)
    options.add_start(parser.add_argument_group("for --tool fluid or petri"))
    add = parser.add_argument_group("for --tool fluid").add_argument
    add(
        "--until",
        type=options.positive_time,
        metavar="T",
        help="the time at which the model stops, in the plant's time unit (required)",
    )
    add(
        "--scale-demand",
        type=_factors,
        metavar="T:X,...",
        help=(
            "multiply the plant's demand by X from each time T on, as in 20:1.5,40:1 (default:"
            " the plant's demand)"
        ),
    )
    add(
        "--redraw",
        type=lambda text: text if text == _MEAN else options.positive_time(text),
        metavar="T|mean",
        help=(
            "draw a new random time for each step every T time units; with `mean`, the interval"
            " is the step's mean time (default: use the mean times)"
        ),
    )
    add(
        "--fit",
        type=_fit,
        metavar="KIND:CV",
        help=(
            "redraw the times from a uniform or gamma distribution whose processing rate has the"
            " coefficient of variation CV (0 to 2), as in gamma:0.25 (default: the plant's"
            " distributions)"
        ),
    )
    add(
        "--seed",
        type=options.whole_number(0),
        metavar="N",
        help="the random seed for the redrawn times (default: 0)",
    )
    add(
        "--plot",
        type=options.image_path,
        metavar="FILE",
        help="plot WIP and flow over time into this PNG, SVG or PDF file",
    )
    add(
        "--circuit",
        type=options.image_path,
        metavar="FILE",
        help="draw the model as a circuit diagram into this PNG, SVG or PDF file",
    )
    add = parser.add_argument_group("for --tool petri").add_argument
    add(
        "--jobs",
        type=options.whole_number(1),
        metavar="N",
        help=(
            "the number of one-unit orders to check, in any mix of products (default: 1, 2, ..."
            " up to one more than the stations can hold)"
        ),
    )
    add(
        "--max-markings",
        type=options.whole_number(1),
        metavar="N",
        help=(
            "the number of markings (states of the net) after which a search stops (default:"
            " 500,000)"
        ),
    )
    add("--pnml", metavar="FILE", help="write the net to this PNML file, for other Petri net tools")
    add("--dot", metavar="FILE", help="write the net to this DOT file, for Graphviz")


def _factors(text: str) -> list[tuple[float, float]]:
    pairs = [item.split(":") for item in text.split(",")]
    if any(len(pair) != 2 for pair in pairs):
        raise ArgumentTypeError(
            f"{text!r} is not a list of times and factors. Write, for example, 20:1.5,40:1."
        )
    factors = [
        (options.non_negative_number(time), options.non_negative_number(factor))
        for time, factor in pairs
    ]
    if len(dict(factors)) < len(factors) or any(factor > 1e6 for _, factor in factors):
        raise ArgumentTypeError(
            f"{text!r} repeats a time, or has a factor above 1e6. Give each time one factor, up to"
            " 1e6."
        )
    return factors


def _fit(text: str) -> tuple[str, float]:
    kind, colon, cv = text.partition(":")
    if not colon:
        raise ArgumentTypeError(
            f"{text!r} has no coefficient of variation. Write uniform:CV or gamma:CV."
        )
    return kind, options.non_negative_number(cv)


def run(args: Namespace) -> Result:
    """Run the chosen tool. Raise `Failed` with the result if it finds a deadlock or an overload."""
    from models.analysis.refusal import UnsupportedPlant

    _check_options(args)
    plant = options.read_plant(args.file)
    try:
        result = {"fluid": _fluid, "queueing": _queueing, "petri": _petri}[args.tool](args, plant)
    except UnsupportedPlant as error:
        lines = (f"{args.file}: {line}" for line in str(error).split("\n"))
        raise BadInput("\n".join(lines)) from None
    settings = {"name": plant.name, "time_unit": plant.time_unit, "until": args.until}
    result = {"tool": args.tool, **result, "settings": settings}
    if failure := analysis_output.failure(result):
        raise Failed(f"{args.file}: {failure}", result)
    return result


def _check_options(args: Namespace) -> None:
    # Every tool accepts --until, so that one script can run them all with the same options.
    for tool, names in _OPTIONS.items():
        for name in set(names) - {"until", *_OPTIONS[args.tool]}:
            if getattr(args, name) is not None:
                flag = name.replace("_", "-")
                raise BadInput(
                    f"--{flag} is for --tool {tool}. Remove the option, or choose that tool."
                )
    if args.jobs and args.orders:
        raise BadInput("--jobs and --orders both say what the plant makes. Remove one of the two.")
    if (args.jobs or 0) > 1_000_000:
        raise BadInput("--jobs: The number is too large for a search. Give at most 1,000,000.")
    for one, other in ((args.plot, args.circuit), (args.pnml, args.dot)):
        if one and other and os.path.realpath(one) == os.path.realpath(other):
            raise BadInput(f"{other}: This command already uses that file. Name another file.")
    for path, endings in ((args.pnml, (".pnml",)), (args.dot, (".dot", ".gv"))):
        if path and os.path.isfile(path) and not path.lower().endswith(endings):
            raise BadInput(
                f"{path}: The file exists and is not a {endings[0]} file, so it was not"
                " overwritten. Name another file."
            )


@contextmanager
def _writing(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise BadInput(
            f"{path}: The file cannot be written ({error.strerror}). Name a file in a folder that"
            " exists."
        ) from None


def _fluid(args: Namespace, plant: Plant) -> Result:
    from models.analysis.fluid.formulas import fit
    from models.analysis.fluid.solver import Redraw
    from models.analysis.fluid.tool import analyze
    from shopfloor.common.extras import require_design
    from shopfloor.studies.simulation.plants import dated_plant, timed_orders

    if args.until is None:
        raise BadInput(f"The fluid model needs an end time. Give --until, in {plant.time_unit}.")
    if args.plot or args.circuit:
        require_design("Drawing a picture", "matplotlib")
    redraw = None
    if args.fit:
        fit(args.fit[0], 1, args.fit[1])  # refuses a bad --fit even if no step would use it
    if args.redraw or args.fit:
        redraw = Redraw(None if args.redraw == _MEAN else args.redraw, args.fit, [args.seed or 0])
    plant = dated_plant(plant, listed := options.read_orders(args, plant), args.start)
    orders, factors = timed_orders(listed, plant), args.scale_demand or ()
    result = analyze(plant, args.until, orders=orders, factors=factors, redraw=redraw)
    if args.plot or args.circuit:
        _draw(args, plant, result)
    return result


def _draw(args: Namespace, plant: Plant, result: Result) -> None:
    from models.analysis.fluid import plots
    from models.analysis.fluid.tool import nodes_of

    if args.plot:
        flows = (max(node["over_time"]["throughput"]) for node in nodes_of(result).values())
        figure = plots.over_time(
            result, plant.name, plant.time_unit, rate_unit(flows, plant.time_unit)
        )
        with _writing(args.plot):
            figure.savefig(args.plot, dpi=130)
    if args.circuit:
        with _writing(args.circuit):
            plots.circuit(plant).savefig(args.circuit, dpi=130)


def _queueing(args: Namespace, plant: Plant) -> Result:
    from models.analysis.queueing.tool import analyze

    return analyze(plant)


def _petri(args: Namespace, plant: Plant) -> Result:
    from models.analysis.petri import export
    from models.analysis.petri.tool import MAX_MARKINGS, analyze
    from shopfloor.studies.simulation.comparison import dated_variant

    # The net has no dates, but the simulation that reproduces a deadlock needs them.
    dated, orders = dated_variant(plant, options.read_orders(args, plant), args.start)
    result, net = analyze(
        dated, jobs=args.jobs, orders=orders, limit=args.max_markings or MAX_MARKINGS
    )
    if not plant.start:  # the list names only keys of the file
        result["ignored"] = [each for each in result["ignored"] if each["key"] != "start"]
    for path, text in ((args.pnml, export.pnml), (args.dot, export.dot)):
        if path:
            with _writing(path):
                Path(path).write_text(text(net), encoding="utf-8")
    return result
