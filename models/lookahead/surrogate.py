"""Sampling round a future: which other order of its takes is worth playing?

A sketch keeps only how long each take lasted in that future, and that jobs, machines and vehicles
do one thing at a time. It is far quicker than the floor, so it can be annealed; and it is only
a guess, so what it finds counts only after it has been played as a future.
"""

import math
from collections.abc import Callable
from heapq import heapreplace
from itertools import islice
from random import Random
from statistics import fmean
from typing import Any

from models.lookahead.objectives import Objective
from models.state.look_ahead import Activity, Assignment, Freed

WARMTH = 0.5  # at first, a change may cost about this share of an average take and be kept
TIE = 0.1  # the weight of the mean end, which tells apart the many orders that tie
CRITICAL = 0.7  # the share of changes that are made on a chain of takes that ends late
REASSIGNED = 0.35  # the share of changes to a carry that give it to another vehicle

Order = list[tuple[int, int]]  # each activity with its resource, after the earlier ones of its job


class SurrogateSchedule:
    def __init__(
        self,
        activities: list[Activity],
        freed: Freed,
        distance: Callable[[Any, Any], float],
        objective: Objective,
    ) -> None:
        self._objective = objective
        self._takes = [activity.assignment for activity in activities]
        self._resources = list(freed)
        self._vehicles = [n for n, it in enumerate(self._resources) if isinstance(it, int)]
        firsts: dict[int, Activity] = {}
        for activity in activities:
            firsts.setdefault(activity.assignment[1], activity)
        jobs = {number: index for index, number in enumerate(firsts)}
        self._ready = [activity.ready for activity in firsts.values()]
        self._dues = [activity.due for activity in firsts.values()]
        self._ones = [1] * len(jobs)
        starts = [freed[self._resources[it]][0][1] for it in self._vehicles]
        ends = (place for it in activities for place in (it.origin, it.destination))
        places = {it: n for n, it in enumerate(dict.fromkeys([None, *starts, *ends]))}
        self._trips = [[distance(a, b) if a and b else 0.0 for b in places] for a in places]
        self._free = [sorted(time for time, _ in machines) for machines in freed.values()]
        self._at = [places[machines[0][1]] for machines in freed.values()]
        self._jobs = [jobs[activity.assignment[1]] for activity in activities]
        self._facts = [
            (job, max(0.0, it.end - it.start), places[it.origin], places[it.destination])
            for job, it in zip(self._jobs, activities, strict=True)
        ]
        index = {resource: n for n, resource in enumerate(self._resources)}
        self._order = [(n, index[activity.assignment[0]]) for n, activity in enumerate(activities)]

    def anneal(self, trials: int, luck: Random, is_over: Callable[[], bool]) -> list[Assignment]:
        """The best order that so many changes lead to."""
        best = order = self._order
        starts: list[float] = []
        least = cost = self._cost(order, starts)
        critical = self._critical(order, starts, luck)
        warmth = WARMTH * fmean(fact[1] for fact in self._facts)
        for trial in range(trials):
            if trial % 16 == 0 and is_over():
                break
            on_chain = critical and luck.random() < CRITICAL
            index = luck.choice(critical) if on_chain else luck.randrange(len(order))
            if (other := self._changed(order, index, luck)) is None:
                continue
            other_cost = self._cost(other, starts := [])
            if other_cost - cost <= -warmth * (1 - trial / trials) * math.log(1 - luck.random()):
                by_start = sorted(range(len(other)), key=starts.__getitem__)
                order, cost = [other[it] for it in by_start], other_cost
                critical = self._critical(order, [starts[it] for it in by_start], luck)
                if cost < least:
                    best, least = order, cost
        return [(self._resources[resource], *self._takes[it][1:]) for it, resource in best]

    def _cost(self, order: Order, starts: list[float]) -> float:
        ready, at, facts, trips = self._ready.copy(), self._at.copy(), self._facts, self._trips
        free = [machines.copy() for machines in self._free]
        for activity, resource in order:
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

    def _critical(self, order: Order, starts: list[float], luck: Random) -> list[int]:
        """Going back from a late end, the takes that had to wait for their resource."""
        facts = self._facts
        ends = [start + facts[it[0]][1] for start, it in zip(starts, order, strict=True)]
        last = max(range(len(order)), key=ends.__getitem__)
        index = last if luck.random() < 0.8 else luck.randrange(len(order))
        chain = []
        for earlier in range(index - 1, -1, -1):
            job, _, origin, _ = facts[order[index][0]]
            other_job, _, _, left_at = facts[order[earlier][0]]
            if other_job == job and ends[earlier] >= starts[index]:
                index = earlier
            elif order[earlier][1] == order[index][1] and (
                ends[earlier] + self._trips[left_at][origin] >= starts[index]
            ):
                chain.append(index)
                index = earlier
        return chain

    def _changed(self, order: Order, index: int, luck: Random) -> Order | None:
        """Give a carry to another vehicle, or move a take and an earlier rival past each other."""
        activity, resource = order[index]
        is_carry = bool(self._facts[activity][2])
        if is_carry and len(self._vehicles) > 1 and luck.random() < REASSIGNED:
            other = luck.choice([it for it in self._vehicles if it != resource])
            swap = {resource: other, other: resource}
            end = luck.choice((index + 1, len(order), luck.randint(index + 1, len(order))))
            swapped = [(it, swap.get(who, who)) for it, who in order[index:end]]
            return order[:index] + swapped + order[end:]
        jobs, skip = self._jobs, int(luck.expovariate(1))
        rivals = (
            at
            for at in range(index - 1, -1, -1)
            if order[at][1] == resource and jobs[order[at][0]] != jobs[activity]
        )
        if (low := next(islice(rivals, skip, None), None)) is None:
            return None
        # The mover's other takes on the way go along, since a job keeps its own order.
        span, forward = order[low : index + 1], luck.random() < 0.5
        mover = jobs[activity if forward else order[low][0]]
        own = [it for it in span if jobs[it[0]] == mover]
        rest = [it for it in span if jobs[it[0]] != mover]
        return order[:low] + (own + rest if forward else rest + own) + order[index + 1 :]
