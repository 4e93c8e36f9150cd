"""A forecast and a what-if as JSON data. What may never happen has no time, but None."""

import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

from controller.errors import ShopfloorError
from controller.kernel.statistics import Tally
from models.build import build_model
from models.lookahead.forecast import Scenario, percentile
from models.lookahead.what_if import Assumptions, make_scenario
from models.state.floor import OpenOrder
from shopfloor.history.forecast.present import Now
from shopfloor.studies.simulation.intervals import Estimate, estimate

FUTURES = 200
FEWEST = 20  # fewer say too little of a 90th percentile
BUSY_FACTOR = 4  # on a busy computer, the fewest futures may take this many times as long

Answer = dict[str, Any]


def forecast(
    now: Now, futures: int = FUTURES, *, demand: bool = False, seconds: float = math.inf
) -> Answer:
    """It stops short of `futures` once it has taken `seconds`."""
    present = make_scenario(now.present, build_model, demand=demand)
    _play([present], futures, seconds)
    orders = present.run.state.orders.values()
    return _heading(now, [present], demand) | {
        "orders": [_order(now, it) | _outcome(now, present, it) for it in orders],
        "order_count": len(orders),
        "all": _times(now, _last_ends(present, list(orders))) if orders else None,
    }


def what_if(
    now: Now,
    supposed: Assumptions,
    futures: int = FUTURES,
    *,
    demand: bool = False,
    seconds: float = math.inf,
) -> Answer:
    """The totals are over the orders that are open now, so that like is set against like."""
    courses = present, other = [
        make_scenario(now.present, build_model, it, demand=demand) for it in (None, supposed)
    ]
    _play(courses, futures, seconds)
    answer = _heading(now, courses, demand)
    if supposed.plant and present.model.plant.control.look_ahead:
        answer["assumptions"].append("A change to the plant voids look-ahead's plan.")
    if supposed.plant and not demand and supposed.plant.demand != now.present.model.plant.demand:
        answer["assumptions"].append("So the change to [demand] has no effect.")
    orders = present.run.state.orders | other.run.state.orders
    answer["orders"] = [
        _order(now, order)
        | {
            "present": _outcome(now, present, order) if name in present.ends else None,
            "what_if": _outcome(now, other, order) if name in other.ends else None,
            "difference": _difference(other.ends.get(name, ()), present.ends.get(name, ())),
        }
        for name, order in orders.items()
    ]
    answer["order_count"] = len(orders)
    shared = [order for name, order in orders.items() if all(name in it.ends for it in courses)]
    before, after = (_totals(it, shared) if shared else {} for it in courses)
    answer["totals"] = {
        name: {
            "present": _mean(before[name]),
            "what_if": _mean(after[name]),
            "difference": _difference(after[name], before[name]),
        }
        for name in before
    }
    return answer


def _play(courses: list[Scenario], futures: int, seconds: float) -> None:
    began_s, began_cpu_s = time.monotonic(), time.process_time()
    for played in range(futures):
        if played and not any(it.random and it.ends for it in courses):
            return
        taken_s = time.monotonic() - began_s
        if played >= FEWEST and taken_s > seconds:
            return
        cpu_s = time.process_time() - began_cpu_s
        if played < FEWEST and (cpu_s > seconds or taken_s > BUSY_FACTOR * seconds):
            raise ShopfloorError(
                f"only {played} futures could be played in {taken_s:.0f} s; `shopfloor forecast`"
                " and `shopfloor what-if` take as long as they need"
            )
        for it in courses:
            it.play()


def _heading(now: Now, courses: list[Scenario], demand: bool) -> Answer:
    plant = now.present.model.plant
    return {
        "name": plant.name,
        "time_unit": plant.time_unit,
        "time": now.present.run.now,
        "at": now.at,
        "futures": courses[0].rollouts,
        "assumptions": [*now.assumptions, *_of_the_plant(now, courses, demand)],
    }


def _of_the_plant(now: Now, courses: list[Scenario], demand: bool) -> Iterator[str]:
    plant = now.present.model.plant
    if any(it.ends for it in courses) and not any(it.random for it in courses):
        yield "No time in the plant is random, so this shows none of the real floor's spread."
    if plant.supply:
        yield "Raw material is delivered as [supply] says, and none where that has no `every`."
    if demand and any(it.model.plant.demand for it in courses):
        yield "Generated [demand] is included, for the orders that are still to come."
    elif plant.demand:
        yield "No further order comes: generated [demand] is not included."
    else:
        yield "No further order comes."


def _order(now: Now, order: OpenOrder) -> Answer:
    return {
        "id": order.name,
        "part": order.store.part.name,
        "quantity": order.quantity,
        "delivered": order.delivered,
        "due": order.due,
        "due_at": None if order.due is None else now.date(order.due),
    }


def _outcome(now: Now, course: Scenario, order: OpenOrder) -> Answer:
    ends, due = course.ends[order.name], order.due
    return _times(now, ends) | {
        "late_risk": None if due is None else sum(end > due for end in ends) / len(ends),
        "stuck_risk": ends.count(math.inf) / len(ends),
        "waits_for": course.causes.get(order.name),
    }


def _times(now: Now, ends: Sequence[float]) -> Answer:
    times: Answer = {}
    for name, percent in (("median", 50), ("p90", 90)):
        ever = (end := percentile(ends, percent)) < math.inf
        times |= {name: end if ever else None, f"{name}_at": now.date(end) if ever else None}
    return times


def _by_future(course: Scenario, orders: list[OpenOrder]) -> Iterator[tuple[float, ...]]:
    return zip(*(course.ends[order.name] for order in orders), strict=True)


def _last_ends(course: Scenario, orders: list[OpenOrder]) -> list[float]:
    return [max(ends) for ends in _by_future(course, orders)]


def _totals(course: Scenario, orders: list[OpenOrder]) -> dict[str, list[float]]:
    """Each in each future. The first two count from now."""
    now = course.run.now
    totals = {
        "time_to_finish": [end - now for end in _last_ends(course, orders)],
        "mean_time_to_finish": [sum(it) / len(it) - now for it in _by_future(course, orders)],
    }
    if dated := [order for order in orders if order.due is not None]:
        dues = [order.due or 0.0 for order in dated]
        totals |= {"tardiness": [], "late_orders": []}
        for ends in _by_future(course, dated):
            late = [end - due for end, due in zip(ends, dues, strict=True) if end > due]
            totals["tardiness"].append(sum(late))
            totals["late_orders"].append(len(late))
    return totals


def _difference(ours: Sequence[float], theirs: Sequence[float]) -> Estimate:
    return _mean([a - b for a, b in zip(ours, theirs, strict=False)])


def _mean(values: Sequence[float]) -> Estimate:
    tally = Tally()
    for value in values if all(map(math.isfinite, values)) else ():
        tally.add(value)
    return estimate(tally)
