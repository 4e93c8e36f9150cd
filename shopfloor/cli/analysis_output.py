"""The results of `shopfloor analyze`, for people."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from shopfloor.cli.output import print_table
from shopfloor.common.text import counted, figure, plain, say

Result = dict[str, Any]
_OF_PLANT = (
    "throughput", "cycle_time", "wip", "stock", "fill_rate", "delay", "utilization",
    "vehicle_utilization",
)  # fmt: skip
_MOST_LINES = 40


def show(result: Result) -> None:
    {"fluid": _fluid, "queueing": _queueing, "petri": _petri}[result["tool"]](result)
    by_reason = defaultdict(list)
    for it in result["ignored"]:
        by_reason[it["why"]].append(it["key"])
    say("\nIgnored:" if by_reason else "\nNothing in the plant file was ignored.")
    for why, names in by_reason.items():
        more = f" and {counted(len(names) - 3, 'other')}" if len(names) > 3 else ""
        say(plain(f"  {', '.join(names[:3])}{more}: {why}"))


def failure(result: Result) -> str | None:
    """What is wrong with the plant, if the tool found that it cannot work."""
    if result.get("verdict") == "deadlock":
        return f"its net deadlocks with {counted(result['jobs'], 'job')}"
    if overloaded := result.get("overloaded"):
        causes = "; ".join(_overload(result, name) for name in overloaded)
        return f"overloaded, so orders pile up and there is no long run: {causes}"
    return None


def _overload(result: Result, name: str) -> str:
    if (station := result["by_station"].get(name)) and station["load"] > 0.999:
        text = f"{name} has a load of {station['load']:.1%}, so add a machine or lower the demand"
        if (working := station["utilization"]) < 0.999:
            text += f" (processing is {working:.1%}; the rest is estimated, so simulate it first)"
        return text
    if name == "vehicle":
        return (
            f"the vehicles have a load of {result['vehicle_utilization']:.1%}, so add one"
            " (empty trips are estimated, so simulate it first)"
        )
    return "the stations could keep up, but not with so few cards, so add some"


def _table(noun: str, rows: dict[str, Result], measures: Sequence[str]) -> None:
    columns = [it for it in measures if any(row.get(it) is not None for row in rows.values())]
    if columns:
        say()
        cells = ((name, *(figure(row.get(it)) for it in columns)) for name, row in rows.items())
        print_table((noun, *columns), cells)


def _fluid(result: Result) -> None:
    from models.analysis.fluid.tool import nodes_of

    settings = result["settings"]
    when = f"{settings['until']:,.12g} {settings['time_unit']}"
    say(f"{plain(settings['name'])} as a fluid, by {result['method']}: from empty to {when}.")
    measures = "wip", "throughput", "completed", "mean_wip", "peak_wip", "saturation_time"
    _table("station", nodes_of(result), measures)


def _queueing(result: Result) -> None:
    settings = result["settings"]
    say(f"{plain(settings['name'])} in the long run, by {result['method']}.")
    say(f"Times are in {settings['time_unit']}. The bottleneck is {plain(result['bottleneck'])}.\n")
    rows = [(it, figure(result[it])) for it in _OF_PLANT if result.get(it) is not None]
    print_table(("measure", "whole plant"), rows)
    _table("part", result["by_part"], ("throughput", "cycle_time", "wip"))
    _table("station", result["by_station"], ("utilization", "load", "cycle_time", "wip"))


def _petri(result: Result) -> None:
    net = result["net"]
    say(f"{plain(result['settings']['name'])} as a Petri net.\n\n{plain(result['summary'])}")
    if deadlock := result.get("deadlock"):
        _deadlock(deadlock, result["settings"]["time_unit"])
    print_list("The net assumes that", result["assumed"])
    say(
        f"\nFor {counted(net['jobs'], 'job')} it has {net['places']:,} places and"
        f" {net['transitions']:,} transitions; {result['markings']:,} markings were searched."
    )
    sums = [it for it in result["invariants"] if not it["meaning"].startswith("segment ")]
    lines = [f"{it['meaning']}: {it['total']}" for it in sums]
    lines += ["each segment, free or taken: 1"] * (len(sums) < len(result["invariants"]))
    print_list("No firing changes", lines)
    for noun in ("station", "part"):
        bounds = result["bounds"][f"by_{noun}"]
        _table(noun, {name: {"most jobs": it} for name, it in bounds.items()}, ["most jobs"])


def _deadlock(deadlock: Result, unit: str) -> None:
    way = "The shortest way in" if deadlock["shortest"] else "A way in, perhaps not the shortest"
    print_list(way, [f"{n:2}. {step}" for n, step in enumerate(deadlock["steps"], 1)])
    print_list("Then", deadlock["waits"])
    if run := deadlock["simulated"]:
        when = f"{figure(run['time'])} {unit}"
        say(f"\nThe plant deadlocks with its own times too: in a simulation, at {when}.")
    else:
        say("\nNo simulated run deadlocked, so this may need timings that the plant does not have.")


def print_list(heading: str, lines: Sequence[str]) -> None:
    say(f"\n{heading}:")
    for line in lines[:_MOST_LINES]:
        say(f"  {plain(line)}")
    if len(lines) > _MOST_LINES:
        say(f"  and {len(lines) - _MOST_LINES:,} more, which --json gives")
