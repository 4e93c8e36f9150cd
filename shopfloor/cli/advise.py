"""`shopfloor advise`."""

from argparse import ArgumentParser, Namespace
from typing import Any

from shopfloor.cli import options
from shopfloor.cli.analysis_output import print_list
from shopfloor.cli.output import print_table
from shopfloor.common.text import counted, figure, plain, say

Result = dict[str, Any]
_SYMPTOMS = {
    "late": "late orders",
    "wip": "too much WIP",
    "output": "too little output",
    "stuck": "a stuck cell",
}
_MOST_WAITS = 6


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="PLANT", help="a plant file")
    add(
        "--symptom",
        choices=_SYMPTOMS,
        help=f"{', '.join(_SYMPTOMS.values())} (default: a check-up)",
    )
    options.add_orders(parser)
    add(
        "--until",
        type=options.positive_time,
        metavar="T",
        help="when a run stops (default: after some thousand steps, or when the orders are made)",
    )
    options.add_replications(parser, 10, least=2)
    options.add_seed(parser)


def run(args: Namespace) -> Result:
    from shopfloor.studies.advice import advise

    plant = options.read_plant(args.file)
    return advise(
        plant,
        args.symptom,
        options.read_timed_orders(args, plant),
        until=args.until,
        replications=args.replications,
        seed=args.seed,
    )


def show(result: Result) -> None:
    settings = result["settings"]
    say(f"{plain(settings['name'])}: {_SYMPTOMS.get(result['symptom'], 'a check-up')}.")
    for number, cause in enumerate(result["causes"], 1):
        say(f"\nCause {number}: {plain(cause['text'])}")
        for wait in cause.get("waits", [])[:_MOST_WAITS]:
            say(f"  {plain(wait)}")
    if not result["causes"]:
        say("\nNo cause stands out.")
    _show_changes(result)
    if rejected := result["rejected"]:
        print_list("Tried, and not advised", [f"{it['change']}: {_why_not(it)}" for it in rejected])
    if baseline := {name: it for name, it in result["baseline"].items() if it["mean"]}:
        say()
        rows = [(name, figure(it["mean"], it["ci95"])) for name, it in baseline.items()]
        busiest = sorted(result["loads"].items(), key=lambda pair: -pair[1])[:5]
        rows += [(f"load of {name}", f"{load:.0%}") for name, load in busiest]
        print_table(("measure", "as it is"), rows)
    print_list("Tools", [f"{it['tool']}: {it['finding']}" for it in result["tools"]])
    if baseline:
        end = f"{settings['until']:,.12g}" if settings["until"] else "the end of the orders"
        runs = counted(settings["replications"], "replication")
        say(f"\nTimes are in {settings['time_unit']}. {runs} to {end}; ± gives the 95% interval.")


def _show_changes(result: Result) -> None:
    if cures := [it for it in result["changes"] if "effect" in it]:
        print_list("Against the deadlock", [f"{it['change']}. {it['effect']}" for it in cures])
    if changes := [it for it in result["changes"] if "gain" in it]:
        measures = list(dict.fromkeys([result["measure"], "throughput", "inventory"]))
        say(f"\nChanges, ranked by what they do to {measures[0]}, whatever they cost:\n")
        rows = (
            (it["change"], f"{it['gain']:.0%}", *(_signed(it["differences"][m]) for m in measures))
            for it in changes
        )
        print_table(("change", "gain", *measures), rows)


def _signed(difference: Result) -> str:
    return "+" * ((difference["mean"] or 0) > 0) + figure(difference["mean"], difference["ci95"])


def _why_not(change: Result) -> str:
    if problem := change.get("problem"):
        return str(problem)
    return f"its gain of {change['gain']:.0%} is too small or unsure, or costs output or service"
