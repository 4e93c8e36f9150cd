"""Forecasts and what-ifs as JSON data. The time of an order that may never finish is None."""

import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

from controller.errors import ShopfloorError
from controller.kernel.statistics import Tally
from models.build import build_model
from models.lookahead.forecast import Scenario, percentile
from models.lookahead.what_if import Assumptions, make_scenario
from models.plant.lateness import time_late
from models.state.floor import OpenOrder
from shopfloor.history.forecast.present import Now
from shopfloor.studies.simulation.intervals import Estimate, estimate

DEFAULT_ROLLOUTS = 200
MIN_ROLLOUTS = 20  # fewer cannot estimate a 90th percentile
BUSY_FACTOR = 4  # on a busy computer, the first MIN_ROLLOUTS may take this many times as long

Answer = dict[str, Any]


def forecast(
    now: Now, rollouts: int = DEFAULT_ROLLOUTS, *, demand: bool = False, seconds: float = math.inf
) -> Answer:
    """Return when each open order will be done. It starts no further rollout after `seconds`."""
    present = make_scenario(now.present, build_model, demand=demand)
    _run_rollouts([present], rollouts, seconds)
    orders = present.run.state.orders.values()
    return _heading(now, [present], demand) | {
        "orders": [_order(now, order) | _outcome(now, present, order) for order in orders],
        "order_count": len(orders),
        "all": _times(now, _last_ends(present, list(orders))) if orders else None,
    }


def what_if(
    now: Now,
    assumptions: Assumptions,
    rollouts: int = DEFAULT_ROLLOUTS,
    *,
    demand: bool = False,
    seconds: float = math.inf,
) -> Answer:
    """Return the forecast of each order with and without the assumptions, and the differences.

    The totals cover only the orders that are open now, so both sides cover the same orders.
    """
    scenarios = present, changed = [
        make_scenario(now.present, build_model, side, demand=demand) for side in (None, assumptions)
    ]
    _run_rollouts(scenarios, rollouts, seconds)
    answer = _heading(now, scenarios, demand)
    if assumptions.plant and present.model.plant.control.look_ahead:
        answer["assumptions"].append("The plant is changed, so the look-ahead plan is not used.")
    if (
        assumptions.plant
        and not demand
        and assumptions.plant.demand != now.present.model.plant.demand
    ):
        answer["assumptions"].append("The change to [demand] therefore has no effect.")
    orders = present.run.state.orders | changed.run.state.orders
    answer["orders"] = [
        _order(now, order)
        | {
            "present": _outcome(now, present, order) if name in present.ends else None,
            "what_if": _outcome(now, changed, order) if name in changed.ends else None,
            "difference": _difference(changed.ends.get(name, ()), present.ends.get(name, ())),
        }
        for name, order in orders.items()
    ]
    answer["order_count"] = len(orders)
    shared = [
        order for name, order in orders.items() if all(name in side.ends for side in scenarios)
    ]
    before, after = (_totals(side, shared) if shared else {} for side in scenarios)
    answer["totals"] = {
        name: {
            "present": _mean(before[name]),
            "what_if": _mean(after[name]),
            "difference": _difference(after[name], before[name]),
        }
        for name in before
    }
    return answer


def _run_rollouts(scenarios: list[Scenario], rollouts: int, seconds: float) -> None:
    began_s, began_cpu_s = time.monotonic(), time.process_time()
    for done in range(rollouts):
        if done and not any(scenario.random and scenario.ends for scenario in scenarios):
            return
        taken_s = time.monotonic() - began_s
        if done >= MIN_ROLLOUTS and taken_s > seconds:
            return
        cpu_s = time.process_time() - began_cpu_s
        if done < MIN_ROLLOUTS and (cpu_s > seconds or taken_s > BUSY_FACTOR * seconds):
            raise ShopfloorError(
                f"Only {done} simulations could be run in {taken_s:.0f} s. Use `shopfloor forecast`"
                " or `shopfloor what-if`, which have no time limit."
            )
        for scenario in scenarios:
            scenario.play()


def _heading(now: Now, scenarios: list[Scenario], demand: bool) -> Answer:
    plant = now.present.model.plant
    return {
        "name": plant.name,
        "time_unit": plant.time_unit,
        "time_zone": plant.time_zone,
        "time": now.present.run.now,
        "at": now.at,
        "futures": scenarios[0].rollouts,
        "assumptions": [*now.assumptions, *_plant_assumptions(now, scenarios, demand)],
    }


def _plant_assumptions(now: Now, scenarios: list[Scenario], demand: bool) -> Iterator[str]:
    plant = now.present.model.plant
    if any(scenario.ends for scenario in scenarios) and not any(
        scenario.random for scenario in scenarios
    ):
        yield "No time in the plant is random, so the result does not show real variation."
    if plant.supply:
        yield "Raw material arrives as [supply] says. A supply without `every` delivers nothing."
    if demand and any(scenario.model.plant.demand for scenario in scenarios):
        yield "The new orders that [demand] generates are included."
    elif plant.demand:
        yield "No new order arrives. The orders that [demand] generates are not included."
    else:
        yield "No new order arrives."


def _order(now: Now, order: OpenOrder) -> Answer:
    return {
        "id": order.name,
        "part": order.store.part.name,
        "quantity": order.quantity,
        "delivered": order.delivered,
        "due": order.due,
        "due_at": None if order.due is None else now.date(order.due),
    }


def _outcome(now: Now, scenario: Scenario, order: OpenOrder) -> Answer:
    ends = scenario.ends[order.name]
    late = (_time_late(order, end) > 0 for end in ends)
    return _times(now, ends) | {
        "late_risk": None if order.due is None else sum(late) / len(ends),
        "stuck_risk": ends.count(math.inf) / len(ends),
        "waits_for": scenario.causes.get(order.name),
    }


def _times(now: Now, ends: Sequence[float]) -> Answer:
    times: Answer = {}
    for name, percent in (("median", 50), ("p90", 90)):
        finishes = (end := percentile(ends, percent)) < math.inf
        times |= {
            name: end if finishes else None,
            f"{name}_at": now.date(end) if finishes else None,
        }
    return times


def _by_rollout(scenario: Scenario, orders: list[OpenOrder]) -> Iterator[tuple[float, ...]]:
    return zip(*(scenario.ends[order.name] for order in orders), strict=True)


def _last_ends(scenario: Scenario, orders: list[OpenOrder]) -> list[float]:
    return [max(ends) for ends in _by_rollout(scenario, orders)]


def _totals(scenario: Scenario, orders: list[OpenOrder]) -> dict[str, list[float]]:
    """Return each total for each rollout. The times to finish count from now."""
    now = scenario.run.now
    totals = {
        "time_to_finish": [end - now for end in _last_ends(scenario, orders)],
        "mean_time_to_finish": [
            sum(ends) / len(ends) - now for ends in _by_rollout(scenario, orders)
        ],
    }
    if dated := [order for order in orders if order.due is not None]:
        totals |= {"tardiness": [], "weighted_tardiness": [], "late_orders": []}
        for ends in _by_rollout(scenario, dated):
            late = {order: _time_late(order, end) for order, end in zip(dated, ends, strict=True)}
            totals["tardiness"].append(sum(late.values()))
            weighted = (order.late_cost * time for order, time in late.items() if order.late_cost)
            totals["weighted_tardiness"].append(sum(weighted))
            totals["late_orders"].append(sum(map(bool, late.values())))
    return totals


def _time_late(order: OpenOrder, end: float) -> float:
    """Return by how much an order with a due time is late. An order that never ends is late."""
    assert order.due is not None
    return end if end == math.inf else time_late(order.due, end, end) or 0.0


def _difference(ours: Sequence[float], theirs: Sequence[float]) -> Estimate:
    return _mean([a - b for a, b in zip(ours, theirs, strict=False)])


def _mean(values: Sequence[float]) -> Estimate:
    tally = Tally()
    for value in values if all(map(math.isfinite, values)) else ():
        tally.add(value)
    return estimate(tally)
