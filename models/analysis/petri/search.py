"""Search the reachability graph of a net for a marking from which the work cannot be finished.

A marking is one integer, with a bit field for each place and a spare bit above each field. One
subtraction then tests all input arcs of a transition: the transition is enabled if no spare bit is
borrowed.

The search uses a partial-order reduction. If an enabled transition shares its input places with no
other transition, only that transition is fired. It cannot be disabled, and it cannot disable
another. So every firing sequence to a dead marking contains it, and can be reordered to start with
it. The search still finds every dead marking, by a sequence that is no longer.
"""

from array import array
from collections import defaultdict
from dataclasses import dataclass
from random import Random
from typing import Literal

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from models.analysis.petri.net import Net, Transition, Weights

_MAX_BITS = 2**32  # for all stored markings together: 512 MB


@dataclass(frozen=True)
class Outcome:
    """The verdict of a search, and the number of markings that it visited."""

    verdict: Literal["proved", "deadlock", "unknown"]
    markings: int
    firings: tuple[Transition, ...] = ()  # the sequence that leads to the deadlock
    shortest: bool = True


class Markings:
    """The firing rule of one net, for markings that are packed into integers."""

    def __init__(self, net: Net, *, reduced: bool = True) -> None:
        self.net = net
        most = net.capacities()
        for transition in net.transitions:
            for place, weight in (*transition.takes.items(), *transition.gives.items()):
                most[place] = max(most[place], weight)
        self.shifts, spare, self.bits = [], [], 0
        for count in most:
            self.shifts.append(self.bits)
            self.bits += count.bit_length() + 1
            spare.append(1 << self.bits - 1)
        self.spare = sum(spare)
        self.start = self._packed(dict(enumerate(place.tokens for place in net.places)))
        self.unfinished = sum(
            spare[n] - (1 << self.shifts[n])
            for n, place in enumerate(net.places)
            if place.unfinished
        )
        self.takes = [self._packed(transition.takes) for transition in net.transitions]
        self.changes = [
            self._packed(transition.gives) - n
            for transition, n in zip(net.transitions, self.takes, strict=True)
        ]
        self.ranks = _ranks(net) if reduced else [0] * len(net.transitions)
        actors = {transition.moves[0] for transition in net.transitions}
        self.ones = self._packed(dict.fromkeys(actors, 1))
        self.actors = sum(spare[place] for place in actors)
        self.by_actor: dict[int, list[int]] = defaultdict(list)
        for number, transition in enumerate(net.transitions):
            self.by_actor[spare[transition.moves[0]].bit_length()].append(number)

    def _packed(self, tokens: Weights) -> int:
        return sum(count << self.shifts[place] for place, count in tokens.items())

    def to_fire(self, marking: int) -> list[int]:
        """Return the enabled transitions that the search must fire from this marking."""
        spare, takes = self.spare, self.takes
        if marking & spare:
            raise AssertionError("a place holds more tokens than its bound")
        marking |= spare
        present, enabled = (marking - self.ones) & self.actors, []
        while present:
            bit = present.bit_length()
            present ^= 1 << bit - 1
            for number in self.by_actor[bit]:
                if (marking - takes[number]) & spare == spare:
                    if self.ranks[number] == _IMMEDIATE:
                        return [number]
                    enabled.append(number)
        return next(([number] for number in enabled if self.ranks[number]), enabled)


_CONFLICT_FREE, _IMMEDIATE = 1, 2


def _ranks(net: Net) -> list[int]:
    """Return each transition's priority in the reduction, or 0 if it conflicts with another."""
    takers = defaultdict(list)
    for transition in net.transitions:
        for place in transition.takes:
            takers[place].append(transition)

    def is_immediate(transition: Transition) -> bool:
        return list(transition.takes.values()) == [1] and len(takers[transition.moves[0]]) == 1

    def gives_back(transition: Transition, place: int) -> bool:
        """Return whether the tokens come back before the next choice, as a machine does."""
        after = takers.get(-1 if transition.moves[1] is None else transition.moves[1], [])
        return (
            bool(after)
            and is_immediate(after[0])
            and after[0].gives.get(place) == transition.takes[place]
        )

    contested = {
        place
        for place, all_takers in takers.items()
        if len(all_takers) > 1 and not all(gives_back(taker, place) for taker in all_takers)
    }
    return [
        _IMMEDIATE
        if is_immediate(transition)
        else _CONFLICT_FREE * contested.isdisjoint(transition.takes)
        for transition in net.transitions
    ]


def search(net: Net, limit: int, *, reduced: bool = True) -> Outcome:
    """Search breadth first through at most `limit` markings, for a deadlock or a livelock."""
    markings = Markings(net, reduced=reduced)
    limit = min(limit, _MAX_BITS // markings.bits)
    found, numbers = [markings.start], {markings.start: 0}
    parents, fired = array("i", [0]), array("i", [0])
    sources, targets, finished = array("i"), array("i"), []

    def deadlock(number: int) -> Outcome:
        firings = []
        while number:
            firings.append(net.transitions[fired[number]])
            number = parents[number]
        return Outcome("deadlock", len(found), tuple(reversed(firings)))

    for number, marking in enumerate(found):
        if not (enabled := markings.to_fire(marking)):
            if marking & markings.unfinished:
                return deadlock(number)
            finished.append(number)
        for transition in enabled:
            following = marking + markings.changes[transition]
            if (target := numbers.setdefault(following, len(found))) == len(found):
                if target >= limit:
                    return Outcome("unknown", limit)
                found.append(following)
                parents.append(number)
                fired.append(transition)
            sources.append(number)
            targets.append(target)
    # Look for a livelock too: vehicles could circle for ever while no job makes progress.
    trapped = _cannot_reach(finished, len(found), sources, targets)
    return Outcome("proved", len(found)) if trapped is None else deadlock(trapped)


def _cannot_reach(
    goals: list[int], count: int, sources: "array[int]", targets: "array[int]"
) -> int | None:
    """Return the first marking from which no goal is reachable, if there is one."""
    ends = np.array([*targets, *[count] * len(goals)], dtype=np.int32)
    starts = np.array([*sources, *goals], dtype=np.int32)
    backwards = csr_array((np.ones(len(ends)), (ends, starts)), (count + 1, count + 1))
    reaches = np.zeros(count + 1, dtype=bool)
    reaches[breadth_first_order(backwards, count, return_predecessors=False)] = True
    return None if reaches.all() else int(reaches.argmin())


def random_walk(net: Net, max_firings: int) -> Outcome:
    """Look for a deadlock by random firing sequences. This cannot prove that there is none.

    In each sequence, some transitions are much slower than others.
    """
    markings, rng, left = Markings(net), Random(0), max_firings
    while left > 0:
        rates = [rng.lognormvariate(0, 3) for _ in net.transitions]
        marking, firings = markings.start, []
        while left > 0 and (enabled := markings.to_fire(marking)):
            [number] = rng.choices(enabled, [rates[index] for index in enabled])
            marking += markings.changes[number]
            firings.append(net.transitions[number])
            left -= 1
        if not markings.to_fire(marking) and marking & markings.unfinished:
            return Outcome("deadlock", max_firings - left, tuple(firings), shortest=False)
    return Outcome("unknown", max_firings)
