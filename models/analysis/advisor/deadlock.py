"""Look for a deadlock on the advisor's behalf, and test the changes that could remove it.

A deadlock is found by a simulation or by the Petri tool. A change counts as a remedy only if
neither finds a deadlock in the changed plant.
"""

from collections.abc import Sequence
from typing import Any

from controller.errors import Deadlock
from models.analysis.advisor.changes import Change, against_deadlock
from models.analysis.advisor.estimates import finding, not_used
from models.analysis.petri import tool as petri
from models.analysis.refusal import UnsupportedPlant
from models.build import build_model
from models.floor.simulation import simulate_floor
from models.plant.schema import Plant
from models.state.catalog import places

_MAX_MARKINGS = 100_000
_RUNS = 10

Result = dict[str, Any]
Orders = Sequence[dict[str, Any]]


def look_for_deadlock(
    plant: Plant, orders: Orders, until: float | None, deadlock: Deadlock | None, *, asked: bool
) -> Result:
    """Return the causes, changes and tool findings that concern deadlock.

    `deadlock` is the error that a simulation of the plant raised, if any. `asked` forces a search.
    """
    result: Result = {"causes": [], "changes": [], "rejected": [], "tools": []}
    can_block = any(places(station) is not None for station in plant.stations.values())
    # Continuous demand completes every batch eventually. The net's fixed number of orders may not,
    # so with batches the net could show a deadlock that the plant does not have.
    found = (
        _search(plant, orders, result)
        if asked or deadlock or (can_block and not plant.control.batch)
        else {}
    )
    in_net = found.get("deadlock", {})
    if not (deadlock or in_net):
        return result
    if deadlock:
        text = (
            f"The plant deadlocks: in a simulation, the jobs locked at {deadlock.time:.4g}"
            f" {plant.time_unit}."
        )
    elif in_net["simulated"]:
        text = (
            f"The plant can deadlock: a simulation with {found['jobs']} jobs ended in a deadlock."
        )
        orders, until = in_net["simulated"]["orders"], None
        plant = plant.model_copy(update={"demand": {}})
    else:
        text = (
            f"The plant's Petri net deadlocks with {found['jobs']} jobs. No simulation deadlocked,"
            " so the deadlock may need a timing that the plant does not have."
        )
    waits = deadlock.waits if deadlock else in_net["waits"]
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
        found, _ = petri.analyze(plant, orders=orders, limit=_MAX_MARKINGS)
    except UnsupportedPlant as reason:
        result["tools"].append(not_used("petri", reason))
        return {}
    result["tools"].append(finding("petri", found["summary"]))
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
        return result | {"helps": False, "problem": "The plant still deadlocks."}
    found = _search(changed, [], {"tools": []})
    if found.get("verdict") == "deadlock":
        problem = f"The plant can still deadlock, with {found['jobs']} jobs."
        return result | {"helps": False, "problem": problem}
    ran = [f"None of {_RUNS} simulations deadlocked."] if orders or until else []
    return result | {"helps": True, "effect": " ".join(ran + ([found["summary"]] if found else []))}
