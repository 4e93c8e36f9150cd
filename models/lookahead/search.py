"""Finding the best plan that a budget allows.

The plan in force is always among those tried, and gives way only to one that does better. So with
constant times, where a future is what will really happen, look-ahead never does worse than the
plant's own rules, which are the first plan.
"""

from __future__ import annotations

import math
from random import Random
from statistics import fmean, stdev
from typing import TYPE_CHECKING

from controller.kernel.run import Run
from models.lookahead.budget import TRIALS_A_FUTURE, Budget
from models.lookahead.rollouts import Rollout, Rollouts, Score
from models.lookahead.surrogate import SurrogateSchedule
from models.plant.transport.track import CLEAR
from models.state.floor import Floor
from models.state.look_ahead import LookAheadState, Plan

if TYPE_CHECKING:
    from models.floor.model import FloorModel

RULES = ("spt", "mwkr", "edd")  # tried besides the plant's own
LUCKS = 8  # at most, for each plan, where times are random
LONG_FUTURE = 100  # steps; a longer one counts as several, so that a backlog costs no more
NEW_STEPS = 200  # at most so many earn their futures in one decision
LEAST_FUTURES = 8  # with fewer, the plan stands, and they are saved up
FRUITLESS = 4  # sketches in a row, after which a search ends
TRIALS_A_PAIR = 20  # of takes; more would only go over a small sketch again


def within_count(model: FloorModel, run: Run) -> Plan:
    """In simulation. Early choices bind the later ones, so new work earns its futures at once."""
    assert model.plant.control.look_ahead
    floor: Floor = run.state
    look_ahead: LookAheadState = run.state.look_ahead
    steps = {number: len(job.store.part.route) - job.index for number, job in floor.jobs.items()}
    new = sum(count for number, count in steps.items() if number > look_ahead.known)
    look_ahead.known = max([look_ahead.known, *steps])
    look_ahead.credit += model.plant.control.look_ahead.futures * (1 + min(new, NEW_STEPS))
    futures = look_ahead.credit / max(1.0, sum(steps.values()) / LONG_FUTURE)
    if futures < LEAST_FUTURES:
        return look_ahead.plan
    look_ahead.credit = 0.0
    return best_plan(model, run, Budget(futures))


def best_plan(model: FloorModel, run: Run, budget: Budget) -> Plan:
    """For the decision that the run stands at."""
    futures, plan = Rollouts(model, run, budget), run.state.look_ahead.plan
    best = futures.play(plan)
    others = _alternatives(run.state.look_ahead)
    if best.random:
        return _best_on_average(futures, plan, best, others)
    for other in others:
        if not budget.is_over() and (future := futures.play(other)).score < best.score:
            plan, best = other, future
    return _improve(futures, plan, best)


def _alternatives(look_ahead: LookAheadState) -> list[Plan]:
    """The plant's rules, the other rules, and each choice with the rule in force after it."""
    plan = look_ahead.plan
    rules = [Plan(rule=rule) for rule in (None, *RULES) if rule != plan.rule or plan.sequences]
    return rules + [Plan.of([take], plan.rule) for take in look_ahead.considered]


def _improve(futures: Rollouts, plan: Plan, best: Rollout) -> Plan:
    """Keep the best future found, and sample round it."""
    run, fruitless = futures.run, 0
    luck = Random(f"{run.streams.seed} search {run.state.look_ahead.decisions}")
    while fruitless < FRUITLESS and not futures.budget.is_over() and len(best.activities) > 1:
        other = _sketched(futures, best, luck, plan.rule)
        fruitless += 1
        if (future := futures.play(other)).score < best.score:
            plan, best, fruitless = other, future, 0
    return plan


def _sketched(futures: Rollouts, future: Rollout, luck: Random, rule: str | None) -> Plan:
    fleet, budget, size = futures.model.fleet, futures.budget, len(future.activities)

    def distance(start: object, goal: object) -> float:
        return fleet.distance(start, goal, CLEAR) if fleet else 0.0

    sketch = SurrogateSchedule(future.activities, future.freed, distance, futures.objective)
    trials = min(budget.trials(size) // 2, TRIALS_A_PAIR * size**2)
    takes = sketch.anneal(trials, luck, budget.is_over)
    budget.spend(trials / TRIALS_A_FUTURE)
    return Plan.of(takes, rule)


def _best_on_average(futures: Rollouts, plan: Plan, first: Rollout, others: list[Plan]) -> Plan:
    """Race the others against the plan on the same lucks. One must lead by more than chance."""
    gains: dict[Plan, list[float]] = {other: [] for other in others}
    for luck in range(LUCKS):
        base = futures.play(plan, luck) if luck else first
        for other, gained in gains.items():
            if not futures.budget.is_over():
                gained.append(_gain(base.score, futures.play(other, luck).score))
        if luck % 2:  # the worse half drops out, and so does whatever has gained nothing
            ranked = sorted(gains, key=lambda other: -sum(gains[other]))
            gains = {it: gains[it] for it in ranked[: (len(gains) + 1) // 2] if sum(gains[it]) > 0}
        if not gains or futures.budget.is_over():
            break
    sure = {other: _least_gain(gained) for other, gained in gains.items() if len(gained) > 1}
    best = max(sure, key=sure.__getitem__, default=plan)
    return best if sure.get(best, 0) > 0 else plan


def _gain(base: Score, other: Score) -> float:
    gain = base[0] - other[0] + 1e-6 * (base[1] - other[1])
    return max(-1e100, min(gain, 1e100))  # a stuck future must not overflow the variance


def _least_gain(gains: list[float]) -> float:
    return fmean(gains) - stdev(gains) / math.sqrt(len(gains))
