"""Mapping a policy's space with short runs: all of it, or a sample and what annealing proposes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from models.analysis.optimization.annealing import anneal
from models.analysis.optimization.measures import Figures, from_odds, odds
from models.analysis.optimization.space import Point, Points, Space, as_points

# For each point, its fill rate and inventory in one short run. None if the run failed.
Simulate = Callable[[Sequence[Point]], Iterable[tuple[float, float] | None]]

CURVE_LEVELS = from_odds(np.linspace(odds(0.5), odds(0.995), 32))
_HELD_OUT = 5  # one design point in so many is kept from the networks, to measure their error
_ROUNDS = 3
_CHAINS_A_LEVEL = 3
_NEAR = np.linspace(-0.4, 0.4, 9)  # in odds, about the target


@dataclass
class Survey:
    """The figures of each point that was simulated. `recheck` gives a truer fill rate of one."""

    space: Space
    simulate: Simulate
    recheck: Callable[[Point], float | None]
    figures: dict[Point, tuple[float, float]] = field(default_factory=dict)
    tried: set[Point] = field(default_factory=set)  # also those that are invalid or failed
    design_points: int = 0
    metamodel: dict[str, Any] | None = None

    def add(self, points: Iterable[Point], most: int | None = None) -> None:
        chosen = list(islice(filter(self._is_new_and_valid, points), most))
        for point, figures in zip(chosen, self.simulate(chosen), strict=True):
            if figures:
                self.figures[point] = figures

    def _is_new_and_valid(self, point: Point) -> bool:
        new = point not in self.tried
        self.tried.add(point)
        return new and self.space.is_valid(point)

    def table(self, points: Iterable[Point]) -> Figures:
        return np.array([self.figures[point] for point in points])

    def best_at(self, levels: Iterable[float]) -> list[Point]:
        """For each fill rate the point that reaches it with least inventory, or comes nearest."""
        front = frontier(self.figures)
        places = np.searchsorted(self.table(front)[:, 0], list(levels))
        return list(dict.fromkeys(front[min(place, len(front) - 1)] for place in places))

    def corrected_target(self, target: float) -> float:
        """The target as the short runs see it: all share one seed's good or bad luck."""
        luck = [
            odds(self.figures[point][0]) - odds(truer)
            for point in self.best_at(near(target)[::4])
            if (truer := self.recheck(point)) is not None
        ]
        return float(from_odds(odds(target) + np.clip(np.median(luck or [0]), -1, 1)))

    def candidates(self, target: float, most: int) -> list[Point]:
        """The points that longer runs may show to be the best at this fill rate."""
        points = list(self.figures)
        promise = self.promise(self.table(points), target)
        ranked = [points[at] for at in np.argsort(promise, kind="stable")[:most]]
        return list(dict.fromkeys([*self.best_at(near(target)), *ranked, *self.best_at([1.0])]))

    def promise(self, figures: Figures, target: float) -> Any:
        """Lowest for figures that are close to the target, and close to the frontier or past it."""
        front = self.table(frontier(self.figures))
        service = odds(figures[:, 0])
        least = np.interp(service, odds(front[:, 0]), np.log1p(front[:, 1]))
        off_target = np.abs(service - odds(min(target, front[-1, 0])))
        return np.log1p(figures[:, 1]) - least + 0.3 * off_target**2


def near(target: float) -> Any:
    return from_odds(odds(target) + _NEAR)


def frontier(figures: dict[Point, tuple[float, float]]) -> list[Point]:
    """The points that no other beats in both figures, by rising inventory."""
    front: list[Point] = []
    # Rounded, since CONWIP's points with equally many cards differ only in the last bits.
    for point in sorted(figures, key=lambda it: (round(figures[it][1], 6), -figures[it][0], it)):
        if not front or figures[point][0] > figures[front[-1]][0]:
            front.append(point)
    return front


def explore(survey: Survey, target: float, size: int, seed: int, hints: list[Point]) -> None:
    """Simulate `size` design points. Unless those are all, search on with a metamodel."""
    space = survey.space
    survey.add(space.everything() if space.size <= size else space.sample(size, seed), size)
    survey.design_points = len(survey.figures)
    if space.size <= size or len(survey.figures) < _HELD_OUT:
        return
    from models.analysis.optimization.metamodel import Metamodel

    held_out = dict.fromkeys(list(survey.figures)[_HELD_OUT - 1 :: _HELD_OUT])
    survey.add(hints)
    model, chance = Metamodel(space.most, seed), np.random.default_rng(seed)
    aim = survey.corrected_target(target)
    levels = np.repeat([*near(aim), *CURVE_LEVELS], _CHAINS_A_LEVEL)
    for _ in range(_ROUNDS):
        known = [point for point in survey.figures if point not in held_out]
        model.fit(np.array(known), survey.table(known))
        starts = chance.choice(np.array(known), len(levels))
        survey.add(as_points(anneal(space, model.predict, starts, levels, chance)), size // 4)
        _try_neighbours(survey, model.predict, aim, size // 10)
    errors = model.errors(np.array(list(held_out)), survey.table(held_out))
    survey.metamodel = {"fitted": len(known), "held_out": len(held_out), "error": errors}


def _try_neighbours(
    survey: Survey, predict: Callable[[Points], Figures], target: float, most: int
) -> None:
    """The networks cannot tell close rivals apart, so simulate the likeliest of them."""
    around = [it for best in survey.best_at(near(target)) for it in survey.space.around(best)]
    promise = survey.promise(predict(np.array(around)), target)
    survey.add((around[at] for at in np.argsort(promise, kind="stable")), most)
