"""`shopfloor optimize`: find the policy and setting with the least inventory for a fill rate."""

import os
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING, Any

from controller.errors import BadInput
from models.plant.lateness import MEASURES as LATENESS
from shopfloor.cli import design_options, fleet_sizes, options
from shopfloor.cli.output import INTERVAL_NOTE, print_table
from shopfloor.cli.runner import Failed
from shopfloor.common.text import NO_VALUE, counted, figure, float_or_nan, plain, say
from shopfloor.common.units import duration, measure_unit
from shopfloor.common.writing import cannot_write

if TYPE_CHECKING:
    from models.plant.schema import Plant

Result = dict[str, Any]

POLICIES = ("kanban", "conwip", "base-stock", "pac")
_LEVELS = (0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98, 0.99)
_MOST = 1_000_000  # of a parameter, as in the plant file, and of design points


def add_arguments(parser: ArgumentParser) -> None:
    """Describe the command, and add its arguments."""
    parser.description = (
        "Search for the production policy and its setting that reach a target fill rate with the"
        " least inventory. The fill rate is the share of demands that are met at once. The command"
        " prints a [control] section for the plant file. It needs the design extra."
    )
    add, count = parser.add_argument, options.whole_number(1)
    add("file", metavar="PLANT", help="a plant file with a [demand] section")
    text = "the target fill rate, such as 0.95 or 95%%"
    add("--fill-rate", type=_share, required=True, metavar="X", help=text)
    add("--policy", choices=POLICIES, help="search only this policy (default: all policies)")
    text = "the largest value to try for each parameter, such as a number of cards (default: 20)"
    add("--max", type=count, default=20, metavar="N", help=text)
    text = "fleet sizes to try, such as 2..6; the smallest that reaches the fill rate is chosen"
    add("--vehicles", metavar="SIZES", help=text)
    text = "draw the inventory against the fill rate, in a PNG, SVG or PDF file"
    add("--plot", type=options.image_path, metavar="FILE", help=text)
    text = (
        "the total number of settings in the design; if there are fewer settings, all are tried"
        " (default: 400 for each parameter, or 50 on the block engine)"
    )
    add("--size", type=count, metavar="N", help=text)
    options.add_until(
        parser, "after 10,000 demands, or 2,000 on the block engine; the final runs are longer"
    )
    text = f"{options.WARMUP_HELP} (default: a tenth of --until)"
    add("--warmup", type=options.non_negative_number, metavar="T", help=text)
    options.add_orders(parser, "orders, whose lateness is shown for each policy's best setting")
    options.add_start(parser)
    design_options.add_arguments(parser)


def _share(text: str) -> float:
    value = float_or_nan(f"{text[:-1].strip()}e-2" if text.endswith("%") else text)
    if not 0 < value <= 1:
        raise ArgumentTypeError(
            f"The value {text!r} is not valid. Give a share such as 0.95, or 95%."
        )
    return value


def run(args: Namespace) -> Result:
    """Search each policy, and return the best setting of each and the best of all."""
    design_options.require_libraries(args, "sklearn", *["matplotlib"] * bool(args.plot))
    _check_options(args)
    if args.vehicles is None:
        result = _optimize(args, options.read_plant(args.file))
    else:
        result = _optimize_fleet(args)
    if args.plot:
        _plot(result, args.plot)
    if not result["control"]:
        raise Failed(_out_of_reach(result["policies"], result["settings"]), result)
    return result


def _optimize(args: Namespace, plant: "Plant") -> Result:
    policies, settings = _search(args, plant)
    reached = [found for found in policies.values() if found["control"]]
    best: Result = min(reached, key=lambda found: found["inventory"]["mean"], default={})
    result = {key: best.get(key) for key in ("control", "fill_rate", "inventory")}
    return result | {"policies": policies, "settings": settings}


def _optimize_fleet(args: Namespace) -> Result:
    """Return the result of the smallest fleet that reaches the target, or else of the largest."""
    result: Result = {}
    tried: list[Result] = []
    for size, plant in fleet_sizes.fleets(args.file, args.vehicles).items():
        tried.append(
            {"vehicles": size, "reached": False, "highest_fill_rate": None, "problem": None}
        )
        if isinstance(plant, str):
            tried[-1]["problem"] = plant
            continue
        result = _optimize(args, plant) | {"vehicles": size, "fleets": tried}
        tried[-1]["highest_fill_rate"] = _highest_fill_rate(result["policies"])
        if result["control"]:
            tried[-1]["reached"] = True
            break
    return result


def _check_options(args: Namespace) -> None:
    from shopfloor.studies.design.optimize import LEAST_SHARE

    least = LEAST_SHARE * (1 if args.policy else 2 * len(POLICIES))
    if args.size is not None and not least <= args.size <= _MOST:
        raise BadInput(f"--size: The value {args.size} is out of range. Give {least} to {_MOST:,}.")
    if args.max > _MOST:
        raise BadInput(f"--max: The value {args.max} is too large. Give {_MOST:,} or less.")
    if args.plot and not os.path.isdir(os.path.dirname(args.plot) or "."):
        raise BadInput(f"--plot: {args.plot}: The folder does not exist. Create it first.")


def _search(args: Namespace, plant: "Plant") -> tuple[Result, Result]:
    from models.analysis.optimization.space import Space
    from models.compiled.support import unsupported_keys
    from shopfloor.studies.design.optimize import EFFORTS, PROOF_LENGTH, Optimizer, run_length
    from shopfloor.studies.design.progress import Progress
    from shopfloor.studies.parallel.starting import start_workers
    from shopfloor.studies.simulation.comparison import dated_variant
    from shopfloor.studies.simulation.compiled import choose_engine
    from shopfloor.studies.simulation.replications import Experiment

    progress = Progress()
    if not any(demand.every for demand in plant.demand.values()):
        raise BadInput(
            f"{args.file}: A fill rate needs customers who arrive. Add a [demand.PART] section"
            ' with a key such as every = "exponential(5)".'
        )
    plant, orders = dated_variant(plant, options.read_orders(args, plant), args.start)
    spaces = [Space(plant, name, args.max) for name in POLICIES if args.policy in (None, name)]
    lacks = (
        key
        for space in spaces
        for key in unsupported_keys(space.plant(tuple(space.least.tolist())))
    )
    engine = choose_engine(args.engine, lacks, progress.tell)
    effort = EFFORTS[engine]
    until = run_length(plant, effort) if args.until is None else args.until
    warmup = Experiment(until, until / 10 if args.warmup is None else args.warmup).warmup
    size = args.size or effort.points * sum(len(space.parameters) for space in spaces)
    with start_workers(engine, args.workers, args.scheduler) as workers:
        optimizer = Optimizer(args.fill_rate, until, warmup, args.seed, effort, workers, progress)
        policies = optimizer.compare(spaces, size)
    for space in spaces if orders else ():
        policies[space.policy]["with_orders"] = optimizer.with_orders(space.policy, orders)
    return policies, {
        "name": plant.name,
        "time_unit": plant.time_unit,
        "fill_rate": args.fill_rate,
        "max": args.max,
        "until": until,
        "warmup": warmup,
        "proof_until": PROOF_LENGTH * until,
        "seed": args.seed,
        "engine": engine,
        "runs": optimizer.runs,
    }


def _plot(result: Result, path: str) -> None:
    from models.analysis.optimization.plot import curves

    settings = result["settings"]
    try:
        curves(settings["name"], settings["fill_rate"], result["policies"]).savefig(path)
    except OSError as error:
        raise Failed(str(cannot_write(path, error)), result) from None


def _highest_fill_rate(policies: Result) -> Result | None:
    estimates = [point["fill_rate"] for found in policies.values() for point in found["curve"]]
    return max(estimates, key=lambda estimate: estimate["mean"], default=None)


def _out_of_reach(policies: Result, settings: Result) -> str:
    target, most = settings["fill_rate"], settings["max"]
    text = f"A fill rate of {target:g} is out of reach with --max {most}."
    if (top := _highest_fill_rate(policies)) is None:
        return (
            f"{text} No run measured a fill rate. Check the plant with `shopfloor simulate`, or"
            " increase --until."
        )
    text += f" The highest found is {figure(top['mean'], top['ci95'])}"
    if top["mean"] + top["ci95"] >= target:
        return f"{text}, which is too close to the target to prove. Increase --max or --until."
    return (
        f"{text}. Increase --max, lower the target, or use `shopfloor check` to see whether a"
        " station is overloaded."
    )


def show(result: Result) -> None:
    """Print the search, the least inventory for each fill rate, and the best setting."""
    settings, policies = result["settings"], result["policies"]
    unit = settings["time_unit"]
    fleet = f" with {counted(result['vehicles'], 'vehicle')}" if "vehicles" in result else ""
    if fleet:
        fleet_sizes.show(result["fleets"])
    say(
        f"{plain(settings['name'])}{fleet}: {counted(settings['runs'], 'run')} on the"
        f" {settings['engine']} engine. Each short run lasted"
        f" {duration(settings['until'], unit)}.\n"
    )
    headings = "policy", "search", "points", "error in fill_rate", "error in inventory"
    print_table(headings, (_search_row(*item) for item in policies.items()), left=2)
    say("\nThe least inventory found for each fill rate:\n")
    rows = (
        (f"{level:g}", *(_least(found, level) for found in policies.values())) for level in _LEVELS
    )
    print_table(("fill_rate", *policies), rows)
    say(
        f"\nThe best settings for a fill rate of {settings['fill_rate']:g}, confirmed with new"
        f" random numbers in runs of {duration(settings['proof_until'], unit)}.\n{INTERVAL_NOTE}\n"
    )
    headings = "policy", "setting", "fill_rate", "inventory", "runs"
    print_table(headings, (_best_row(*item) for item in policies.items()), left=2)
    _show_orders(policies, unit)
    if result["control"]:
        say("\nReplace the plant file's [control] section with this one:\n\n[control]")
        for key, value in result["control"].items():
            say(f"{key} = {_toml(value)}")
        if fleet:
            say(f"\nAlso set vehicles = {result['vehicles']} in the section [transport].")


def _show_orders(policies: Result, time_unit: str) -> None:
    made = {name: each["with_orders"] for name, each in policies.items() if each.get("with_orders")}
    if not made:
        return
    say("\nWith these settings, the listed orders are made together with the generated demand:\n")
    units = {
        name: measure_unit(name, [each[name]["mean"] for each in made.values()], time_unit)
        for name in ("makespan", *LATENESS)
    }
    rows = (
        (
            policy,
            *(unit.figure(each[name]["mean"], each[name]["ci95"]) for name, unit in units.items()),
        )
        for policy, each in made.items()
    )
    print_table(("policy", *(unit.heading(name) for name, unit in units.items())), rows)


def _search_row(policy: str, found: Result) -> tuple[str, ...]:
    error = (found["metamodel"] or {}).get("error", {})
    errors = (f"{error[name]:.2g}" if error else NO_VALUE for name in ("fill_rate", "inventory"))
    return policy, found["method"], f"{found['simulated_points']:,}", *errors


def _least(found: Result, level: float) -> str:
    reaching = [point for point in found["curve"] if point["fill_rate"]["mean"] >= level]
    return f"{reaching[0]['inventory']['mean']:,.2f}" if reaching else NO_VALUE


def _best_row(policy: str, found: Result) -> tuple[object, ...]:
    if not (control := found["control"]):
        return policy, "out of reach", NO_VALUE, NO_VALUE, NO_VALUE
    keys = [key for key in ("cards", "stock", "tags", "batch") if key in control]
    setting = "; ".join(f"{key} {' '.join(map(str, control[key].values()))}" for key in keys)
    figures = (
        figure(found[name]["mean"], found[name]["ci95"]) for name in ("fill_rate", "inventory")
    )
    return policy, setting, *figures, found["replications"]


def _toml(value: object) -> str:
    """Format a value as TOML on one line, as people write it in a plant file."""
    import tomli_w

    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _toml(key) for key in value)
        pairs = (f"{key} = {_toml(item)}" for key, item in zip(keys, value.values(), strict=True))
        return f"{{ {', '.join(pairs)} }}"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").rstrip()
