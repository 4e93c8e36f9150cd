"""Find the best plan that a budget allows.

The search first plays the current plan. Then it plays the alternatives: each dispatch rule alone,
and each option of the decision followed by the current rule. The rest depends on the plant:

- With constant times, one rollout shows exactly what will happen. The search takes the best plan,
  and improves it in rounds. Each round anneals a surrogate schedule of the best rollout
  (`surrogate.py`), and plays the result to see whether it is really better.
- With random times, one rollout proves little. The search plays the plans on several samples of
  random numbers, and drops the worse half after every second sample. A plan wins only if its mean
  gain over the current plan exceeds the standard error of that gain.

Only a better plan replaces the current plan, and the first plan is the plant's own rules. So with
constant times, look-ahead never does worse than those rules.
"""

import math
from random import Random
from statistics import fmean, stdev

from models.floor.model import FloorModel
from models.lookahead.budget import CHANGES_PER_ROLLOUT, Budget
from models.lookahead.options import state_of
from models.lookahead.rollouts import Rollout, Rollouts, Score
from models.lookahead.surrogate import SurrogateSchedule
from models.state.floor import FloorRun
from models.state.look_ahead import LookAheadState, Place, Plan

RULES = ("spt", "mwkr", "edd")  # the dispatch rules that are tried besides the plant's own
SAMPLES = 8  # with random times, each plan is played with at most this many samples
LONG_ROLLOUT = 100  # a rollout of more steps counts as several, so a backlog costs no more
NEW_STEPS = 200  # at most this many new steps earn rollouts in one decision
MIN_ROLLOUTS = 8  # with fewer, the plan is kept, and the rollouts are saved for later
MAX_FAILURES = 4  # a search ends after this many annealed plans in a row that are no better
CHANGES_PER_PAIR = 20  # of assignments; more changes would only repeat earlier ones


def plan_in_simulation(model: FloorModel, run: FloorRun) -> Plan:
    """Return the plan for a simulated run, from a search with a counted budget.

    Each decision earns rollouts, and so does each new step of work. New work earns its rollouts at
    once, because early choices limit the later ones.
    """
    assert model.plant.control.look_ahead
    floor = run.state
    look_ahead = state_of(run)
    steps = {number: len(job.store.part.route) - job.index for number, job in floor.jobs.items()}
    new = sum(count for number, count in steps.items() if number > look_ahead.known)
    look_ahead.known = max([look_ahead.known, *steps])
    look_ahead.credit += model.plant.control.look_ahead.futures * (1 + min(new, NEW_STEPS))
    rollouts = look_ahead.credit / max(1.0, sum(steps.values()) / LONG_ROLLOUT)
    if rollouts < MIN_ROLLOUTS:
        return look_ahead.plan
    look_ahead.credit = 0.0
    return best_plan(model, run, Budget(rollouts))


def best_plan(model: FloorModel, run: FloorRun, budget: Budget) -> Plan:
    """Return the best plan that the budget finds for the run's present decision."""
    rollouts, plan = Rollouts(model, run, budget), state_of(run).plan
    best = rollouts.play(plan)
    others = _alternatives(state_of(run))
    if best.random:
        return _best_on_average(rollouts, plan, best, others)
    for other in others:
        if not budget.is_over() and (rollout := rollouts.play(other)).score < best.score:
            plan, best = other, rollout
    return _improve(rollouts, plan, best)


def _alternatives(look_ahead: LookAheadState) -> list[Plan]:
    """Return a plan for each dispatch rule, and for each option followed by the current rule."""
    plan = look_ahead.plan
    rules = [Plan(rule=rule) for rule in (None, *RULES) if rule != plan.rule or plan.sequences]
    return rules + [Plan.of([assignment], plan.rule) for assignment in look_ahead.considered]


def _improve(rollouts: Rollouts, plan: Plan, best: Rollout) -> Plan:
    """Anneal the best rollout again and again, and return the best plan that results."""
    run, failures = rollouts.run, 0
    rng = Random(f"{run.streams.seed} search {state_of(run).decisions}")
    while failures < MAX_FAILURES and not rollouts.budget.is_over() and len(best.activities) > 1:
        other = _anneal(rollouts, best, rng, plan.rule)
        failures += 1
        if (rollout := rollouts.play(other)).score < best.score:
            plan, best, failures = other, rollout, 0
    return plan


def _anneal(rollouts: Rollouts, rollout: Rollout, rng: Random, rule: str | None) -> Plan:
    fleet, budget, size = rollouts.model.components.fleet, rollouts.budget, len(rollout.activities)

    def travel_time(start: Place, goal: Place) -> float:
        return fleet.travel_time(start, goal) if fleet else 0.0

    schedule = SurrogateSchedule(rollout.activities, rollout.freed, travel_time, rollouts.objective)
    changes = min(budget.changes(size) // 2, CHANGES_PER_PAIR * size**2)
    assignments = schedule.anneal(changes, rng, budget.is_over)
    budget.spend(changes / CHANGES_PER_ROLLOUT)
    return Plan.of(assignments, rule)


def _best_on_average(rollouts: Rollouts, plan: Plan, first: Rollout, others: list[Plan]) -> Plan:
    """Compare the other plans with the current plan on the same samples, and return the winner."""
    gains: dict[Plan, list[float]] = {other: [] for other in others}
    for sample in range(SAMPLES):
        base = rollouts.play(plan, sample) if sample else first
        for other, gained in gains.items():
            if not rollouts.budget.is_over():
                gained.append(_gain(base.score, rollouts.play(other, sample).score))
        if sample % 2:  # drop the worse half, and each plan that has gained nothing
            ranked = sorted(gains, key=lambda other: -sum(gains[other]))
            gains = {
                other: gains[other]
                for other in ranked[: (len(gains) + 1) // 2]
                if sum(gains[other]) > 0
            }
        if not gains or rollouts.budget.is_over():
            break
    lower_bounds = {
        other: _lower_bound(gained) for other, gained in gains.items() if len(gained) > 1
    }
    best = max(lower_bounds, key=lower_bounds.__getitem__, default=plan)
    return best if lower_bounds.get(best, 0) > 0 else plan


def _gain(base: Score, other: Score) -> float:
    gain = base[0] - other[0] + 1e-6 * (base[1] - other[1])
    return max(-1e100, min(gain, 1e100))  # a stuck rollout must not overflow the variance


def _lower_bound(gains: list[float]) -> float:
    """Return the mean gain, less one standard error."""
    return fmean(gains) - stdev(gains) / math.sqrt(len(gains))
