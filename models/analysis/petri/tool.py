"""The Petri tool: which nets to search, and what may be said of the plant afterwards."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from models.analysis.petri import scope
from models.analysis.petri.builder import build
from models.analysis.petri.explanation import Story
from models.analysis.petri.net import MOST_TRANSITIONS, Net, TooLarge
from models.analysis.petri.reproduction import TRIES, order_lists, reach
from models.analysis.petri.search import Outcome, search, wander
from models.analysis.petri.stores import Orders
from models.analysis.scope import SIMULATE, UnsupportedPlant
from models.plant.needs import products
from models.plant.schema import Plant
from models.state.catalog import places

LIMIT = 500_000  # markings
_ASSUMED = [
    "anything may take any time, and any waiting job may go first",
    "the floor starts empty, every task ends, and no operator steps in",
]
_ON_A_TRACK = [
    "a carousel's turn and transfer are one step",
    "vehicles take the quickest way, one segment at a time; an idle one makes way by one segment",
]

Result = dict[str, Any]


@dataclass(frozen=True)
class _Finding:
    orders: Orders  # the most that were proved, or those of the deadlock
    outcome: Outcome
    net: Net
    proved: int  # orders
    markings: int


def analyze(
    plant: Plant,
    *,
    jobs: int | None = None,
    orders: Sequence[dict[str, Any]] = (),
    limit: int = LIMIT,
) -> tuple[Result, Net]:
    """The verdict, and the net that it is about."""
    ignored = scope.check(plant)
    cases = _cases(plant, jobs, orders)
    on_track = bool(plant.transport and plant.transport.track)
    try:
        found = rough = _explore(plant, cases, limit, segments=False)
        if on_track and rough.outcome.verdict != "deadlock" and rough.proved:
            found = _explore(plant, [it for it in cases if _count(it) <= rough.proved], limit)
        net = build(plant, found.orders)
    except TooLarge:
        raise UnsupportedPlant(
            f"parts: their net has over {MOST_TRANSITIONS:,} transitions, or too many stations"
            f" that wait for each other; give fewer --jobs or --orders, or {SIMULATE}"
        ) from None
    verdict, asked = found.outcome.verdict, _count(cases[-1])
    result: Result = {
        "verdict": "unknown" if verdict == "proved" and found.proved < asked else verdict,
        "jobs": asked,
        "mix": _mix(cases[-1]),
        "proved_jobs": found.proved if found is not rough or not on_track else 0,
        **({"proved_jobs_without_track": rough.proved} if on_track else {}),
        "markings": found.markings,
        "max_markings": limit,
        "assumed": _ASSUMED + _ON_A_TRACK * on_track,
    }
    if verdict == "deadlock":
        result |= _deadlock(plant, found, orders)
    result["summary"] = _summary(result)
    return result | _structure(plant, net, found.orders) | {"ignored": ignored}, net


def _summary(result: Result) -> str:
    """The verdict in a sentence or two."""
    jobs = _jobs(result["jobs"])
    mix = ", ".join(
        f"{it['jobs']} of {it['parts'][0]}"
        if len(it["parts"]) == 1
        else f"in any mix of {', '.join(it['parts'])}"
        for it in result["mix"]
    )
    if result["verdict"] == "proved":
        return f"Proved free of deadlock for {jobs} ({mix}). That says nothing of more."
    if result["verdict"] == "deadlock":
        return f"Deadlock with {jobs} ({mix})."
    text = f"Unknown for {jobs} ({mix}) at the limit of {result['max_markings']:,} markings."
    if proved := result["proved_jobs"]:
        text += f" Proved for up to {_jobs(proved)}."
    if (roughly := result.get("proved_jobs_without_track", 0)) > proved:
        text += f" Proved for {_jobs(roughly)} if vehicles always get through."
    return text


def _jobs(count: int) -> str:
    return f"{count:,} job{'s' * (count != 1)}"


def _count(orders: Orders) -> int:
    return sum(orders.values())


def _mix(orders: Orders) -> list[Result]:
    return [{"parts": list(names), "jobs": count} for names, count in orders.items()]


def _cases(plant: Plant, jobs: int | None, orders: Sequence[dict[str, Any]]) -> list[Orders]:
    """Unless told, one order, two, and so on until they could take every place, and one more."""
    if orders:
        counts: Counter[tuple[str, ...]] = Counter()
        for order in orders:
            counts[order["part"],] += order["quantity"]
        return [counts]
    if not (wanted := tuple(dict.fromkeys([*products(plant), *plant.demand]))):
        raise UnsupportedPlant("parts: none has a route, so nothing could wait; give one a route")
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
        outcome = wander(net, limit)
    return _Finding(orders, outcome, net, proved, spent)


def _deadlock(plant: Plant, found: _Finding, listed: Sequence[dict[str, Any]]) -> Result:
    story = Story(found.net, found.outcome.way)
    if listed:
        mix, trials = found.orders, [list(listed)] * TRIES
    else:
        [(parts, count)] = found.orders.items()
        came = (story.orders + [parts[0]] * count)[:count]
        mix, trials = Counter((it,) for it in came), list(order_lists(plant, came))
    deadlock = {
        "steps": story.steps,
        "shortest": found.outcome.shortest,
        "waits": list(story.waits()),
        "simulated": reach(plant, trials),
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
                "meaning": it.meaning,
                "total": it.total,
                "weights": {f"p{place}": weight for place, weight in it.weights.items()},
            }
            for it in net.invariants()
        ],
        "bounds": bounds,
    }
