"""The long run of a plant as a network of queues.

docs/study/analysis.md has the methods and limits.
"""

from dataclasses import replace
from typing import Any

from models.analysis.flow_scope import FLOW_SCOPE
from models.analysis.queueing.closed import solve_conwip
from models.analysis.queueing.open import solve_open
from models.analysis.queueing.solution import Solution
from models.analysis.scope import SIMULATE, UnsupportedPlant
from models.files.names import dotted
from models.plant.schema import Plant
from models.state.catalog import places

SCOPE = replace(
    FLOW_SCOPE,
    modelled=FLOW_SCOPE.modelled | {"parts.*.travel"},
    policies=("push", "base-stock", "conwip"),
)
BLOCKING = 0.1  # the share of jobs that may find a station full before its limit matters


def analyze(plant: Plant) -> dict[str, Any]:
    ignored, policy = SCOPE.check(plant), plant.control.policy
    if not plant.demand:
        raise UnsupportedPlant(
            "demand: there is none, so nothing arrives; add a [demand.PART] table with `every`"
        )
    if policy == "base-stock" and plant.control.stock:
        why = "jobs flow as under push; stock, fill rate and delay are not estimated"
        ignored.append({"key": "control.stock", "why": why})
    solution = solve_conwip(plant) if policy == "conwip" else solve_open(plant)
    if not solution.overloaded:
        _refuse_blocking(plant, solution)
    return solution.measures(plant) | {"ignored": ignored}


def _refuse_blocking(plant: Plant, solution: Solution) -> None:
    for name, station in plant.stations.items():
        limit = places(station)
        if limit is None or limit >= solution.most_jobs:
            continue
        if (chance := solution.chance_of(name, limit)) > BLOCKING:
            key = dotted(
                "stations", name, *(("carousel", "slots") if station.carousel else ["room"])
            )
            raise UnsupportedPlant(
                f"{key}: about {chance:.0%} of jobs would find this station full and block the one"
                f" before, which a network of queues cannot show; {SIMULATE}"
            )
