"""The Petri tool, which proves that a plant cannot deadlock or shows how it can.

The tool builds the plant's net for 1, 2, ... orders, and searches all reachable markings of each
net. The net has no times and no dispatch rules, so a proof holds for every timing and every rule,
but only for that number of orders. A deadlock of the net may need a timing that the plant does not
have, so the tool also tries to reproduce it in a simulation.

A track multiplies the markings. So the tool first searches nets without the track, and then adds
the track for the numbers of orders that it has proved. If the search without the track reaches its
limit, random firing sequences continue to look for a deadlock.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from models.analysis.petri import scope
from models.analysis.petri.builder import build
from models.analysis.petri.explanation import Explanation
from models.analysis.petri.net import MAX_TRANSITIONS, Net, TooLarge
from models.analysis.petri.reproduction import TRIES, order_lists, reproduce
from models.analysis.petri.search import Outcome, random_walk, search
from models.analysis.petri.stores import Orders
from models.analysis.refusal import UnsupportedPlant, started_orders
from models.analysis.transport import track_of
from models.plant.needs import products
from models.plant.schema import Plant
from models.state.catalog import places

MAX_MARKINGS = 500_000
_ASSUMED = [
    "Each activity may take any time, and any waiting job may go first.",
    "The floor starts empty, every task ends, and no operator intervenes.",
]
_ASSUMED_ON_A_TRACK = [
    "A carousel's turn and transfer are one step.",
    "Vehicles take the quickest route, one segment at a time. An idle vehicle makes way by one"
    " segment.",
]

Result = dict[str, Any]


@dataclass(frozen=True)
class _Finding:
    orders: Orders  # of the last net that was searched
    outcome: Outcome
    net: Net
    proved: int  # the largest number of orders that is proved free of deadlock
    markings: int


def analyze(
    plant: Plant,
    *,
    jobs: int | None = None,
    orders: Sequence[dict[str, Any]] = (),
    limit: int = MAX_MARKINGS,
) -> tuple[Result, Net]:
    """Return the verdict on deadlock with its evidence, and the net that was searched last."""
    ignored = scope.check(plant, started_orders(orders))
    cases = _cases(plant, jobs, orders)
    on_track = track_of(plant) is not None
    try:
        found = without_track = _explore(plant, cases, limit, segments=False)
        if on_track and without_track.outcome.verdict != "deadlock" and without_track.proved:
            found = _explore(
                plant, [case for case in cases if _count(case) <= without_track.proved], limit
            )
        net = build(plant, found.orders)
    except TooLarge:
        raise UnsupportedPlant(
            "parts",
            f"The net would have more than {MAX_TRANSITIONS:,} transitions, or too many stations"
            " that can wait for each other.",
            "Give fewer --jobs or --orders, or use `shopfloor simulate`.",
        ) from None
    verdict, asked = found.outcome.verdict, _count(cases[-1])
    result: Result = {
        "verdict": "unknown" if verdict == "proved" and found.proved < asked else verdict,
        "jobs": asked,
        "mix": _mix(cases[-1]),
        "proved_jobs": found.proved if found is not without_track or not on_track else 0,
        **({"proved_jobs_without_track": without_track.proved} if on_track else {}),
        "markings": found.markings,
        "max_markings": limit,
        "assumed": _ASSUMED + _ASSUMED_ON_A_TRACK * on_track,
    }
    if verdict == "deadlock":
        result |= _deadlock(plant, found, orders)
    result["summary"] = _summary(result)
    return result | _structure(plant, net, found.orders) | {"ignored": ignored}, net


def _summary(result: Result) -> str:
    """Return the verdict as one to three sentences."""
    jobs = _jobs(result["jobs"])
    mix = ", ".join(
        f"{item['jobs']} of {item['parts'][0]}"
        if len(item["parts"]) == 1
        else f"in any mix of {', '.join(item['parts'])}"
        for item in result["mix"]
    )
    if result["verdict"] == "proved":
        return (
            f"The plant is proved free of deadlock for {jobs} ({mix}). The proof does not cover"
            " more jobs."
        )
    if result["verdict"] == "deadlock":
        return f"The net deadlocks with {jobs} ({mix})."
    text = (
        f"The result for {jobs} ({mix}) is unknown, because the search reached its limit of"
        f" {result['max_markings']:,} markings."
    )
    if proved := result["proved_jobs"]:
        text += f" The plant is proved free of deadlock for up to {_jobs(proved)}."
    if (without_track := result.get("proved_jobs_without_track", 0)) > proved:
        text += (
            " If vehicles never block each other, the plant is proved free of deadlock for"
            f" {_jobs(without_track)}."
        )
    return text


def _jobs(count: int) -> str:
    return f"{count:,} job{'s' * (count != 1)}"


def _count(orders: Orders) -> int:
    return sum(orders.values())


def _mix(orders: Orders) -> list[Result]:
    return [{"parts": list(names), "jobs": count} for names, count in orders.items()]


def _cases(plant: Plant, jobs: int | None, orders: Sequence[dict[str, Any]]) -> list[Orders]:
    """Return the sets of orders to search.

    By default these are 1, 2, ... orders, up to one more than all the stations can hold.
    """
    if orders:
        counts: Counter[tuple[str, ...]] = Counter()
        for order in orders:
            counts[order["part"],] += order["quantity"]
        return [counts]
    if not (wanted := tuple(dict.fromkeys([*products(plant), *plant.demand]))):
        raise UnsupportedPlant(
            "parts", "No part has a route, so no job can wait.", "Add a route to a part."
        )
    room = sum(places(station) or 0 for station in plant.stations.values())
    most = min(max(room, 2, *plant.control.batch.values()) + 1, 1000)
    return [{wanted: count} for count in ([jobs] if jobs else range(1, most + 1))]


def _explore(plant: Plant, cases: list[Orders], limit: int, *, segments: bool = True) -> _Finding:
    proved = spent = 0
    for orders in cases:
        net = build(plant, orders, segments=segments)
        outcome = search(net, max(limit - spent, 1))
        spent += outcome.markings
        if outcome.verdict != "proved":
            break
        proved = _count(orders)
    if outcome.verdict == "unknown" and not segments:
        orders = cases[-1]
        net = build(plant, orders, segments=False)
        outcome = random_walk(net, limit)
    return _Finding(orders, outcome, net, proved, spent)


def _deadlock(plant: Plant, found: _Finding, listed: Sequence[dict[str, Any]]) -> Result:
    explanation = Explanation(found.net, found.outcome.firings)
    if listed:
        mix, attempts = found.orders, [list(listed)] * TRIES
    else:
        [(parts, count)] = found.orders.items()
        arrived = (explanation.orders + [parts[0]] * count)[:count]
        mix, attempts = Counter((part,) for part in arrived), list(order_lists(plant, arrived))
    deadlock = {
        "steps": explanation.steps,
        "shortest": found.outcome.shortest,
        "waits": list(explanation.waits()),
        "simulated": reproduce(plant, attempts),
    }
    return {"jobs": _count(mix), "mix": _mix(mix), "deadlock": deadlock}


def _structure(plant: Plant, net: Net, orders: Orders) -> Result:
    bounds: dict[str, dict[str, int | None]] = {"by_station": {}, "by_part": {}}
    for (kind, name), most in build(plant, orders, segments=False).bounds().items():
        bounds[kind][name] = most
    return {
        "net": {
            "jobs": _count(orders),
            "places": len(net.places),
            "transitions": len(net.transitions),
        },
        "invariants": [
            {
                "meaning": invariant.meaning,
                "total": invariant.total,
                "segment": invariant.segment,
                "weights": {f"p{place}": weight for place, weight in invariant.weights.items()},
            }
            for invariant in net.invariants()
        ],
        "bounds": bounds,
    }
