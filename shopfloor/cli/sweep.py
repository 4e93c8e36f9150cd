"""`shopfloor sweep`: simulate many settings of a plant, and write a CSV row for each."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from controller.errors import BadInput
from shopfloor.cli import design_options, options
from shopfloor.cli.output import INTERVAL_NOTE, print_table
from shopfloor.cli.runner import Failed
from shopfloor.common.text import NO_VALUE, counted, plain, say
from shopfloor.common.units import measure_units
from shopfloor.studies.simulation.replications import Experiment

if TYPE_CHECKING:
    from models.plant.schema import Plant
    from shopfloor.studies.design.progress import Progress
    from shopfloor.studies.design.sweep import Sweep

Result = dict[str, Any]

_REASONS_SHOWN = 3  # of each cause


def add_arguments(parser: ArgumentParser) -> None:
    """Describe the command, and add its arguments."""
    parser.description = (
        "Simulate many settings of a plant with the same random numbers, and write a CSV row with"
        " the measures of each. One setting is called a point. The command ends with the best"
        " points. If a sweep is interrupted, the same command continues it. The command needs the"
        " design extra."
    )
    add = parser.add_argument
    add("file", metavar="PLANT", help="a plant file; without --orders, it needs a [demand] section")
    add_source = parser.add_mutually_exclusive_group(required=True).add_argument
    add_source(
        "--vary",
        action="append",
        metavar="KEY=VALUES",
        help="a key of the plant file and its values, such as control.cards.gear=1..8 or"
        " control.dispatch=fifo,spt; repeat the option for more keys",
    )
    text = "a CSV or xlsx file with one column for each key and one row for each point"
    add_source("--points", action=options.StoreOnce, metavar="FILE", help=text)
    text = (
        "how the points are chosen: every combination (grid), one from each combination of ranges"
        " (factorial), a Sobol sequence (sobol) or a Latin hypercube (lhs) (default: grid)"
    )
    add("--design", choices=("grid", "factorial", "sobol", "lhs"), help=text)
    text = "the number of points, for any design except grid"
    add("--size", type=options.whole_number(1), metavar="N", help=text)
    text = "the CSV file to write; an unfinished file of the same sweep is continued"
    options.add_output(parser, "FILE", text, required=True)
    text = (
        "the measure that ranks the points, such as cycle_time or by_part.gear.fill_rate (default:"
        " weighted_tardiness or makespan for orders, delay for customers who wait, else throughput)"
    )
    add("--best", metavar="MEASURE", help=text)
    options.add_orders(parser, "the orders to make at each point")
    options.add_start(parser)
    options.add_until(parser, "when all orders are done; required without --orders")
    options.add_warmup(parser)
    options.add_replications(parser, 1)
    design_options.add_arguments(parser)


def run(args: Namespace) -> Result:
    """Simulate the points that the output file does not have yet, and return a summary."""
    design_options.require_libraries(args)
    from shopfloor.studies.design.progress import Progress
    from shopfloor.studies.design.sweep_table import open_results
    from shopfloor.studies.parallel.starting import start_workers
    from shopfloor.studies.simulation.compiled import choose_engine

    progress = Progress()
    sweep = _screened(args, progress)
    unsupported = [*["--orders"] * bool(sweep.orders), *sweep.unsupported]
    engine = choose_engine(args.engine, unsupported, progress.tell)
    with open_results(args.output, sweep.columns(), sweep.fingerprint(engine)) as results:
        if kept := len(results.statuses):
            progress.tell(f"{args.output} has {kept:,} of {len(sweep.points):,} points already.")
        try:
            with start_workers(engine, args.workers, args.scheduler) as workers:
                sweep.run(workers, results, progress)
        except KeyboardInterrupt:
            progress.tell(f"{args.output} keeps its rows. Run the same command to continue.")
            raise
        best = sweep.best(results, args.best)
    result = {
        "file": args.output,
        "rows": len(results.statuses),
        "resumed": kept,
        "cannot_keep_up": Counter(results.statuses.values())["cannot keep up"],
        "dropped": sweep.dropped,
        "reasons": sweep.reasons,
        "best": best,
        "settings": {
            "name": sweep.variants.plant.name,
            "time_unit": sweep.variants.plant.time_unit,
            **asdict(sweep.experiment),
            "engine": engine,
        },
    }
    if not results.statuses:
        raise Failed("The simulation failed for every point. The result lists the reasons.", result)
    return result


def _screened(args: Namespace, progress: Progress) -> Sweep:
    from models.analysis.optimization.variants import Variants
    from shopfloor.studies.design.best_points import check_measure
    from shopfloor.studies.design.sweep import Sweep
    from shopfloor.studies.simulation.compiled import require_demand

    experiment = Experiment(args.until, args.warmup, args.replications, args.seed)
    variants = Variants(options.require_plant_file(args.file))
    if not (orders := options.read_orders(args, variants.plant)):
        require_demand(variants.plant, args.file)
        if args.until is None:
            raise BadInput("A sweep without --orders has no end. Give a time with --until.")
    keys, candidates, wanted = _design(args, variants.plant)
    if args.start and "start" in keys:
        raise BadInput("--start replaces the key start, which this sweep varies. Remove --start.")
    sweep = Sweep(variants, keys, experiment, orders, args.start)
    if args.best is not None:
        check_measure(args.best, sweep.measure_names())
    sweep.screen(progress.track("screening", candidates, wanted), wanted)
    if not sweep.points:
        source, reason = args.points or args.file, sweep.reasons[0]["reason"]
        raise BadInput(
            f"{source}: No point can be used. The reason for the first point is: {reason}"
        )
    if args.size and len(sweep.points) < wanted:
        progress.tell(
            f"The design has only {len(sweep.points):,} distinct points that can be used."
        )
    return sweep


def _design(args: Namespace, plant: Plant) -> tuple[list[str], Iterable[tuple[str, ...]], int]:
    from models.analysis.optimization.designs import candidates
    from models.analysis.optimization.factors import parse_factor
    from models.analysis.optimization.points import read_points

    design = args.design or "grid"
    if args.points is not None:
        if args.design or args.size:
            raise BadInput("--points already lists the points. Remove --design and --size.")
        keys, points = read_points(args.points, plant, args.decimal, args.encoding)
        return keys, points, len(points)
    if design == "grid" and args.size:
        raise BadInput("A grid contains every point. Remove --size, or choose --design sobol.")
    factors = {}
    for written in args.vary:
        key, equals, values = map(str.strip, written.partition("="))
        if not equals:
            raise BadInput(f"--vary {written}: The key has no values. Write {key or 'KEY'}=1..5.")
        if key in factors:
            raise BadInput(
                f"--vary {key}: The key is given twice. List all its values once, such as 1..5,8."
            )
        factors[key] = parse_factor(key, values)
    return list(factors), *candidates(design, list(factors.values()), args.size, args.seed)


def show(result: Result) -> None:
    """Print how many points the file has, why other points were dropped, and the best points."""
    settings = result["settings"]
    say(
        f"{plain(result['file'])} has {counted(result['rows'], 'point')}, with"
        f" {counted(settings['replications'], 'replication')} each on the {settings['engine']}"
        " engine."
    )
    if slow := result["cannot_keep_up"]:
        say(f"{slow:,} of the points cannot keep up with the demand. See the status column.")
    for cause, count in result["dropped"].items():
        say(f"\nDropped {counted(count, 'point')} ({cause}):")
        reasons = [entry for entry in result["reasons"] if entry["cause"] == cause]
        for entry in reasons[:_REASONS_SHOWN]:
            say(f"  point {entry['point']}: {plain(entry['reason'])}")
        if count > _REASONS_SHOWN:
            say(f"  and {count - _REASONS_SHOWN:,} more")
    if result["rows"]:
        _show_best(result["best"], settings)


def _show_best(best: Result, settings: Result) -> None:
    measure, points, leanest = plain(best["measure"]), best["points"], best["leanest"]
    if not points:
        say(f"\nNo point has a value of {measure}. Increase --until, or give another --best.")
        return
    end = "highest" if best["highest"] else "lowest"
    say(f"\nThe best points have the {end} {measure}. To rank by another measure, give --best.")
    if settings["replications"] > 1:
        say(INTERVAL_NOTE)
    else:
        say("If times are random, give --replications to see which differences are due to chance.")
    if leanest and leanest != points[0]:
        say(
            f"Of the points that are nearly as good as the best, point {leanest['point']} has the"
            " least inventory."
        )
        points = points if leanest in points else [*points, leanest]
    if any(each["measures"].get("makespan", {}).get("mean", 0) is None for each in points):
        say("Where there is no makespan, orders were still open at --until. Increase --until.")
    say()
    _print_points(points, settings["time_unit"])


def _print_points(points: list[Result], time_unit: str) -> None:
    columns = [("point", [point["point"] for point in points])]
    keys = points[0]["values"]
    columns += [(key, [point["values"].get(key) or NO_VALUE for point in points]) for key in keys]
    names = points[0]["measures"]
    means = {name: [point["measures"][name]["mean"] for point in points] for name in names}
    for name, unit in measure_units(means, time_unit).items():
        estimates = [point["measures"][name] for point in points]
        cells = [unit.figure(estimate["mean"], estimate["ci95"]) for estimate in estimates]
        columns.append((unit.heading(name), cells))
    if any(point["status"] != "ok" for point in points):
        columns.append(("status", [point["status"] for point in points]))
    headings, cells_by_column = zip(*columns, strict=True)
    print_table(headings, zip(*cells_by_column, strict=True), left=1 + len(keys))
