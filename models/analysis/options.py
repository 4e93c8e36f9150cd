"""Split the flow of a step among its options.

The rule `shortest-time` sends every job to the quickest option, and `random` splits the flow
evenly. The other rules avoid the longer queue, and so they make the loads of the options about
equal. `earliest-finish` also counts the job's own time t, and so it makes the time at each option,
t / (1 - load), about equal. Those splits are found by iteration. `shopfloor check` imports this
module, so it must not load NumPy.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping

from models.plant.schema import Option, Plant, Step

_ITERATIONS = 300

StepKey = tuple[str, int]  # a part, and an index in its route
Shares = dict[StepKey, list[float]]  # of each alternative of each step


def rule_of(plant: Plant, step: Step) -> str:
    """Return the first of the rules that choose among the step's options."""
    return (step.choose or plant.control.option)[0]


def option_shares(
    plant: Plant, flows: Mapping[StepKey, float], load: Callable[[str, Option], float]
) -> Shares:
    """Return the share of each step's flow that each of its alternatives gets.

    `load` gives the load that a flow of 1 of a part puts on the station of an option.
    """
    steps = {(part, index): plant.parts[part].route[index] for part, index in flows}
    shares = {key: _first_shares(plant, step) for key, step in steps.items()}
    balanced = [
        key
        for key, step in steps.items()
        if len(step.alternatives) > 1 and rule_of(plant, step) not in ("random", "shortest-time")
    ]
    if not balanced:
        return shares
    costs = {
        key: [(each.station, flows[key] * load(key[0], each)) for each in step.alternatives]
        for key, step in steps.items()
    }
    loads: dict[str, float] = defaultdict(float)

    def count(key: StepKey, sign: int) -> None:
        for (station, cost), share in zip(costs[key], shares[key], strict=True):
            loads[station] += sign * cost * share

    for key in steps:
        count(key, 1)
    for _ in range(_ITERATIONS):
        before = dict(loads)
        for key in balanced:
            count(key, -1)
            spare = [(1 - loads[station], cost) for station, cost in costs[key]]
            shares[key] = _split(spare, _weights(plant, steps[key]))
            count(key, 1)
        if all(math.isclose(loads[station], before[station]) for station in loads):
            break
    return shares


def _first_shares(plant: Plant, step: Step) -> list[float]:
    times = [each.time.moments()[0] for each in step.alternatives]
    if rule_of(plant, step) == "shortest-time":
        return [float(place == times.index(min(times))) for place in range(len(times))]
    return [1 / len(times)] * len(times)


def _weights(plant: Plant, step: Step) -> list[float]:
    """Return the proportions in which the step's rule leaves spare capacity at its options."""
    by_time = rule_of(plant, step) == "earliest-finish"
    return [each.time.moments()[0] if by_time else 1.0 for each in step.alternatives]


def _split(options: list[tuple[float, float]], weights: list[float]) -> list[float]:
    """Return the shares that leave the options spare capacity in proportion to their weights.

    Each option is its station's spare capacity without this flow, and the load that the whole flow
    would add. If the options cannot take the flow, they are overloaded equally.
    """
    costs = [cost for _, cost in options]
    if min(costs) <= 0 or min(weights) <= 0:  # an option that takes no time takes everything
        return [float(place == costs.index(min(costs))) for place in range(len(costs))]
    if sum(max(spare, 0) / cost for spare, cost in options) <= 1:
        weights = [1.0] * len(options)
    ranked = [
        (spare / each, each / cost) for (spare, cost), each in zip(options, weights, strict=True)
    ]
    level, room, width = -math.inf, -1.0, 0.0
    for height, slope in sorted(ranked, reverse=True):
        if height > level:
            room, width = room + height * slope, width + slope
            level = room / width
    return [max(height - level, 0) * slope for height, slope in ranked]
