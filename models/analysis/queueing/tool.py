"""The queueing tool, which estimates throughput, cycle time and WIP in the steady state.

Under the policies push and base-stock, the plant is an open queueing network (`open.py`). Under
CONWIP, it is a closed network (`closed.py`). Both methods assume first-in, first-out queues of
unlimited size. So the tool refuses a plant in which jobs would often find a station full.
"""

from dataclasses import replace
from typing import Any

from models.analysis.flow_scope import FLOW_SCOPE
from models.analysis.queueing.closed import solve_conwip
from models.analysis.queueing.open import solve_open
from models.analysis.queueing.solution import Solution
from models.analysis.refusal import UnsupportedPlant
from models.files.names import dotted
from models.plant.schema import Plant
from models.state.catalog import places

SCOPE = replace(
    FLOW_SCOPE,
    modelled=FLOW_SCOPE.modelled | {"parts.*.travel"},
    policies=("push", "base-stock", "conwip"),
)
MAX_BLOCKING = 0.1  # the largest share of jobs that may find a station full


def analyze(plant: Plant) -> dict[str, Any]:
    """Return the plant's steady-state measures, and the keys that the estimate ignores."""
    ignored, policy = SCOPE.check(plant), plant.control.policy
    if not plant.demand:
        raise UnsupportedPlant(
            "demand",
            "The plant has no demand, so no jobs arrive.",
            "Add a [demand.PART] section with `every`.",
        )
    if policy == "base-stock" and plant.control.stock:
        why = "Jobs flow as under push. The tool does not estimate stock, fill rate or delay."
        ignored.append({"key": "control.stock", "why": why})
    solution = solve_conwip(plant) if policy == "conwip" else solve_open(plant)
    if not solution.overloaded:
        _refuse_blocking(plant, solution)
    return solution.measures(plant) | {"ignored": ignored}


def _refuse_blocking(plant: Plant, solution: Solution) -> None:
    for name, station in plant.stations.items():
        limit = places(station)
        if limit is None or limit >= solution.max_jobs:
            continue
        if (probability := solution.probability_of(name, limit)) > MAX_BLOCKING:
            key = dotted(
                "stations", name, *(("carousel", "slots") if station.carousel else ["room"])
            )
            raise UnsupportedPlant(
                key,
                f"About {probability:.0%} of the jobs would find this station full and block the"
                " previous station. This tool cannot model blocking.",
            )
