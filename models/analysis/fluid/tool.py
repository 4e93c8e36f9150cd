"""From a plant to its fluid model, and from the solution to measures."""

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
from models.analysis.scope import SIMULATE, UnsupportedPlant, keys
from models.analysis.visits import VEHICLES, network
from models.files.names import dotted
from models.plant.schema import Plant
from models.state.catalog import places

SCOPE = replace(
    FLOW_SCOPE,
    ignored={
        **FLOW_SCOPE.ignored,
        "parts.*.travel": "material moves from its store at once",
        "control.batch": "cards are made one by one",
        "control.delay": "a requisition comes with its order",
    },
    refused={
        **FLOW_SCOPE.refused,
        **dict.fromkeys(keys("parts.*.route.*", "scrap rework"), "all of a fluid flows onwards"),
    },
)
REDRAWN = "integration with redrawn times"
POINTS = 241  # in time, at which WIP and flow are given
_MOST_REDRAWS = 200_000
_MOST_VISITS = 2_000

Measures = dict[str, Any]


def analyze(
    plant: Plant,
    until: float,
    *,
    orders: Sequence[dict[str, Any]] = (),
    factors: Sequence[tuple[float, float]] = (),
    redraw: Redraw | None = None,
) -> Measures:
    """`factors` has times, each with what the plant's demand is multiplied by from then on."""
    circuit, history, method = solve(plant, until, orders=orders, factors=factors, redraw=redraw)
    _refuse_blocking(plant, circuit, history)
    return {
        "method": method,
        **_measures(plant, circuit, history),
        "ignored": [*SCOPE.check(plant), *_chance(plant, circuit, redraw)],
    }


def solve(
    plant: Plant,
    until: float,
    *,
    orders: Sequence[dict[str, Any]] = (),
    factors: Sequence[tuple[float, float]] = (),
    redraw: Redraw | None = None,
) -> tuple[Circuit, History, str]:
    """The circuit, its history, and the name of the method."""
    SCOPE.check(plant)
    demand = Demand(demand_rates(plant), factors, orders)
    if factors and not demand.rates:
        raise UnsupportedPlant("demand: none has a rate that could be scaled; give one `every`")
    circuit = _circuit(plant, until, demand)
    moments = np.linspace(0, until, POINTS)
    plain = len(circuit.visits) == 1 and plant.control.policy == "push" and not circuit.standing
    if plain and demand.is_steady and not redraw:
        return circuit, closed_form(sum(demand.rates.values()), circuit, moments), "closed form"
    integration = Integration(circuit, demand, redraw)
    if (count := sum(until / it for it in integration.periods.values())) > _MOST_REDRAWS:
        raise BadInput(
            f"the times would be redrawn {count:,.0f} times, and {_MOST_REDRAWS:,} is the most;"
            " shorten --until, or lengthen --redraw"
        )
    method = REDRAWN if integration.periods else "integration"
    return circuit, integration.run(moments), method


def nodes_of(result: Measures) -> dict[str, Measures]:
    """The stations of a result, and its fleet if it has one."""
    fleet = {VEHICLES: result["vehicles"]} if "vehicles" in result else {}
    return {**result["by_station"], **fleet}


def _circuit(plant: Plant, until: float, demand: Demand) -> Circuit:
    mix = Counter[str]()  # it only decides how often a machine changes part
    for name, it in plant.demand.items():
        if it.unmet == "lost" and not it.unlimited:
            raise UnsupportedPlant(
                f"{dotted('demand', name, 'unmet')}: sales are lost by chance, which a fluid does"
                f' not have; write "backorder", or {SIMULATE}'
            )
        mix[name] = 1
    for released in demand.releases.values():
        mix.update(released)
    if not mix:
        raise UnsupportedPlant(
            "demand: nothing flows; give orders with --orders, or a [demand] table"
        )
    rates = {name: demand.rates.get(name, 0) + count / until for name, count in mix.items()}
    circuit = Circuit(plant, network(plant, rates))
    for name, rows in circuit.rows.items():
        if not rows:
            raise UnsupportedPlant(
                f"{dotted('parts', name, 'route')}: it takes no time; give a step some"
            )
    if len(circuit.visits) > _MOST_VISITS:
        raise UnsupportedPlant(
            f"parts: the fluid model takes {_MOST_VISITS:,} steps at most; {SIMULATE}"
        )
    return circuit


def _refuse_blocking(plant: Plant, circuit: Circuit, history: History) -> None:
    for name, peaks in zip(circuit.nodes, history.peak_wip, strict=True):
        limit = places(plant.stations[name]) if name != VEHICLES else None
        if limit is not None and peaks.max() > limit + 0.5:
            raise UnsupportedPlant(
                f"{dotted('stations', name)}: its WIP would reach {peaks.max():.4g}, but it holds"
                f" {limit}, and the fluid model has no blocking; {SIMULATE}"
            )


def _chance(plant: Plant, circuit: Circuit, redraw: Redraw | None) -> list[dict[str, str]]:
    """What becomes of the plant's distributions."""
    mean = "only its mean counts, so the queues that chance causes are missing"
    notes = [
        {"key": dotted("demand", name, "every"), "why": mean}
        for name, it in plant.demand.items()
        if it.every and it.every.moments()[1]
    ]
    notes += [
        {"key": dotted("stations", name, "failures"), "why": "repairs slow the machines evenly"}
        for name, it in plant.stations.items()
        if it.failures
    ]
    if redraw is None:
        why = mean
    elif redraw.fit:
        why = f"only its mean counts, and {redraw.fit[0]} times are fitted to that"
    else:
        why = "redrawn, it gives a capacity of k·E(1/t), above the real k/E(t); --fit avoids that"
    for name in circuit.rows:
        for place, step in enumerate(plant.parts[name].route):
            if step.time.moments()[1]:
                notes.append({"key": dotted("parts", name, "route", place, "time"), "why": why})
    return notes


def _measures(plant: Plant, circuit: Circuit, history: History) -> Measures:
    """With replications, each is their mean."""
    wip, flow = (np.mean(it, axis=2).T for it in (history.wip, history.flow))  # by visit and time
    in_cycle = np.array([it.in_cycle for it in circuit.visits])
    by_part = {
        name: {
            "throughput": history.sold.get(name, 1.0) * float(flow[rows[-1], -1]),
            "wip": float(wip[rows, -1] @ in_cycle[rows]),
        }
        for name, rows in circuit.rows.items()
    }
    by_node = {
        name: _of_node(circuit, history, node, wip, flow) for node, name in enumerate(circuit.nodes)
    }
    return {
        "throughput": sum(it["throughput"] for it in by_part.values()),
        "wip": sum(it["wip"] for it in by_part.values()),
        "by_part": by_part,
        "by_station": {name: by_node[name] for name in plant.stations},
        **({"vehicles": by_node[VEHICLES]} if VEHICLES in by_node else {}),
        "times": history.times.tolist(),
    }


def _of_node(circuit: Circuit, history: History, node: int, wip: Array, flow: Array) -> Measures:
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
