"""Guess which other order of a rollout's assignments is worth playing.

A surrogate schedule keeps only two things: how long each activity took in the rollout, and that a
job, a machine or a vehicle does one thing at a time. It is far quicker to evaluate than the floor,
so simulated annealing can try many changes. But it is only an estimate, so its result counts only
after a rollout has confirmed it.
"""

import math
from collections.abc import Callable
from heapq import heapreplace
from itertools import islice
from random import Random
from statistics import fmean

from models.lookahead.objectives import Objective
from models.state.look_ahead import Activity, Assignment, Freed, Place

TEMPERATURE = 0.5  # at first, a change that costs this share of a mean activity is often kept
TIE = 0.1  # the weight of the mean end, which breaks the many ties between schedules
CRITICAL = 0.7  # the share of changes that are made on a chain of activities that ends late
REASSIGNED = 0.35  # the share of changes to a carry that give it to another vehicle

# The index of each activity with the index of its resource. A job's activities keep their order.
Schedule = list[tuple[int, int]]


class SurrogateSchedule:
    """A simplified model of one rollout, in which the activities can be reordered."""

    def __init__(
        self,
        activities: list[Activity],
        freed: Freed,
        travel_time: Callable[[Place, Place], float],
        objective: Objective,
    ) -> None:
        self._objective = objective
        self._assignments = [activity.assignment for activity in activities]
        self._resources = list(freed)
        self._vehicles = [
            index for index, resource in enumerate(self._resources) if isinstance(resource, int)
        ]
        firsts: dict[int, Activity] = {}
        for activity in activities:
            firsts.setdefault(activity.assignment[1], activity)
        jobs = {number: index for index, number in enumerate(firsts)}
        self._ready = [activity.ready for activity in firsts.values()]
        self._dues = [activity.due for activity in firsts.values()]
        self._ones = [1] * len(jobs)
        starts = [freed[self._resources[vehicle]][0][1] for vehicle in self._vehicles]
        ends = (
            place for activity in activities for place in (activity.origin, activity.destination)
        )
        places = {place: index for index, place in enumerate(dict.fromkeys([None, *starts, *ends]))}
        self._trips = [[travel_time(a, b) if a and b else 0.0 for b in places] for a in places]
        self._free = [sorted(time for time, _ in machines) for machines in freed.values()]
        self._at = [places[machines[0][1]] for machines in freed.values()]
        self._jobs = [jobs[activity.assignment[1]] for activity in activities]
        self._facts = [
            (
                job,
                max(0.0, activity.end - activity.start),
                places[activity.origin],
                places[activity.destination],
            )
            for job, activity in zip(self._jobs, activities, strict=True)
        ]
        index = {resource: n for n, resource in enumerate(self._resources)}
        self._schedule = [
            (n, index[activity.assignment[0]]) for n, activity in enumerate(activities)
        ]

    def anneal(self, changes: int, rng: Random, is_over: Callable[[], bool]) -> list[Assignment]:
        """Try this many random changes, and return the assignments of the best schedule."""
        best = schedule = self._schedule
        starts: list[float] = []
        least = cost = self._cost(schedule, starts)
        critical = self._critical(schedule, starts, rng)
        temperature = TEMPERATURE * fmean(fact[1] for fact in self._facts)
        for change in range(changes):
            if change % 16 == 0 and is_over():
                break
            on_chain = critical and rng.random() < CRITICAL
            index = rng.choice(critical) if on_chain else rng.randrange(len(schedule))
            if (other := self._changed(schedule, index, rng)) is None:
                continue
            other_cost = self._cost(other, starts := [])
            if other_cost - cost <= -temperature * (1 - change / changes) * math.log(
                1 - rng.random()
            ):
                by_start = sorted(range(len(other)), key=starts.__getitem__)
                schedule, cost = [other[at] for at in by_start], other_cost
                critical = self._critical(schedule, [starts[at] for at in by_start], rng)
                if cost < least:
                    best, least = schedule, cost
        return [
            (self._resources[resource], *self._assignments[activity][1:])
            for activity, resource in best
        ]

    def _cost(self, schedule: Schedule, starts: list[float]) -> float:
        """Return the schedule's cost, and append the start of each activity to `starts`."""
        ready, at, facts, trips = self._ready.copy(), self._at.copy(), self._facts, self._trips
        free = [machines.copy() for machines in self._free]
        for activity, resource in schedule:
            job, time, origin, destination = facts[activity]
            machines = free[resource]
            start = machines[0]
            if origin:
                start += trips[at[resource]][origin]
                at[resource] = destination
            if ready[job] > start:
                start = ready[job]
            starts.append(start)
            ready[job] = end = start + time
            heapreplace(machines, end)
        return self._objective(ready, self._ones, self._dues) + TIE * sum(ready) / len(ready)

    def _critical(self, schedule: Schedule, starts: list[float], rng: Random) -> list[int]:
        """Walk back from a late end, and return the activities that waited for their resource."""
        facts = self._facts
        ends = [start + facts[entry[0]][1] for start, entry in zip(starts, schedule, strict=True)]
        last = max(range(len(schedule)), key=ends.__getitem__)
        index = last if rng.random() < 0.8 else rng.randrange(len(schedule))
        chain = []
        for earlier in range(index - 1, -1, -1):
            job, _, origin, _ = facts[schedule[index][0]]
            other_job, _, _, left_at = facts[schedule[earlier][0]]
            if other_job == job and ends[earlier] >= starts[index]:
                index = earlier
            elif schedule[earlier][1] == schedule[index][1] and (
                ends[earlier] + self._trips[left_at][origin] >= starts[index]
            ):
                chain.append(index)
                index = earlier
        return chain

    def _changed(self, schedule: Schedule, index: int, rng: Random) -> Schedule | None:
        """Give a carry to another vehicle, or swap an activity with an earlier competitor."""
        activity, resource = schedule[index]
        is_carry = bool(self._facts[activity][2])
        if is_carry and len(self._vehicles) > 1 and rng.random() < REASSIGNED:
            other = rng.choice([vehicle for vehicle in self._vehicles if vehicle != resource])
            swap = {resource: other, other: resource}
            end = rng.choice((index + 1, len(schedule), rng.randint(index + 1, len(schedule))))
            swapped = [(entry, swap.get(who, who)) for entry, who in schedule[index:end]]
            return schedule[:index] + swapped + schedule[end:]
        jobs, skip = self._jobs, int(rng.expovariate(1))
        competitors = (
            at
            for at in range(index - 1, -1, -1)
            if schedule[at][1] == resource and jobs[schedule[at][0]] != jobs[activity]
        )
        if (low := next(islice(competitors, skip, None), None)) is None:
            return None
        # The job's other activities in the span move too, because a job keeps its own order.
        span, forward = schedule[low : index + 1], rng.random() < 0.5
        mover = jobs[activity if forward else schedule[low][0]]
        own = [entry for entry in span if jobs[entry[0]] == mover]
        rest = [entry for entry in span if jobs[entry[0]] != mover]
        return schedule[:low] + (own + rest if forward else rest + own) + schedule[index + 1 :]
