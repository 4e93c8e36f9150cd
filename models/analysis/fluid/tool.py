"""The fluid tool, which calculates each station's WIP and flow over time from an empty floor.

Material is a continuous fluid, so the model shows a start-up, an overload and the recovery from it.
The tool builds the plant's equations (`circuit.py`) and solves them (`solver.py`): in closed form
for one station with steady demand, and numerically otherwise.

The model assumes that every time equals its mean, so it misses the queues that randomness causes.
`Redraw` adds some randomness. The model has no blocking, so the tool refuses a plant in which a
station would overflow.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controller.errors import BadInput
from models.analysis.flow_scope import FLOW_SCOPE
from models.analysis.fluid.circuit import Array, Circuit
from models.analysis.fluid.solver import Demand, History, Integration, Redraw, closed_form
from models.analysis.rates import demand_rates
from models.analysis.refusal import UnsupportedPlant, route_takes_no_time
from models.analysis.scope import keys
from models.analysis.visits import VEHICLES, network
from models.files.names import dotted
from models.plant.schema import Plant
from models.state.catalog import places

SCOPE = replace(
    FLOW_SCOPE,
    ignored={
        **FLOW_SCOPE.ignored,
        "parts.*.travel": "The tool assumes that material leaves its store with no delay.",
        "control.batch": "The tool assumes that cards are made one at a time.",
        "control.delay": "The tool assumes that a requisition arrives with its order.",
    },
    refused={
        **FLOW_SCOPE.refused,
        **dict.fromkeys(
            keys("parts.*.route.*", "scrap rework"), "The fluid model cannot model scrap or rework."
        ),
    },
)
REDRAWN = "integration with redrawn times"
POINTS = 241  # the number of times at which WIP and flow are reported
_MAX_REDRAWS = 200_000
_MAX_VISITS = 2_000

Measures = dict[str, Any]


def analyze(
    plant: Plant,
    until: float,
    *,
    orders: Sequence[dict[str, Any]] = (),
    factors: Sequence[tuple[float, float]] = (),
    redraw: Redraw | None = None,
) -> Measures:
    """Return the measures of the plant's fluid model from time 0 to `until`.

    Each item of `factors` is a time and the factor that multiplies the demand from that time on.
    """
    circuit, history, method = solve(plant, until, orders=orders, factors=factors, redraw=redraw)
    _refuse_blocking(plant, circuit, history)
    return {
        "method": method,
        **_measures(plant, circuit, history),
        "ignored": [*SCOPE.check(plant), *_ignored_randomness(plant, circuit, redraw)],
    }


def solve(
    plant: Plant,
    until: float,
    *,
    orders: Sequence[dict[str, Any]] = (),
    factors: Sequence[tuple[float, float]] = (),
    redraw: Redraw | None = None,
) -> tuple[Circuit, History, str]:
    """Solve the fluid model, and return its circuit, its history and the method's name."""
    SCOPE.check(plant)
    demand = Demand(demand_rates(plant), factors, orders)
    if factors and not demand.rates:
        raise UnsupportedPlant(
            "demand",
            "No demand has a rate, so --scale-demand has nothing to scale.",
            "Set `every` in a [demand.PART] section.",
        )
    circuit = _circuit(plant, until, demand)
    moments = np.linspace(0, until, POINTS)
    plain = len(circuit.visits) == 1 and plant.control.policy == "push" and not circuit.standing
    if plain and demand.is_steady and not redraw:
        return circuit, closed_form(sum(demand.rates.values()), circuit, moments), "closed form"
    integration = Integration(circuit, demand, redraw)
    if (count := sum(until / period for period in integration.periods.values())) > _MAX_REDRAWS:
        raise BadInput(
            f"The process times would be redrawn {count:,.0f} times, and the limit is"
            f" {_MAX_REDRAWS:,}. Shorten --until, or lengthen --redraw."
        )
    method = REDRAWN if integration.periods else "integration"
    return circuit, integration.run(moments), method


def nodes_of(result: Measures) -> dict[str, Measures]:
    """Return the measures of each station in a result, and of the vehicles if there are any."""
    fleet = {VEHICLES: result["vehicles"]} if "vehicles" in result else {}
    return {**result["by_station"], **fleet}


def _circuit(plant: Plant, until: float, demand: Demand) -> Circuit:
    mix = Counter[str]()  # the mix only decides how often a machine needs a setup
    for name, part_demand in plant.demand.items():
        if part_demand.unmet == "lost" and not part_demand.unlimited:
            raise UnsupportedPlant(
                dotted("demand", name, "unmet"),
                "Lost sales depend on randomness, which the fluid model does not have.",
                'Write "backorder", or use `shopfloor simulate`.',
            )
        mix[name] = 1
    for released in demand.releases.values():
        mix.update(released)
    if not mix:
        raise UnsupportedPlant(
            "demand",
            "The plant has no demand and no orders, so nothing flows.",
            "Give orders with --orders, or add a [demand.PART] section.",
        )
    rates = {name: demand.rates.get(name, 0) + count / until for name, count in mix.items()}
    circuit = Circuit(plant, network(plant, rates))
    for name, rows in circuit.rows.items():
        if not rows:
            raise route_takes_no_time(name)
    if len(circuit.visits) > _MAX_VISITS:
        raise UnsupportedPlant(
            "parts",
            f"The routes have more than {_MAX_VISITS:,} steps, the limit of the fluid model.",
        )
    return circuit


def _refuse_blocking(plant: Plant, circuit: Circuit, history: History) -> None:
    for name, peaks in zip(circuit.nodes, history.peak_wip, strict=True):
        limit = places(plant.stations[name]) if name != VEHICLES else None
        if limit is not None and peaks.max() > limit + 0.5:
            raise UnsupportedPlant(
                dotted("stations", name),
                f"The station's WIP would reach {peaks.max():.4g}, but the station holds {limit},"
                " and the fluid model has no blocking.",
            )


def _ignored_randomness(
    plant: Plant, circuit: Circuit, redraw: Redraw | None
) -> list[dict[str, str]]:
    """Return a note for each random time, which says how the model simplifies it."""
    mean = "The tool uses only the mean, so it misses the queues that randomness causes."
    notes = [
        {"key": dotted("demand", name, "every"), "why": mean}
        for name, demand in plant.demand.items()
        if demand.every and demand.every.moments()[1]
    ]
    notes += [
        {
            "key": dotted("stations", name, "failures"),
            "why": "The tool spreads the repair time evenly over all jobs.",
        }
        for name, station in plant.stations.items()
        if station.failures
    ]
    if redraw is None:
        why = mean
    elif redraw.fit:
        why = f"The tool uses only the mean, and fits {redraw.fit[0]} times to that mean."
    else:
        why = (
            "Redrawn times give a capacity of k·E(1/t), which is above the real k/E(t). Use --fit"
            " to avoid this error."
        )
    for name in circuit.rows:
        for place, step in enumerate(plant.parts[name].route):
            if step.time.moments()[1]:
                notes.append({"key": dotted("parts", name, "route", place, "time"), "why": why})
    return notes


def _measures(plant: Plant, circuit: Circuit, history: History) -> Measures:
    """Return the measures of the plant, its parts and its nodes, averaged over replications."""
    wip, flow = (
        np.mean(series, axis=2).T for series in (history.wip, history.flow)
    )  # by visit and time
    in_cycle = np.array([visit.in_cycle for visit in circuit.visits])
    by_part = {
        name: {
            "throughput": history.sold.get(name, 1.0) * float(flow[rows[-1], -1]),
            "wip": float(wip[rows, -1] @ in_cycle[rows]),
        }
        for name, rows in circuit.rows.items()
    }
    by_node = {
        name: _node_measures(circuit, history, node, wip, flow)
        for node, name in enumerate(circuit.nodes)
    }
    return {
        "throughput": sum(part["throughput"] for part in by_part.values()),
        "wip": sum(part["wip"] for part in by_part.values()),
        "by_part": by_part,
        "by_station": {name: by_node[name] for name in plant.stations},
        **({"vehicles": by_node[VEHICLES]} if VEHICLES in by_node else {}),
        "times": history.times.tolist(),
    }


def _node_measures(
    circuit: Circuit, history: History, node: int, wip: Array, flow: Array
) -> Measures:
    here = circuit.by_node[node]
    saturated = float(history.saturated[node].mean())
    return {
        "wip": float(here @ wip[:, -1]),
        "throughput": float(here @ flow[:, -1]),
        "completed": float(here @ history.left.mean(axis=1)),
        "mean_wip": float(history.mean_wip[node].mean()),
        "peak_wip": float(history.peak_wip[node].mean()),
        "saturation_time": saturated if math.isfinite(saturated) else None,
        "over_time": {"wip": (here @ wip).tolist(), "throughput": (here @ flow).tolist()},
    }
