"""The policy and setting with the least inventory that reach a fill rate.

Short runs on one seed map each policy's space. The best points race on fresh seeds, and the winner
is proved by long runs on seeds that are fresh again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import fmean
from typing import Any

from models.analysis.optimization.search import CURVE_LEVELS, Survey, explore, frontier
from models.analysis.optimization.space import Point, Space
from models.analysis.rates import demand_rates
from models.plant.schema import Plant
from shopfloor.studies.design.progress import Progress
from shopfloor.studies.design.selection import Evidence, prove, race
from shopfloor.studies.parallel.runs import RunRequest
from shopfloor.studies.parallel.workers import Workers
from shopfloor.studies.simulation.replications import Measures, summarize

PROOF_LENGTH = 10  # times the short run, with its warm-up
LEAST_SHARE = 20  # design points for each policy


@dataclass(frozen=True)
class Effort:
    demands: int  # in a short run
    points: int  # of a design, for each parameter
    contenders: int
    race: tuple[int, ...]  # replications, round by round
    proof: tuple[int, ...]


EFFORTS = {
    "compiled": Effort(10_000, 400, 40, (8, 16, 32, 64, 128, 256, 512), (10, 20, 40, 80, 160)),
    "blocks": Effort(2_000, 50, 10, (4, 8, 16, 32), (5, 10, 20)),
}


def run_length(plant: Plant, effort: Effort) -> float:
    """A round time in which so many demands come."""
    rate = sum(demand_rates(plant).values())
    return float(f"{effort.demands / rate:.2g}")


def shares(spaces: Sequence[Space], size: int) -> dict[str, int]:
    """Design points by parameters. A space that its share would cover gives back the rest."""
    found = {}
    parameters = sum(len(space.parameters) for space in spaces)
    for space in sorted(spaces, key=lambda it: it.size):
        share = max(LEAST_SHARE, size * len(space.parameters) // parameters)
        found[space.policy] = min(space.size, share)
        size -= found[space.policy]
        parameters -= len(space.parameters)
    return found


@dataclass
class Optimizer:
    target: float
    until: float
    warmup: float
    seed: int
    effort: Effort
    workers: Workers
    progress: Progress
    runs: int = 0

    def compare(self, spaces: Sequence[Space], size: int) -> dict[str, dict[str, Any]]:
        """By policy, its curve and its best setting. General PAC starts from the others' best."""
        sizes, found = shares(spaces, size), {}
        good: list[Plant] = []
        winners: list[Plant] = []
        for space in spaces:
            survey = Survey(space, partial(self._short_runs, space), partial(self._recheck, space))
            general = space.policy == "pac"
            seeded = [space.nearest_point(plant) for plant in winners if general]
            hints = seeded + [space.nearest_point(plant) for plant in good if general]
            explore(survey, self.target, sizes[space.policy], self.seed, hints)
            found[space.policy], winner, curve = self._best(survey, seeded)
            found[space.policy] |= {
                "method": "metamodel" if space.size > sizes[space.policy] else "enumeration",
                "design_points": survey.design_points,
                "simulated_points": len(survey.figures),
                "metamodel": survey.metamodel,
            }
            winners += map(space.plant, winner)
            good += map(space.plant, curve)
        return found

    def _best(
        self, survey: Survey, seeded: list[Point]
    ) -> tuple[dict[str, Any], list[Point], list[Point]]:
        """The result, the winner if there is one, and the curve. The `seeded` join the race."""
        space, effort = survey.space, self.effort
        if not survey.figures:
            return {"control": None, "curve": []}, [], []
        rivals = Evidence(partial(self._replications, space, "race", 1))
        contenders = survey.candidates(survey.corrected_target(self.target), effort.contenders)
        points = [*seeded, *contenders, *survey.best_at(CURVE_LEVELS)]
        likely = race(rivals, list(dict.fromkeys(points)), self.target, effort.race)
        curve = _curve(rivals, self.target)
        found = {"control": None, "curve": [_curve_point(space, rivals, it) for it in curve]}
        proofs = Evidence(partial(self._replications, space, "proof", PROOF_LENGTH))
        for point in likely:
            if prove(proofs, point, self.target, effort.proof):
                runs = proofs.runs[point]
                best = {"control": space.control(point), "replications": len(runs)}
                return found | best | summarize(runs), [point], curve
        return found, [], curve

    def _short_runs(
        self, space: Space, points: Sequence[Point]
    ) -> Iterator[tuple[float, float] | None]:
        trials = (RunRequest(space.plant(it), self.until, self.warmup, self.seed) for it in points)
        for measures in self._run(f"{space.policy}: search", trials, len(points)):
            yield (measures["fill_rate"], measures["inventory"]) if measures else None

    def _recheck(self, space: Space, point: Point) -> float | None:
        runs = list(self._replications(space, "aim", 1, [point], range(self.effort.race[0])))
        return fmean(run["fill_rate"] for run in runs if run) if all(runs) else None

    def _replications(
        self, space: Space, purpose: str, length: int, points: Sequence[Point], numbers: range
    ) -> Iterator[Measures | None]:
        trials = (
            RunRequest(
                plant, length * self.until, length * self.warmup, f"{self.seed}#{purpose} {it}"
            )
            for plant in map(space.plant, points)
            for it in numbers
        )
        return self._run(f"{space.policy}: {purpose}", trials, len(points) * len(numbers))

    def _run(
        self, stage: str, trials: Iterator[RunRequest], count: int
    ) -> Iterator[Measures | None]:
        """A run that cannot keep up has no long run, whatever it filled at the start."""
        self.runs += count
        for measures, keeps_up, _ in self.progress.track(stage, self.workers.run(trials), count):
            if not measures or measures["fill_rate"] is None:
                yield None
            else:
                yield measures if keeps_up else measures | {"fill_rate": 0.0}


def _curve(rivals: Evidence, target: float) -> list[Point]:
    figures = {it: (rivals.of(it, "fill_rate").mean, rivals.inventory(it)) for it in rivals.runs}
    front = frontier(figures)
    low, high = 0.8 * min(target, CURVE_LEVELS[0]), max(target, 0.99)
    ends = [at for at, point in enumerate(front, 1) if figures[point][0] >= high]
    front = front[: ends[0]] if ends else front
    return [point for point in front if figures[point][0] >= low] or front[-1:]


def _curve_point(space: Space, rivals: Evidence, point: Point) -> dict[str, Any]:
    figures = {name: rivals.of(point, name)._asdict() for name in ("fill_rate", "inventory")}
    return {"control": space.control(point), **figures}
