"""A plain place/transition net, built from what each state of a job or vehicle holds."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array

Weights = Mapping[int, int]  # by place
MOST_TRANSITIONS = 20_000


class TooLarge(Exception):
    """The net would have more than MOST_TRANSITIONS."""


@dataclass(slots=True)
class Place:
    name: str
    tokens: int = 0
    holds: Counter[int] = field(default_factory=Counter)  # what each of its tokens has of the pools
    part: str | None = None  # if its tokens are jobs
    owed: bool = False  # whether work is undone while it has a token


@dataclass(frozen=True, slots=True)
class Transition:
    subject: str
    verb: str
    takes: Weights  # first comes the place of whoever acts
    gives: Weights
    moves: tuple[int, int | None]  # that place, and the one where it goes on
    orders: str | None = None  # the part, if this is the coming of an order

    @property
    def name(self) -> str:
        return f"{self.subject} {self.verb}"


@dataclass(frozen=True, slots=True)
class Invariant:
    """A weighted sum of tokens that no firing changes."""

    meaning: str
    weights: Weights
    total: int


class Net:
    def __init__(self, name: str) -> None:
        self.name = name
        self.places: list[Place] = []
        self.transitions: list[Transition] = []
        self.most_tokens = 1  # in any place that no pool limits
        self.groups: dict[tuple[str, str], list[int]] = {}  # places whose sum is worth a bound
        self._pools: dict[int, tuple[str, int]] = {}
        self._claimed: list[tuple[str, Weights]] = []

    def place(
        self,
        name: str,
        tokens: int = 0,
        holds: Iterable[int] | Weights = (),
        *,
        part: str | None = None,
        owed: bool = False,
    ) -> int:
        place = Place(name, tokens, Counter(holds), part, owed or part is not None)
        for pool, count in place.holds.items():
            self.places[pool].tokens -= count * tokens
        self.places.append(place)
        return len(self.places) - 1

    def pool(self, name: str, size: int, meaning: str) -> int:
        """A place for the free units of something that others hold."""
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
        """A token goes from one place to the next. The arcs to the pools follow from that."""
        if len(self.transitions) >= MOST_TRANSITIONS:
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

    def claim(self, meaning: str, weights: Weights) -> None:
        """Add an invariant besides those of the pools."""
        self._claimed.append((meaning, weights))

    def incidence(self) -> csr_array:
        """What each transition (a column) adds to each place (a row)."""
        arcs = [
            (sign * weight, row, column)
            for column, it in enumerate(self.transitions)
            for sign, side in ((-1, it.takes), (1, it.gives))
            for row, weight in side.items()
        ]
        weights, rows, columns = np.array(arcs, dtype=np.int64).T
        return csr_array((weights, (rows, columns)), (len(self.places), len(self.transitions)))

    def invariants(self) -> list[Invariant]:
        """Each is checked: its weights times the incidence matrix must be zero."""
        holders = {pool: {pool: 1} for pool in self._pools}
        for number, place in enumerate(self.places):
            for pool, count in place.holds.items():
                holders[pool][number] = count
        claimed = [(self._pools[pool][0], it) for pool, it in holders.items() if len(it) > 1]
        matrix, found = self.incidence().T, []
        for meaning, weights in claimed + self._claimed:
            vector = np.zeros(len(self.places), dtype=np.int64)
            vector[list(weights)] = list(weights.values())
            if (matrix @ vector).any():
                raise AssertionError(f"the net does not conserve {meaning}")
            total = sum(weight * self.places[it].tokens for it, weight in weights.items())
            found.append(Invariant(meaning, weights, total))
        return found

    def capacities(self) -> list[int]:
        """The most tokens that each place could hold."""
        return [
            self._pools[number][1]
            if number in self._pools
            else min([self.most_tokens, *(self._pools[it][1] for it in place.holds)])
            for number, place in enumerate(self.places)
        ]

    def bounds(self) -> dict[tuple[str, str], int | None]:
        """For each group, a count that its tokens cannot pass, from the state equation."""
        losses: Any = -self.incidence()
        start = np.array([place.tokens for place in self.places])
        found: dict[tuple[str, str], int | None] = {}
        for key, places in self.groups.items():
            best = linprog(losses[places].sum(axis=0), A_ub=losses, b_ub=start)
            gain = best.fun if best.success else None
            found[key] = None if gain is None else math.floor(start[places].sum() - gain + 1e-6)
        return found
