"""The advisor's look for deadlock, and its test of the changes against one."""

from collections.abc import Sequence
from typing import Any

from controller.errors import Deadlock
from models.analysis.advisor.changes import Change, against_deadlock
from models.analysis.petri import tool as petri
from models.analysis.scope import UnsupportedPlant
from models.build import build_model
from models.floor.simulation import simulate_floor
from models.plant.schema import Plant
from models.state.catalog import places

_LIMIT = 100_000  # markings
_RUNS = 10

Result = dict[str, Any]
Orders = Sequence[dict[str, Any]]


def look_for_deadlock(
    plant: Plant, orders: Orders, until: float | None, stuck: Deadlock | None, *, asked: bool
) -> Result:
    """`stuck` is what a simulation of the plant ran into, if anything."""
    result: Result = {"causes": [], "changes": [], "rejected": [], "tools": []}
    can_block = any(places(it) is not None for it in plant.stations.values())
    # Generated demand completes every batch in the end, which a fixed number of orders may not.
    found = (
        _search(plant, orders, result)
        if asked or stuck or (can_block and not plant.control.batch)
        else {}
    )
    in_net = found.get("deadlock", {})
    if not (stuck or in_net):
        return result
    if stuck:
        text = f"The plant deadlocks: a simulation stopped by {stuck.time:.4g} {plant.time_unit}."
    elif in_net["simulated"]:
        text = f"The plant can deadlock: {found['jobs']} jobs did so in a simulation."
        orders, until = in_net["simulated"]["orders"], None
        plant = plant.model_copy(update={"demand": {}})
    else:
        text = (
            f"The plant's net deadlocks with {found['jobs']} jobs. No simulation did, so it may"
            " need timings that the plant does not have."
        )
    waits = stuck.waits if stuck else in_net["waits"]
    cause: Result = {
        "cause": "deadlock",
        "where": None,
        "text": text,
        "figures": {},
        "waits": waits,
    }
    result["causes"].append(cause | {"steps": in_net["steps"] if in_net else []})
    for change in against_deadlock(plant):
        tested = _test(change, plant, orders, until)
        result["changes" if tested["helps"] else "rejected"].append(tested)
    return result


def _search(plant: Plant, orders: Orders, result: Result) -> Result:
    try:
        found, _ = petri.analyze(plant, orders=orders, limit=_LIMIT)
    except UnsupportedPlant as reason:
        found, finding = {}, f"not used, for {reason.cause}"
    else:
        finding = found["summary"]
    result["tools"].append({"tool": "petri", "finding": finding})
    return found


def _test(change: Change, plant: Plant, orders: Orders, until: float | None) -> Result:
    result: Result = {"change": change.text, "cause": "deadlock", "keys": change.keys()}
    if isinstance(changed := change.applied(plant), str):
        return result | {"helps": False, "problem": changed}
    try:
        model = build_model(changed)
        for seed in range(_RUNS if orders or until else 0):
            simulate_floor(model, list(orders), until=until, seed=seed)
    except Deadlock:
        return result | {"helps": False, "problem": "the plant still deadlocks"}
    found = _search(changed, [], {"tools": []})
    if found.get("verdict") == "deadlock":
        problem = f"it can still deadlock, with {found['jobs']} jobs"
        return result | {"helps": False, "problem": problem}
    ran = [f"No deadlock in {_RUNS} simulations."] if orders or until else []
    return result | {"helps": True, "effect": " ".join(ran + ([found["summary"]] if found else []))}
