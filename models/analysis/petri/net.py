"""A place/transition net, with its invariants and its bounds.

A pool is a place for the free units of a resource. Every other place declares how many units of
each pool one of its tokens holds. So the arcs to and from the pools follow from each move, and each
pool gives a place invariant (P-invariant).
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array

Weights = Mapping[int, int]  # by place
MAX_TRANSITIONS = 20_000


class TooLarge(Exception):
    """The net would be too large to build or to search."""


@dataclass(slots=True)
class Place:
    """A place of the net, with its tokens in the initial marking."""

    name: str
    tokens: int = 0
    holds: Counter[int] = field(default_factory=Counter)  # units of each pool per token
    part: str | None = None  # set if the tokens are jobs of this part
    unfinished: bool = False  # whether a token here means that work is not finished


@dataclass(frozen=True, slots=True)
class Transition:
    """A transition of the net, with its input arcs (`takes`) and output arcs (`gives`)."""

    subject: str
    verb: str
    takes: Weights  # the first place is that of the job, order or vehicle that acts
    gives: Weights
    moves: tuple[int, int | None]  # the actor's place before and after the firing
    orders: str | None = None  # the part, if the firing is the arrival of an order

    @property
    def name(self) -> str:
        """Return the transition's label, such as "shaft arrives at lathe"."""
        return f"{self.subject} {self.verb}"


@dataclass(frozen=True, slots=True)
class Invariant:
    """A place invariant: a weighted sum of tokens that no firing changes."""

    meaning: str
    weights: Weights
    total: int
    segment: int | None = None  # the track segment that it is about, if any


class Net:
    """A Petri net under construction. Places and transitions are identified by their indexes."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.places: list[Place] = []
        self.transitions: list[Transition] = []
        self.max_tokens = 1  # in any place that no pool limits
        self.groups: dict[tuple[str, str], list[int]] = {}  # sets of places that `bounds` reports
        self.segments: dict[int, int] = {}  # the track segment of each pool that stands for one
        self._pools: dict[int, tuple[str, int]] = {}
        self._added_invariants: list[tuple[str, Weights]] = []

    def place(
        self,
        name: str,
        tokens: int = 0,
        holds: Iterable[int] | Weights = (),
        *,
        part: str | None = None,
        unfinished: bool = False,
    ) -> int:
        """Add a place whose tokens each hold units of the pools in `holds`. Return its index."""
        place = Place(name, tokens, Counter(holds), part, unfinished or part is not None)
        for pool, count in place.holds.items():
            self.places[pool].tokens -= count * tokens
        self.places.append(place)
        return len(self.places) - 1

    def pool(self, name: str, size: int, meaning: str) -> int:
        """Add a place for the free units of a resource, and return its index."""
        self._pools[place := self.place(name, size)] = meaning, size
        return place

    def move(
        self,
        subject: str,
        verb: str,
        source: int,
        target: int | None,
        takes: Weights | None = None,
        gives: Weights | None = None,
        orders: str | None = None,
    ) -> None:
        """Add a transition that moves a token from `source` to `target`, with arcs to the pools."""
        if len(self.transitions) >= MAX_TRANSITIONS:
            raise TooLarge
        taken = Counter({source: 1}) + Counter(takes or {})
        given = Counter({} if target is None else {target: 1}) + Counter(gives or {})
        before, after = self._held(taken), self._held(given)
        taken, given = taken + (after - before), given + (before - after)
        self.transitions.append(Transition(subject, verb, taken, given, (source, target), orders))

    def _held(self, tokens: Weights) -> Counter[int]:
        held: Counter[int] = Counter()
        for place, count in tokens.items():
            held.update({pool: n * count for pool, n in self.places[place].holds.items()})
        return held

    def add_invariant(self, meaning: str, weights: Weights) -> None:
        """Declare an invariant in addition to those of the pools."""
        self._added_invariants.append((meaning, weights))

    def incidence(self) -> csr_array:
        """Return the incidence matrix, whose rows are places and whose columns are transitions."""
        arcs = [
            (sign * weight, row, column)
            for column, transition in enumerate(self.transitions)
            for sign, side in ((-1, transition.takes), (1, transition.gives))
            for row, weight in side.items()
        ]
        weights, rows, columns = np.array(arcs, dtype=np.int64).T
        return csr_array((weights, (rows, columns)), (len(self.places), len(self.transitions)))

    def invariants(self) -> list[Invariant]:
        """Return the place invariants, after checking each against the incidence matrix."""
        holders = {pool: {pool: 1} for pool in self._pools}
        for number, place in enumerate(self.places):
            for pool, count in place.holds.items():
                holders[pool][number] = count
        of_pools = [
            (self._pools[pool][0], weights, self.segments.get(pool))
            for pool, weights in holders.items()
            if len(weights) > 1
        ]
        added = [(meaning, weights, None) for meaning, weights in self._added_invariants]
        matrix, found = self.incidence().T, []
        for meaning, weights, segment in (*of_pools, *added):
            vector = np.zeros(len(self.places), dtype=np.int64)
            vector[list(weights)] = list(weights.values())
            if (matrix @ vector).any():
                raise AssertionError(f"the net does not conserve {meaning}")
            total = sum(weight * self.places[place].tokens for place, weight in weights.items())
            found.append(Invariant(meaning, weights, total, segment))
        return found

    def capacities(self) -> list[int]:
        """Return an upper bound on the tokens in each place."""
        return [
            self._pools[number][1]
            if number in self._pools
            else min([self.max_tokens, *(self._pools[pool][1] for pool in place.holds)])
            for number, place in enumerate(self.places)
        ]

    def bounds(self) -> dict[tuple[str, str], int | None]:
        """Bound the tokens in each group, by a linear program on the state equation."""
        losses: Any = -self.incidence()
        start = np.array([place.tokens for place in self.places])
        found: dict[tuple[str, str], int | None] = {}
        for key, places in self.groups.items():
            best = linprog(losses[places].sum(axis=0), A_ub=losses, b_ub=start)
            gain = best.fun if best.success else None
            found[key] = None if gain is None else math.floor(start[places].sum() - gain + 1e-6)
        return found
