"""`shopfloor optimize`."""

import math
import os
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

from controller.errors import BadInput
from shopfloor.cli import design_options, options
from shopfloor.cli.output import print_table
from shopfloor.cli.runner import Failed
from shopfloor.common.text import NO_VALUE, counted, figure, plain, say

Result = dict[str, Any]

POLICIES = ("kanban", "conwip", "base-stock", "pac")
_LEVELS = (0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98, 0.99)
_MOST = 1_000_000  # of a parameter, as in the plant file, and of design points


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="PLANT", help="a plant file with a [demand] table")
    add("--fill-rate", type=_share, required=True, metavar="X", help="the target: 0.95, or 95%%")
    add("--policy", choices=POLICIES, help="search only this one (default: compare them all)")
    add(
        "--max",
        type=options.whole_number(1),
        default=20,
        metavar="N",
        help="the most of any parameter (default: 20)",
    )
    add("--plot", type=options.image_path, metavar="FILE", help="draw the curves: PNG, SVG or PDF")
    add(
        "--size",
        type=options.whole_number(1),
        metavar="N",
        help="design points in all; a smaller space is enumerated (default: 400 a parameter)",
    )
    options.add_until(parser, "after 10,000 demands; the proving runs are longer")
    text = "measure from this time on (default: a tenth of --until)"
    add("--warmup", type=options.non_negative_number, metavar="T", help=text)
    design_options.add_arguments(parser)


def _share(text: str) -> float:
    try:
        value = float(f"{text[:-1].strip()}e-2" if text.endswith("%") else text)
    except ValueError:
        value = math.nan
    if not 0 < value <= 1:
        raise ArgumentTypeError(f"{text!r} will not do; give a share such as 0.95, or 95%")
    return value


def run(args: Namespace) -> Result:
    design_options.require_libraries(args, "sklearn", *["matplotlib"] * bool(args.plot))
    _check_options(args)
    policies, settings = _search(args)
    reached = [it for it in policies.values() if it["control"]]
    best: Result = min(reached, key=lambda it: it["inventory"]["mean"], default={})
    result = {key: best.get(key) for key in ("control", "fill_rate", "inventory")}
    result |= {"policies": policies, "settings": settings}
    if args.plot:
        _plot(result, args.plot)
    if not reached:
        raise Failed(_out_of_reach(policies, settings), result)
    return result


def _check_options(args: Namespace) -> None:
    from shopfloor.studies.design.optimize import LEAST_SHARE

    least = LEAST_SHARE * (1 if args.policy else 2 * len(POLICIES))
    if args.size is not None and not least <= args.size <= _MOST:
        raise BadInput(f"--size: {args.size} will not do; give from {least} to {_MOST:,}")
    if args.max > _MOST:
        raise BadInput(f"--max: {args.max} will not do; give {_MOST:,} or less")
    if args.plot and not os.path.isdir(os.path.dirname(args.plot) or "."):
        raise BadInput(f"--plot: {args.plot}: there is no such folder; make it first")


def _search(args: Namespace) -> tuple[Result, Result]:
    from models.analysis.optimization.space import Space
    from models.compiled.support import unsupported_keys
    from shopfloor.studies.design.optimize import EFFORTS, PROOF_LENGTH, Optimizer, run_length
    from shopfloor.studies.design.progress import Progress
    from shopfloor.studies.parallel.starting import start_workers
    from shopfloor.studies.simulation.compiled import choose_engine
    from shopfloor.studies.simulation.replications import Experiment

    plant, progress = options.read_plant(args.file), Progress()
    if not any(demand.every for demand in plant.demand.values()):
        raise BadInput(
            f"{args.file}: a fill rate needs customers who come; add a [demand.PART] table with"
            ' a key such as every = "exponential(5)"'
        )
    spaces = [Space(plant, name, args.max) for name in POLICIES if args.policy in (None, name)]
    lacks = (key for it in spaces for key in unsupported_keys(it.plant(tuple(it.least.tolist()))))
    engine = choose_engine(args.engine, lacks, progress.tell)
    effort = EFFORTS[engine]
    until = run_length(plant, effort) if args.until is None else args.until
    warmup = Experiment(until, until / 10 if args.warmup is None else args.warmup).warmup
    size = args.size or effort.points * sum(len(space.parameters) for space in spaces)
    with start_workers(engine, args.workers, args.scheduler) as workers:
        optimizer = Optimizer(args.fill_rate, until, warmup, args.seed, effort, workers, progress)
        policies = optimizer.compare(spaces, size)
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
        message = f"{path}: cannot be written ({error.strerror}); name another file"
        raise Failed(message, result) from None


def _out_of_reach(policies: Result, settings: Result) -> str:
    curves = [point["fill_rate"] for it in policies.values() for point in it["curve"]]
    said = f"a fill rate of {settings['fill_rate']:g} is out of reach with --max {settings['max']}"
    if not curves:
        return f"{said}: no run gave one; see what `shopfloor simulate` says, or lengthen --until"
    top = max(curves, key=lambda it: it["mean"])
    said += f": the highest found is {figure(top['mean'], top['ci95'])}"
    if top["mean"] + top["ci95"] >= settings["fill_rate"]:
        return f"{said}, too close to the target to prove; raise --max, or lengthen --until"
    return (
        f"{said}; raise --max, lower the target, or see with `shopfloor check` whether a station"
        " is overloaded"
    )


def show(result: Result) -> None:
    settings, policies = result["settings"], result["policies"]
    unit = settings["time_unit"]
    say(
        f"{plain(settings['name'])}: {counted(settings['runs'], 'run')} on the"
        f" {settings['engine']} engine, the short ones of {settings['until']:,.12g} {unit}.\n"
    )
    headings = "policy", "search", "points", "error in fill_rate", "error in inventory"
    print_table(headings, (_search_row(*item) for item in policies.items()), left=2)
    say("\nThe least inventory found for each fill rate:\n")
    rows = ((f"{level:g}", *(_least(it, level) for it in policies.values())) for level in _LEVELS)
    print_table(("fill_rate", *policies), rows)
    say(
        f"\nThe best for {settings['fill_rate']:g}, proved on fresh seeds in runs of"
        f" {settings['proof_until']:,.12g} {unit} (± gives the 95% interval):\n"
    )
    headings = "policy", "setting", "fill_rate", "inventory", "runs"
    print_table(headings, (_best_row(*item) for item in policies.items()), left=2)
    if result["control"]:
        say("\nPut this in the place of the plant's [control] table:\n\n[control]")
        for key, value in result["control"].items():
            say(f"{key} = {_toml(value)}")


def _search_row(policy: str, found: Result) -> tuple[str, ...]:
    error = (found["metamodel"] or {}).get("error", {})
    errors = (f"{error[name]:.2g}" if error else NO_VALUE for name in ("fill_rate", "inventory"))
    return policy, found["method"], f"{found['simulated_points']:,}", *errors


def _least(found: Result, level: float) -> str:
    reaching = [it for it in found["curve"] if it["fill_rate"]["mean"] >= level]
    return f"{reaching[0]['inventory']['mean']:,.2f}" if reaching else NO_VALUE


def _best_row(policy: str, found: Result) -> tuple[object, ...]:
    if not (control := found["control"]):
        return policy, "out of reach", NO_VALUE, NO_VALUE, NO_VALUE
    keys = [key for key in ("cards", "stock", "tags", "batch") if key in control]
    setting = "; ".join(f"{key} {' '.join(map(str, control[key].values()))}" for key in keys)
    figures = (figure(found[it]["mean"], found[it]["ci95"]) for it in ("fill_rate", "inventory"))
    return policy, setting, *figures, found["replications"]


def _toml(value: object) -> str:
    """On one line, as people write a plant file."""
    import tomli_w

    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _toml(key) for key in value)
        pairs = (f"{key} = {_toml(item)}" for key, item in zip(keys, value.values(), strict=True))
        return f"{{ {', '.join(pairs)} }}"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").rstrip()
