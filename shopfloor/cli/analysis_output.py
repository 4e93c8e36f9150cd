"""Print the results of `shopfloor analyze` as text."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from shopfloor.cli.output import print_table
from shopfloor.common.text import counted, plain, say
from shopfloor.common.units import duration, measure_unit, rate

Result = dict[str, Any]
_PLANT_MEASURES = (
    "throughput", "cycle_time", "wip", "stock", "fill_rate", "delay", "utilization",
    "vehicle_utilization",
)  # fmt: skip
_MAX_LINES = 40


def show(result: Result) -> None:
    """Print the tool's result, and then the keys of the plant file that the tool ignored."""
    {"fluid": _fluid, "queueing": _queueing, "petri": _petri}[result["tool"]](result)
    by_reason = defaultdict(list)
    for ignored in result["ignored"]:
        by_reason[ignored["why"]].append(ignored["key"])
    say(
        "\nThe tool ignored these keys:"
        if by_reason
        else "\nThe tool ignored no key of the plant file."
    )
    for why, names in by_reason.items():
        more = f" and {counted(len(names) - 3, 'other')}" if len(names) > 3 else ""
        say(plain(f"  {', '.join(names[:3])}{more}: {why}"))


def failure(result: Result) -> str | None:
    """Return an error message if the tool found a deadlock or an overload."""
    if result.get("verdict") == "deadlock":
        return f"The plant's Petri net deadlocks with {counted(result['jobs'], 'job')}."
    if overloaded := result.get("overloaded"):
        causes = " ".join(_overload(result, name) for name in overloaded)
        return f"The plant is overloaded, so its queues grow and it has no steady state. {causes}"
    return None


def _overload(result: Result, name: str) -> str:
    if (station := result["by_station"].get(name)) and station["load"] > 0.999:
        text = (
            f"The station {name} has a load of {station['load']:.1%}. Add a machine, or give it"
            " less work."
        )
        if (working := station["utilization"]) < 0.999:
            text += (
                f" Processing alone gives a load of {working:.1%} and the rest is an estimate, so"
                " simulate the plant first."
            )
        return text
    if name not in ("vehicle", "cards"):
        return f"The demand needs more {name} than is delivered. Raise its supply."
    if name == "vehicle":
        return (
            f"The vehicles have a load of {result['vehicle_utilization']:.1%}. Add a vehicle."
            " Empty trips are an estimate, so simulate the plant first."
        )
    return "The stations have enough capacity, but there are too few cards. Add cards."


def _table(noun: str, rows: dict[str, Result], measures: Sequence[str], time_unit: str) -> None:
    units = {
        measure: measure_unit(measure, values, time_unit)
        for measure in measures
        if (values := [row[measure] for row in rows.values() if row.get(measure) is not None])
    }
    if units:
        say()
        cells = (
            (name, *(unit.figure(row.get(measure)) for measure, unit in units.items()))
            for name, row in rows.items()
        )
        print_table((noun, *(unit.heading(measure) for measure, unit in units.items())), cells)


def _fluid(result: Result) -> None:
    from models.analysis.fluid.tool import nodes_of

    settings = result["settings"]
    when = f"{settings['until']:,.12g} {settings['time_unit']}"
    say(f"Fluid model of {plain(settings['name'])}, solved by {result['method']}.")
    say(f"The floor starts empty. The columns wip and throughput show the state at {when}.")
    measures = "wip", "throughput", "completed", "mean_wip", "peak_wip", "saturation_time"
    _table("station", nodes_of(result), measures, settings["time_unit"])


def _queueing(result: Result) -> None:
    settings, time_unit = result["settings"], result["settings"]["time_unit"]
    say(f"Steady state of {plain(settings['name'])}, estimated by {result['method']}.")
    say(f"The bottleneck is {plain(result['bottleneck'])}.")
    if assumed := result.get("assumed_demand"):
        say(f"\n{_assumed_demand(assumed, time_unit)}")
    if result["warnings"]:
        heading = "WARNING: This estimate may be badly wrong. Use `shopfloor simulate`. The reasons"
        print_list(heading, result["warnings"])
    say()
    units = {
        measure: measure_unit(measure, [result[measure]], time_unit)
        for measure in _PLANT_MEASURES
        if result.get(measure) is not None
    }
    rows = [(unit.heading(name), unit.figure(result[name])) for name, unit in units.items()]
    print_table(("measure", "whole plant"), rows)
    _table("part", result["by_part"], ("throughput", "cycle_time", "wip"), time_unit)
    _table("station", result["by_station"], ("utilization", "load", "cycle_time", "wip"), time_unit)


def _assumed_demand(assumed: Result, time_unit: str) -> str:
    start = "The plant has no [demand] section. So the tool assumes"
    if assumed["rate"] is None:
        return f"{start} unlimited demand for each product."
    return (
        f"{start} random orders of {rate(assumed['rate'], time_unit)} for each product.\nThat is"
        f" {assumed['load']:.0%} of the estimated capacity, which is"
        f" {rate(assumed['capacity'], time_unit)} for all products together."
    )


def _petri(result: Result) -> None:
    net = result["net"]
    say(f"Petri net of {plain(result['settings']['name'])}.\n\n{plain(result['summary'])}")
    if deadlock := result.get("deadlock"):
        _deadlock(deadlock, result["settings"]["time_unit"])
    print_list("The net makes these assumptions", result["assumed"])
    say(
        f"\nFor {counted(net['jobs'], 'job')}, the net has {net['places']:,} places and"
        f" {net['transitions']:,} transitions. The search visited {result['markings']:,} markings."
    )
    sums = [invariant for invariant in result["invariants"] if invariant["segment"] is None]
    lines = [f"{invariant['meaning']}: {invariant['total']}" for invariant in sums]
    lines += ["each segment, free or taken: 1"] * (len(sums) < len(result["invariants"]))
    print_list("These totals never change (place invariants)", lines)
    for noun in ("station", "part"):
        bounds = result["bounds"][f"by_{noun}"]
        rows = {name: {"max_jobs": most} for name, most in bounds.items()}
        _table(noun, rows, ["max_jobs"], result["settings"]["time_unit"])


def _deadlock(deadlock: Result, unit: str) -> None:
    heading = "The shortest sequence that leads to the deadlock"
    if not deadlock["shortest"]:
        heading = "A sequence that leads to the deadlock (a shorter one may exist)"
    print_list(heading, [f"{n:2}. {step}" for n, step in enumerate(deadlock["steps"], 1)])
    print_list("The state at the deadlock", deadlock["waits"])
    if run := deadlock["simulated"]:
        when = duration(run["time"], unit)
        say(f"\nA simulation with the plant's own times also deadlocked, at {when}.")
    else:
        say(
            "\nNo simulation deadlocked, so the deadlock may need a timing that the plant does"
            " not have."
        )


def print_list(heading: str, lines: Sequence[str]) -> None:
    """Print a heading and its indented lines. A long list is cut short."""
    say(f"\n{heading}:")
    for line in lines[:_MAX_LINES]:
        say(f"  {plain(line)}")
    if len(lines) > _MAX_LINES:
        say(f"  Use --json to see the other {len(lines) - _MAX_LINES:,}.")
