"""The Petri tool: which nets to search, and what may be said of the plant afterwards."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from random import Random
from typing import Any

from controller.errors import Deadlock
from models.analysis.petri.floor import build
from models.analysis.petri.net import MOST_TRANSITIONS, Net, TooLarge
from models.analysis.petri.search import Outcome, search, wander
from models.analysis.petri.stores import Orders
from models.analysis.petri.story import Story
from models.analysis.scope import QUEUE_CHECKS, ROUTES, SIMULATE, Scope, Unsuited, keys
from models.control.pac import products
from models.floor.catalog import places
from models.floor.model import FloorModel
from models.floor.simulation import simulate_floor
from models.plant.equipment import waits_for_a_batch
from models.plant.names import dotted
from models.plant.schema import Plant

LIMIT = 500_000  # markings
_TRIES = 30  # to reach a deadlock of the net in the plant itself
_ANY_TIME = "the net has no times: anything may take any time"
_ANY_CHOICE = "the net tries every choice that a rule could make"
SCOPE = Scope(
    modelled=ROUTES
    | keys("stations.*", "room")
    | keys("stations.*.carousel", "slots turn transfer inbound.slots outbound.slots")
    | keys("stations.*.batch", "least wait")
    | keys("parts.*", "holds size")
    | keys("parts.*.route.*", "uses scrap rework rework_from")
    | keys("resources.*", "count")
    | keys("transport.track", "start")
    | keys("control", "admission batch"),
    ignored={
        "stations.*.failures": "every repair is taken to end",
        "parts.*.route.*.setup": _ANY_TIME,
        "parts.*.travel": _ANY_TIME,
        "control.delay": _ANY_TIME,
        "demand": "a fixed number of orders come, at any times, and none is lost",
        "stations.*.dispatch": _ANY_CHOICE,
        "stations.*.choose": _ANY_CHOICE,
        "stations.*.output.select": _ANY_CHOICE,
        "resources.*.choose": _ANY_CHOICE,
        "control.look_ahead": _ANY_CHOICE,
        "code": _ANY_CHOICE,
        "stations.*.batch.size": "it counts for the station's places; jobs are worked on singly",
        "transport.capacity": "a vehicle carries one job at a time",
        "supply": "raw material is taken to come in the end",
        "control.dispatch": _ANY_CHOICE,
        "control.vehicle": _ANY_CHOICE,
        "transport.track.reach": "a vehicle takes one segment at a time",
    },
    refused=dict.fromkeys(QUEUE_CHECKS, "the net has no queue that holds a job back"),
    strict=True,  # a proof that left out a way to wait would be worth nothing
)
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
    ignored = SCOPE.check(plant)
    _refuse_other_waits(plant)
    cases = _cases(plant, jobs, orders)
    on_track = bool(plant.transport and plant.transport.track)
    try:
        found = rough = _explore(plant, cases, limit, segments=False)
        if on_track and rough.outcome.verdict != "deadlock" and rough.proved:
            found = _explore(plant, [it for it in cases if _count(it) <= rough.proved], limit)
        net = build(plant, found.orders)
    except TooLarge:
        raise Unsuited(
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


def _refuse_other_waits(plant: Plant) -> None:
    for name, station in plant.stations.items():
        if waits_for_a_batch(station):
            raise Unsuited(
                f"{dotted('stations', name, 'batch', 'least')}: the net has no machine that waits"
                f" for a full batch; give the batch a wait, or {SIMULATE}"
            )
    for name, supply in plant.supply.items():
        if supply.every is None:
            raise Unsuited(
                f"{dotted('supply', name)}: the net has no material that runs out; give the supply"
                f" `every`, or {SIMULATE}"
            )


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
        raise Unsuited("parts: none has a route, so nothing could wait; give one a route")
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
        mix, trials = found.orders, [list(listed)] * _TRIES
    else:
        [(parts, count)] = found.orders.items()
        came = (story.orders + [parts[0]] * count)[:count]
        mix, trials = Counter((it,) for it in came), list(_order_lists(plant, came))
    deadlock = {
        "steps": story.steps,
        "shortest": found.outcome.shortest,
        "waits": list(story.waits()),
        "simulated": _reach(plant, trials),
    }
    return {"jobs": _count(mix), "mix": _mix(mix), "deadlock": deadlock}


def _order_lists(plant: Plant, parts: list[str]) -> Iterator[list[dict[str, Any]]]:
    """All at once as the net had them, and then at other times."""
    luck = Random(0)
    span = max(sum(it.time.moments()[0] for it in plant.parts[name].route) for name in parts)
    for trial in range(_TRIES):
        spread = span * trial / _TRIES
        yield [
            {"id": str(number), "part": part, "release": float(f"{luck.uniform(0, spread):.3g}")}
            for number, part in enumerate(parts, 1)
        ]


def _reach(plant: Plant, trials: list[list[dict[str, Any]]]) -> Result | None:
    """A run of the floor itself, with its own times and rules, that deadlocks."""
    model = FloorModel(plant.model_copy(update={"demand": {}}))
    for seed, orders in enumerate(trials):
        try:
            simulate_floor(model, orders, seed=seed)
        except Deadlock as stuck:
            return {"orders": orders, "seed": seed, "time": stuck.time, "waits": stuck.waits}
    return None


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
