"""The `shopfloor advise` command, which names the causes of a symptom and recommends changes."""

from argparse import ArgumentParser, Namespace
from typing import Any

from shopfloor.cli import options
from shopfloor.cli.analysis_output import print_list
from shopfloor.cli.output import print_table
from shopfloor.common.text import counted, plain, say
from shopfloor.common.units import Unit, duration, measure_unit

Result = dict[str, Any]
_SYMPTOMS = {
    "late": "late orders",
    "wip": "too much WIP",
    "output": "too little output",
    "stuck": "a stuck cell",
}
_MAX_WAITS = 6


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's description and options."""
    parser.description = (
        "Find out why a plant performs poorly, and which changes help. The advisor simulates the"
        " plant, looks for possible causes, and tests each change by simulation. It does not"
        " consider costs, and it does not edit the plant file."
    )
    add = parser.add_argument
    add("file", metavar="PLANT", help="the plant file to examine")
    add(
        "--symptom",
        choices=_SYMPTOMS,
        help=(
            "the problem to explain: late orders, too much WIP, too little output, or a stuck"
            " cell (default: a general check)"
        ),
    )
    options.add_orders(parser)
    options.add_start(parser)
    add(
        "--until",
        type=options.positive_time,
        metavar="T",
        help=(
            "the length of each run, in the plant's time unit (default: until the orders are"
            " finished, or long enough for several thousand steps)"
        ),
    )
    options.add_replications(parser, 10, least=2)
    options.add_seed(parser)


def run(args: Namespace) -> Result:
    """Run the advisor on the plant file, and return its result."""
    from shopfloor.studies.advice import advise
    from shopfloor.studies.simulation.plants import dated_plant, timed_orders

    plant = options.read_plant(args.file)
    plant = dated_plant(plant, orders := options.read_orders(args, plant), args.start)
    return advise(
        plant,
        args.symptom,
        timed_orders(orders, plant),
        until=args.until,
        replications=args.replications,
        seed=args.seed,
    )


def show(result: Result) -> None:
    """Print the causes, the changes, the plant's measures and the tools' findings."""
    from shopfloor.studies.advice import why_rejected

    settings = result["settings"]
    say(
        f"Advice for {plain(settings['name'])}:"
        f" {_SYMPTOMS.get(result['symptom'], 'a general check')}."
    )
    for number, cause in enumerate(result["causes"], 1):
        say(f"\nCause {number}: {plain(cause['text'])}")
        for wait in cause.get("waits", [])[:_MAX_WAITS]:
            say(f"  {plain(wait)}")
    if not result["causes"]:
        say("\nThe advisor found no clear cause.")
    _show_changes(result)
    if not result["changes"] and (result["causes"] or result["symptom"] not in (None, "stuck")):
        say("\nThe advisor knows no change that helps this plant.")
    if rejected := result["rejected"]:
        lines = [f"{_instruction(change)} {why_rejected(change, result)}" for change in rejected]
        print_list("These changes were tested, and are not recommended", lines)
    if baseline := {
        name: estimate for name, estimate in result["baseline"].items() if estimate["mean"]
    }:
        say()
        units = {name: _unit(result, name) for name in baseline}
        rows = [
            (units[name].heading(name), units[name].figure(estimate["mean"], estimate["ci95"]))
            for name, estimate in baseline.items()
        ]
        busiest = sorted(result["loads"].items(), key=lambda pair: -pair[1])[:5]
        rows += [(f"load of {name}", f"{load:.0%}") for name, load in busiest]
        print_table(("measure", "unchanged plant"), rows)
        if result["bottleneck"]:
            say(f"\nThe station with the highest load is {plain(result['bottleneck'])}.")
    findings = [f"{tool['tool']}: {tool['finding']}" for tool in result["tools"]]
    print_list("Findings of each tool", findings)
    if baseline:
        until = settings["until"]
        end = (
            f"of {duration(until, settings['time_unit'])}" if until else "to the end of the orders"
        )
        say(f"\nThe advisor ran {counted(settings['replications'], 'replication')} {end}.")
        say("The number after ± gives the 95% confidence interval.")


def _show_changes(result: Result) -> None:
    from shopfloor.studies.advice import MEASURE_NAMES

    if remedies := [change for change in result["changes"] if "effect" in change]:
        lines = [f"{_instruction(change)} {change['effect']}" for change in remedies]
        print_list("These changes remove the deadlock", lines)
    if changes := [change for change in result["changes"] if "gain" in change]:
        measures = list(dict.fromkeys([result["measure"], "throughput", "inventory"]))
        name = MEASURE_NAMES[measures[0]]
        say(f"\nRecommended changes, ranked by the gain in {name} (costs are not considered):\n")
        units = {measure: _unit(result, measure) for measure in measures}
        rows = (
            (
                change["change"],
                f"{change['gain']:.0%}",
                *(_signed(change["differences"][m], units[m]) for m in measures),
            )
            for change in changes
        )
        print_table(("change", "gain", *(units[m].heading(m) for m in measures)), rows)


def _unit(result: Result, measure: str) -> Unit:
    mean = result["baseline"][measure]["mean"]
    return measure_unit(measure, [mean], result["settings"]["time_unit"])


def _signed(difference: Result, unit: Unit) -> str:
    mean, ci95 = (
        value and round(value, 10) + 0.0 for value in (difference["mean"], difference["ci95"])
    )
    return "+" * ((mean or 0) > 0) + unit.figure(mean, ci95)


def _instruction(change: Result) -> str:
    text = change["change"]
    return f"{text[0].upper()}{text[1:]}."
