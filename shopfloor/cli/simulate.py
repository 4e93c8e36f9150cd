"""`shopfloor simulate`: simulate a plant or a block model, and print its measures."""

from argparse import ArgumentParser, Namespace
from typing import Any

from controller.errors import BadInput
from models.plant.lateness import MEASURES as LATENESS
from models.plant.load import STATES
from shopfloor.cli import options
from shopfloor.cli.output import INTERVAL_NOTE, print_table
from shopfloor.common.model_files import is_model_file, load_model
from shopfloor.common.text import counted, plain, say
from shopfloor.common.units import duration, measure_units
from shopfloor.studies.simulation.intervals import Estimate
from shopfloor.studies.simulation.replications import Experiment, Measures

_OF_PLANT = (
    "completed", "throughput", "makespan", "cycle_time", "wip", "stock", "inventory", "fill_rate",
    "delay", *LATENESS, "utilization", "vehicle_utilization", "vehicle_wait", "lowest_battery",
    "scrapped", "reworked",
)  # fmt: skip
_OF_PART = ("completed", "makespan", "cycle_time", "wip", "stock", "fill_rate")
_OF_STATION = ("completed", "cycle_time", "wip", "utilization", "load")
SHOWN_NODES = 10
WORST_ORDERS = "worst_orders"  # a key that only `show` gets; JSON does not have it
_TABLES = (("part", _OF_PART), ("part", LATENESS), ("station", _OF_STATION), ("machine", STATES))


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
    add(
        "--order-results",
        metavar="FILE.csv",
        help="write a CSV file with the end and the tardiness of each listed order",
    )
    add("--report", metavar="FILE.html", help="write an HTML page with the measures and charts")
    add(
        "--engine",
        choices=("blocks", "compiled"),
        default="blocks",
        help="the simulation engine; compiled is much faster, but needs a plant with [demand] and"
        " supports fewer features (default: blocks)",
    )
    options.add_start(parser)


def run(args: Namespace) -> Measures:
    """Simulate the file, write the trace and the report if asked, and return the measures."""
    from shopfloor.studies.simulation.trace import check_trace_target

    check_trace_target(args.trace)
    if args.report is not None:
        from shopfloor.reports.saving import check_target

        check_target(args.report, args.file, args.orders, args.trace, args.order_results)
        if args.engine != "blocks":
            raise BadInput("The compiled engine does not support --report. Use --engine blocks.")
    return _simulate_blocks(args) if is_model_file(args.file) else _simulate_plant(args)


def _simulate_blocks(args: Namespace) -> Measures:
    from shopfloor.studies.simulation.block_models import simulate_blocks

    if args.orders or args.start:
        raise BadInput(f"{args.file}: A block model takes no orders. Remove --orders and --start.")
    if args.order_results:
        raise BadInput(f"{args.file}: A block model takes no orders. Remove --order-results.")
    if args.engine != "blocks":
        raise BadInput(f"{args.file}: The compiled engine runs only plant files. Remove --engine.")
    experiment = Experiment(args.until, args.warmup, args.replications, args.seed)
    result = simulate_blocks(model := load_model(args.file), experiment, args.trace)
    if args.report:
        from shopfloor.reports import saving, simulation_report

        saving.save(args.report, [simulation_report.blocks_report(model, result)])
    return result


def _simulate_plant(args: Namespace) -> Measures:
    from shopfloor.studies.simulation.plants import dated_plant, study_plant

    plant = options.read_plant(args.file)
    orders = options.read_orders(args, plant)
    experiment = Experiment(args.until, args.warmup, args.replications, args.seed)
    plant = dated_plant(plant, orders, args.start)
    result, by_order = study_plant(
        plant, orders, experiment, args.engine, args.trace, args.order_results
    )
    if args.report:
        from shopfloor.reports import saving, simulation_report

        page = simulation_report.plant_report(plant, orders, None, result, by_order.worst())
        saving.save(args.report, [page])
    return result if args.json else result | {WORST_ORDERS: by_order.worst()}


def show(result: Measures) -> None:
    """Print the measures of the whole plant, of each part and station, and the latest orders."""
    settings = result["settings"]
    say(_title(settings))
    if "by_part" not in result:
        _show_blocks(result)
        return
    say()
    time_unit, rows = settings["time_unit"], []
    means = {name: [result[name]["mean"]] for name in _OF_PLANT if name in result}
    for name, unit in measure_units(means, time_unit).items():
        if (mean := result[name]["mean"]) is not None:
            rows.append((unit.heading(name), unit.figure(mean, result[name]["ci95"])))
    print_table(("measure", "whole plant"), rows)
    for noun, names in _TABLES:
        tables = result.get(f"by_{noun}", {})
        columns = {
            name: {key: measures[name] for key, measures in tables.items() if name in measures}
            for name in names
        }
        _show_table(noun, columns, time_unit)
    if nodes := list(result.get("by_node", {}).items())[:SHOWN_NODES]:
        say("\nVehicles waited longest at these nodes. Each time is a total for all vehicles.")
        _show_table("node", {"wait": {node: each["wait"] for node, each in nodes}}, time_unit)
    if worst := result.get(WORST_ORDERS):
        say(f"\n{worst.caption}")
        print_table(worst.headings, worst.rows, left=2)
    if settings["orders"] and result["makespan"]["mean"] is None:
        say("\nThere is no makespan, because some orders were still open at --until.")
        if result["tardiness"]["mean"] is not None:
            say("An open order counts as late from its due time. Before that, it does not count.")


def _show_blocks(result: Measures) -> None:
    unit, end = result["settings"]["time_unit"], result["time"]
    say(f"The run ended at {duration(end['mean'], unit, end['ci95'])}.")
    _show_table("tally", {"count": result["counts"], "mean": result["tallies"]}, unit)
    _show_table("level", {"mean": result["levels"]}, unit)
    resources = {"utilization": result["utilization"], "queue": result["queues"]}
    _show_table("resource", resources, unit)


def _title(settings: dict[str, Any]) -> str:
    unit, until, count = settings["time_unit"], settings["until"], settings["replications"]
    end = "the end of the work" if until is None else f"{until:,.12g} {unit}"
    start = f" Time 0 is {settings['start']}." if settings.get("start") else ""
    return (
        f"{plain(settings['name'])}: {counted(count, 'replication')} with seed {settings['seed']},"
        f" measured from {settings['warmup']:,.12g} to {end}.{start}"
        + (f"\n{INTERVAL_NOTE}" if count > 1 else "")
    )


def _show_table(noun: str, columns: dict[str, dict[str, Estimate]], time_unit: str) -> None:
    """Print a table of estimates, without the columns that have no value."""
    cells = {}
    means = {name: [each["mean"] for each in column.values()] for name, column in columns.items()}
    for name, unit in measure_units(means, time_unit).items():
        if any(mean is not None for mean in means[name]):
            cells[unit.heading(name)] = {
                key: unit.figure(each["mean"], each["ci95"]) for key, each in columns[name].items()
            }
    if cells:
        say()
        keys = next(iter(cells.values()))
        rows = ((key, *(column[key] for column in cells.values())) for key in keys)
        print_table((noun, *cells), rows)
