"""The markings that a net can reach, and whether its work can be finished from each.

A marking is one integer, with a field of bits for each place and a spare bit above each field. One
subtraction then tests all of a transition's arcs: it is enabled if no spare bit is borrowed.

Where an enabled transition shares its inputs with no other, only that one is fired. It cannot be
disabled or disable another, so every way to a dead marking has it, and may as well start with it.
All dead markings are still found, and by ways that are no longer.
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

_MOST_BITS = 2**32  # of all the markings that are kept: 512 MB


@dataclass(frozen=True)
class Outcome:
    verdict: Literal["proved", "deadlock", "unknown"]
    markings: int
    way: tuple[Transition, ...] = ()  # into the deadlock
    shortest: bool = True


class Markings:
    def __init__(self, net: Net, *, reduced: bool = True) -> None:
        self.net = net
        most = net.capacities()
        for it in net.transitions:
            for place, weight in (*it.takes.items(), *it.gives.items()):
                most[place] = max(most[place], weight)
        self.shifts, spare, self.bits = [], [], 0
        for count in most:
            self.shifts.append(self.bits)
            self.bits += count.bit_length() + 1
            spare.append(1 << self.bits - 1)
        self.spare = sum(spare)
        self.start = self._packed(dict(enumerate(it.tokens for it in net.places)))
        self.owed = sum(
            spare[n] - (1 << self.shifts[n]) for n, it in enumerate(net.places) if it.owed
        )
        self.takes = [self._packed(it.takes) for it in net.transitions]
        self.changes = [
            self._packed(it.gives) - n for it, n in zip(net.transitions, self.takes, strict=True)
        ]
        self.ranks = _ranks(net) if reduced else [0] * len(net.transitions)
        actors = {it.moves[0] for it in net.transitions}
        self.ones = self._packed(dict.fromkeys(actors, 1))
        self.actors = sum(spare[it] for it in actors)
        self.by_actor: dict[int, list[int]] = defaultdict(list)
        for number, it in enumerate(net.transitions):
            self.by_actor[spare[it.moves[0]].bit_length()].append(number)

    def _packed(self, tokens: Weights) -> int:
        return sum(count << self.shifts[place] for place, count in tokens.items())

    def to_fire(self, marking: int) -> list[int]:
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
                    if self.ranks[number] == _AT_ONCE:
                        return [number]
                    enabled.append(number)
        return next(([it] for it in enabled if self.ranks[it]), enabled)


_ALONE, _AT_ONCE = 1, 2


def _ranks(net: Net) -> list[int]:
    """For each transition: 0 if it competes with another, or else how soon it is fired."""
    takers = defaultdict(list)
    for it in net.transitions:
        for place in it.takes:
            takers[place].append(it)

    def at_once(it: Transition) -> bool:
        return list(it.takes.values()) == [1] and len(takers[it.moves[0]]) == 1

    def gives_back(it: Transition, place: int) -> bool:
        """As with a machine, which is free again before any choice is made."""
        after = takers.get(-1 if it.moves[1] is None else it.moves[1], [])
        return bool(after) and at_once(after[0]) and after[0].gives.get(place) == it.takes[place]

    contested = {
        place
        for place, all_takers in takers.items()
        if len(all_takers) > 1 and not all(gives_back(it, place) for it in all_takers)
    }
    return [
        _AT_ONCE if at_once(it) else _ALONE * contested.isdisjoint(it.takes)
        for it in net.transitions
    ]


def search(net: Net, limit: int, *, reduced: bool = True) -> Outcome:
    """Breadth first, through `limit` markings at most."""
    markings = Markings(net, reduced=reduced)
    limit = min(limit, _MOST_BITS // markings.bits)
    found, numbers = [markings.start], {markings.start: 0}
    parents, fired = array("i", [0]), array("i", [0])
    sources, targets, finished = array("i"), array("i"), []

    def deadlock(number: int) -> Outcome:
        way = []
        while number:
            way.append(net.transitions[fired[number]])
            number = parents[number]
        return Outcome("deadlock", len(found), tuple(reversed(way)))

    for number, marking in enumerate(found):
        if not (enabled := markings.to_fire(marking)):
            if marking & markings.owed:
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
    # Vehicles could also go round for ever while no job gets on.
    trapped = _cannot_reach(finished, len(found), sources, targets)
    return Outcome("proved", len(found)) if trapped is None else deadlock(trapped)


def _cannot_reach(
    goals: list[int], count: int, sources: "array[int]", targets: "array[int]"
) -> int | None:
    """The first marking from which no way leads to a goal."""
    ends = np.array([*targets, *[count] * len(goals)], dtype=np.int32)
    starts = np.array([*sources, *goals], dtype=np.int32)
    backwards = csr_array((np.ones(len(ends)), (ends, starts)), (count + 1, count + 1))
    reaches = np.zeros(count + 1, dtype=bool)
    reaches[breadth_first_order(backwards, count, return_predecessors=False)] = True
    return None if reaches.all() else int(reaches.argmin())


def wander(net: Net, firings: int) -> Outcome:
    """Random runs, each with some transitions much slower than others. They can prove nothing."""
    markings, luck, left = Markings(net), Random(0), firings
    while left > 0:
        speeds = [luck.lognormvariate(0, 3) for _ in net.transitions]
        marking, way = markings.start, []
        while left > 0 and (enabled := markings.to_fire(marking)):
            [number] = luck.choices(enabled, [speeds[it] for it in enabled])
            marking += markings.changes[number]
            way.append(net.transitions[number])
            left -= 1
        if not markings.to_fire(marking) and marking & markings.owed:
            return Outcome("deadlock", firings - left, tuple(way), shortest=False)
    return Outcome("unknown", firings)
