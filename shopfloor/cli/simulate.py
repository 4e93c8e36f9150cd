"""`shopfloor simulate`: simulate a plant or a block model, and print its measures."""

from argparse import ArgumentParser, Namespace
from datetime import datetime
from typing import Any

from controller.errors import BadInput
from shopfloor.cli import options
from shopfloor.cli.output import INTERVAL_NOTE, print_table
from shopfloor.common.model_files import is_model_file, load_model
from shopfloor.common.text import counted, figure, plain, say
from shopfloor.studies.simulation.intervals import Estimate
from shopfloor.studies.simulation.replications import Experiment, Measures

_OF_PLANT = (
    "completed", "throughput", "makespan", "cycle_time", "wip", "stock", "inventory", "fill_rate",
    "delay", "utilization", "vehicle_utilization", "scrapped", "reworked",
)  # fmt: skip
_OF_PART = ("completed", "makespan", "cycle_time", "wip", "stock", "fill_rate")
_OF_STATION = ("completed", "cycle_time", "wip", "utilization")
_UNITS = {"throughput": "/{}", "makespan": "{}", "cycle_time": "{}", "delay": "{}"}


def add_arguments(parser: ArgumentParser) -> None:
    """Describe the command, and add its arguments."""
    parser.description = (
        "Simulate a plant file or a block model, and print measures such as throughput, cycle time,"
        " work in process (WIP) and utilization. A plant needs --orders, or a [demand] section and"
        " --until."
    )
    add = parser.add_argument
    add("file", metavar="PLANT|MODEL.py", help="a plant file, or a Python file with a block model")
    options.add_orders(parser)
    options.add_until(parser, "when all orders are done")
    options.add_warmup(parser)
    options.add_replications(parser, 1)
    options.add_seed(parser)
    add(
        "--trace",
        metavar="FILE",
        help="write a CSV file of what each resource did in the first run",
    )
    add("--report", metavar="FILE.html", help="write an HTML page with the measures and charts")
    add(
        "--engine",
        choices=("blocks", "compiled"),
        default="blocks",
        help="the simulation engine; compiled is much faster, but needs a plant with [demand] and"
        " supports fewer features (default: blocks)",
    )
    add(
        "--start",
        type=_date,
        metavar="DATE",
        help="the date of time 0, such as 2027-03-04T06:00 (default: the earliest date in the"
        " orders)",
    )


def _date(text: str) -> datetime:
    from shopfloor.studies.simulation.plants import start_date

    return options.parse_argument(start_date, text)


def run(args: Namespace) -> Measures:
    """Simulate the file, write the trace and the report if asked, and return the measures."""
    from shopfloor.studies.simulation.trace import check_trace_target

    check_trace_target(args.trace)
    if args.report is not None:
        from shopfloor.reports.saving import check_target

        check_target(args.report, args.file, args.orders, args.trace)
        if args.engine != "blocks":
            raise BadInput("The compiled engine does not support --report. Use --engine blocks.")
    return _simulate_blocks(args) if is_model_file(args.file) else _simulate_plant(args)


def _simulate_blocks(args: Namespace) -> Measures:
    from shopfloor.studies.simulation.block_models import simulate_blocks

    if args.orders or args.start:
        raise BadInput(f"{args.file}: A block model takes no orders. Remove --orders and --start.")
    if args.engine != "blocks":
        raise BadInput(f"{args.file}: The compiled engine runs only plant files. Remove --engine.")
    experiment = Experiment(args.until, args.warmup, args.replications, args.seed)
    result = simulate_blocks(model := load_model(args.file), experiment, args.trace)
    if args.report:
        from shopfloor.reports import saving, simulation_report

        saving.save(args.report, [simulation_report.blocks_report(model, result)])
    return result


def _simulate_plant(args: Namespace) -> Measures:
    from shopfloor.studies.simulation.plants import simulate_plant

    plant = options.read_plant(args.file)
    orders = options.read_orders(args, plant)
    result = simulate_plant(
        plant,
        orders=orders,
        until=args.until,
        warmup=args.warmup,
        replications=args.replications,
        seed=args.seed,
        trace=args.trace,
        start=args.start,
        engine=args.engine,
    )
    if args.report:
        from shopfloor.reports import saving, simulation_report

        saving.save(
            args.report, [simulation_report.plant_report(plant, orders, args.start, result)]
        )
    return result


def show(result: Measures) -> None:
    """Print the measures of the whole plant, of each part and of each station."""
    settings = result["settings"]
    say(_title(settings))
    if "by_part" not in result:
        _show_blocks(result)
        return
    say()
    rows = [
        (_heading(name, settings["time_unit"]), _cell(result[name]))
        for name in _OF_PLANT
        if name in result and result[name]["mean"] is not None
    ]
    print_table(("measure", "whole plant"), rows)
    for noun, names in (("part", _OF_PART), ("station", _OF_STATION)):
        tables = result[f"by_{noun}"]
        columns = {
            name: {key: measures[name] for key, measures in tables.items()} for name in names
        }
        _show_table(noun, {_heading(name, settings["time_unit"]): columns[name] for name in names})
    if settings["orders"] and result["makespan"]["mean"] is None:
        say("\nThere is no makespan, because some orders were still open at --until.")


def _show_blocks(result: Measures) -> None:
    say(f"The run ended at {_cell(result['time'])} {result['settings']['time_unit']}.")
    _show_table("tally", {"count": result["counts"], "mean": result["tallies"]})
    _show_table("level", {"mean": result["levels"]})
    _show_table("resource", {"utilization": result["utilization"], "queue": result["queues"]})


def _title(settings: dict[str, Any]) -> str:
    unit, until, count = settings["time_unit"], settings["until"], settings["replications"]
    end = "the end of the work" if until is None else f"{until:,.12g} {unit}"
    start = f" Time 0 is {settings['start']}." if settings.get("start") else ""
    return (
        f"{plain(settings['name'])}: {counted(count, 'replication')} with seed {settings['seed']},"
        f" measured from {settings['warmup']:,.12g} to {end}.{start}"
        + (f"\n{INTERVAL_NOTE}" if count > 1 else "")
    )


def _heading(name: str, unit: str) -> str:
    return f"{name} ({_UNITS[name].format(unit)})" if name in _UNITS else name


def _cell(estimate: Estimate) -> str:
    return figure(estimate["mean"], estimate["ci95"])


def _show_table(noun: str, columns: dict[str, dict[str, Estimate]]) -> None:
    """Print a table of estimates, without the columns that have no value."""
    columns = {
        heading: column
        for heading, column in columns.items()
        if any(estimate["mean"] is not None for estimate in column.values())
    }
    if columns:
        say()
        names = next(iter(columns.values()))
        rows = ((name, *(_cell(column[name]) for column in columns.values())) for name in names)
        print_table((noun, *columns), rows)
