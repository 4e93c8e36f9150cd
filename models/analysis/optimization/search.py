"""Explore the settings of one policy with short simulation runs.

A small space is enumerated. In a large space, the search simulates a Sobol sample and then repeats
three steps: it fits a metamodel to all results, runs simulated annealing on the metamodel, and
simulates the proposed points and the most promising neighbours of the best points.

All short runs use one seed (common random numbers). So they rank the points well, but they share a
bias, which `Survey.corrected_target` estimates. The result is only a list of candidates:
`shopfloor.studies.design.optimize` selects among them with longer runs.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from models.analysis.optimization.annealing import anneal
from models.analysis.optimization.measures import Figures, from_log_odds, log_odds
from models.analysis.optimization.space import Point, Points, Space, as_points

# For each point, its fill rate and inventory in one short run. None if the run failed.
Simulate = Callable[[Sequence[Point]], Iterable[tuple[float, float] | None]]

CURVE_LEVELS = from_log_odds(np.linspace(log_odds(0.5), log_odds(0.995), 32))
_HOLD_OUT_EVERY = 5  # every fifth design point is not fitted, and measures the metamodel's error
_ROUNDS = 3
_CHAINS_PER_LEVEL = 3
_NEAR = np.linspace(-0.4, 0.4, 9)  # offsets from the target, in log odds


@dataclass
class Survey:
    """The fill rate and inventory of each point that has been simulated.

    `recheck` returns a more accurate fill rate for one point.
    """

    space: Space
    simulate: Simulate
    recheck: Callable[[Point], float | None]
    figures: dict[Point, tuple[float, float]] = field(default_factory=dict)
    tried: set[Point] = field(default_factory=set)  # also those that are invalid or failed
    design_points: int = 0
    metamodel: dict[str, Any] | None = None

    def add(self, points: Iterable[Point], most: int | None = None) -> None:
        """Simulate the points that are new and valid, but at most `most` of them."""
        chosen = list(islice(filter(self._is_new_and_valid, points), most))
        for point, figures in zip(chosen, self.simulate(chosen), strict=True):
            if figures:
                self.figures[point] = figures

    def _is_new_and_valid(self, point: Point) -> bool:
        new = point not in self.tried
        self.tried.add(point)
        return new and self.space.is_valid(point)

    def table(self, points: Iterable[Point]) -> Figures:
        """Return the simulated measures of these points as an array."""
        return np.array([self.figures[point] for point in points])

    def best_at(self, levels: Iterable[float]) -> list[Point]:
        """Return the point with least inventory that reaches each fill rate, or the nearest one."""
        front = frontier(self.figures)
        places = np.searchsorted(self.table(front)[:, 0], list(levels))
        return list(dict.fromkeys(front[min(place, len(front) - 1)] for place in places))

    def corrected_target(self, target: float) -> float:
        """Return the target fill rate, shifted by the bias that the short runs' seed causes."""
        biases = [
            log_odds(self.figures[point][0]) - log_odds(rechecked)
            for point in self.best_at(levels_near(target)[::4])
            if (rechecked := self.recheck(point)) is not None
        ]
        return float(from_log_odds(log_odds(target) + np.clip(np.median(biases or [0]), -1, 1)))

    def candidates(self, target: float, most: int) -> list[Point]:
        """Return the points that longer runs may show to be the best at this fill rate."""
        points = list(self.figures)
        score = self.score(self.table(points), target)
        ranked = [points[at] for at in np.argsort(score, kind="stable")[:most]]
        return list(
            dict.fromkeys([*self.best_at(levels_near(target)), *ranked, *self.best_at([1.0])])
        )

    def score(self, figures: Figures, target: float) -> Any:
        """Score each row. Rows near the target and on or beyond the frontier score lowest."""
        front = self.table(frontier(self.figures))
        service = log_odds(figures[:, 0])
        least = np.interp(service, log_odds(front[:, 0]), np.log1p(front[:, 1]))
        off_target = np.abs(service - log_odds(min(target, front[-1, 0])))
        return np.log1p(figures[:, 1]) - least + 0.3 * off_target**2


def levels_near(target: float) -> Any:
    """Return nine fill rates around the target."""
    return from_log_odds(log_odds(target) + _NEAR)


def frontier(figures: dict[Point, tuple[float, float]]) -> list[Point]:
    """Return the Pareto frontier of fill rate and inventory, in order of rising inventory."""
    front: list[Point] = []
    # Rounded, since CONWIP's points with equally many cards differ only in the last bits.
    for point in sorted(
        figures, key=lambda point: (round(figures[point][1], 6), -figures[point][0], point)
    ):
        if not front or figures[point][0] > figures[front[-1]][0]:
            front.append(point)
    return front


def explore(survey: Survey, target: float, size: int, seed: int, hints: list[Point]) -> None:
    """Simulate `size` design points. If the space has more, continue with a metamodel."""
    space = survey.space
    survey.add(space.everything() if space.size <= size else space.sample(size, seed), size)
    survey.design_points = len(survey.figures)
    if space.size <= size or len(survey.figures) < _HOLD_OUT_EVERY:
        return
    from models.analysis.optimization.metamodel import Metamodel

    held_out = dict.fromkeys(list(survey.figures)[_HOLD_OUT_EVERY - 1 :: _HOLD_OUT_EVERY])
    survey.add(hints)
    model, rng = Metamodel(space.most, seed), np.random.default_rng(seed)
    corrected = survey.corrected_target(target)
    levels = np.repeat([*levels_near(corrected), *CURVE_LEVELS], _CHAINS_PER_LEVEL)
    for _ in range(_ROUNDS):
        known = [point for point in survey.figures if point not in held_out]
        model.fit(np.array(known), survey.table(known))
        starts = rng.choice(np.array(known), len(levels))
        survey.add(as_points(anneal(space, model.predict, starts, levels, rng)), size // 4)
        _try_neighbours(survey, model.predict, corrected, size // 10)
    errors = model.errors(np.array(list(held_out)), survey.table(held_out))
    survey.metamodel = {"fitted": len(known), "held_out": len(held_out), "error": errors}


def _try_neighbours(
    survey: Survey, predict: Callable[[Points], Figures], target: float, most: int
) -> None:
    """Simulate the most promising neighbours, because the metamodel cannot rank close points."""
    around = [
        point for best in survey.best_at(levels_near(target)) for point in survey.space.around(best)
    ]
    score = survey.score(predict(np.array(around)), target)
    survey.add((around[at] for at in np.argsort(score, kind="stable")), most)
