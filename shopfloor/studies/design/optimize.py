"""Finding the policy and setting that reach a fill rate with the least inventory.

1. Short runs with one seed explore the settings of each policy.
2. Ranking and selection compares the best settings, with new seeds.
3. Long runs, again with new seeds, prove that the winner reaches the target.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from statistics import fmean
from typing import Any

from controller.errors import ShopfloorError
from models.analysis.optimization.search import CURVE_LEVELS, Survey, explore, frontier
from models.analysis.optimization.space import Point, Space
from models.analysis.rates import demand_rates
from models.plant.schema import Plant
from shopfloor.studies.design.progress import Progress
from shopfloor.studies.design.selection import Evidence, prove, rank_and_select
from shopfloor.studies.parallel.runs import RunRequest
from shopfloor.studies.parallel.workers import Workers
from shopfloor.studies.simulation.comparison import runs_of
from shopfloor.studies.simulation.replications import Experiment, Measures, summarize

PROOF_LENGTH = 10  # a proving run and its warm-up are this many times as long as a short run
ORDER_REPLICATIONS = 10
LEAST_SHARE = 20  # the fewest design points that a policy gets


@dataclass(frozen=True)
class Effort:
    """How much simulation a search uses. The faster engine can afford more."""

    demands: int  # in a short run
    points: int  # of a design, for each parameter
    contenders: int
    selection: tuple[int, ...]  # replications in each round
    proof: tuple[int, ...]


EFFORTS = {
    "compiled": Effort(10_000, 400, 40, (8, 16, 32, 64, 128, 256, 512), (10, 20, 40, 80, 160)),
    "blocks": Effort(2_000, 50, 10, (4, 8, 16, 32), (5, 10, 20)),
}


def run_length(plant: Plant, effort: Effort) -> float:
    """Return the time in which `effort.demands` demands arrive, rounded to two digits."""
    rate = sum(demand_rates(plant).values())
    return float(f"{effort.demands / rate:.2g}")


def shares(spaces: Sequence[Space], size: int) -> dict[str, int]:
    """Divide `size` design points among the policies, by their numbers of parameters.

    A policy with fewer settings than its share leaves the remaining points to the other policies.
    """
    found = {}
    parameters = sum(len(space.parameters) for space in spaces)
    for space in sorted(spaces, key=lambda space: space.size):
        share = max(LEAST_SHARE, size * len(space.parameters) // parameters)
        found[space.policy] = min(space.size, share)
        size -= found[space.policy]
        parameters -= len(space.parameters)
    return found


@dataclass
class Optimizer:
    """A search for one target fill rate. `runs` counts its simulation runs."""

    target: float
    until: float
    warmup: float
    seed: int
    effort: Effort
    workers: Workers
    progress: Progress
    runs: int = 0
    winners: dict[str, Plant] = field(default_factory=dict)  # by policy

    def compare(self, spaces: Sequence[Space], size: int) -> dict[str, dict[str, Any]]:
        """Return each policy's curve and best setting. PAC starts from the other policies' best."""
        sizes, found = shares(spaces, size), {}
        good: list[Plant] = []
        for space in spaces:
            survey = Survey(space, partial(self._short_runs, space), partial(self._recheck, space))
            general = space.policy == "pac"
            seeded = [space.nearest_point(plant) for plant in self.winners.values() if general]
            hints = seeded + [space.nearest_point(plant) for plant in good if general]
            explore(survey, self.target, sizes[space.policy], self.seed, hints)
            found[space.policy], winner, curve = self._best(survey, seeded)
            found[space.policy] |= {
                "method": "metamodel" if space.size > sizes[space.policy] else "enumeration",
                "design_points": survey.design_points,
                "simulated_points": len(survey.figures),
                "metamodel": survey.metamodel,
            }
            if winner:
                self.winners[space.policy] = space.plant(winner[0])
            good += map(space.plant, curve)
        return found

    def with_orders(self, policy: str, orders: list[dict[str, Any]]) -> Measures | None:
        """Return the measures of a policy's best setting, in runs that end with these orders."""
        if (plant := self.winners.get(policy)) is None:
            return None
        experiment = Experiment(replications=ORDER_REPLICATIONS, seed=self.seed)
        try:
            return summarize(runs_of(policy, plant, orders, experiment))
        except ShopfloorError as error:  # the result of the search is still valid
            self.progress.tell(f"warning: The orders could not be simulated. {error}")
            return None

    def _best(
        self, survey: Survey, seeded: list[Point]
    ) -> tuple[dict[str, Any], list[Point], list[Point]]:
        """Return the result, the winner if any, and the curve. `seeded` adds candidates."""
        space, effort = survey.space, self.effort
        if not survey.figures:
            return {"control": None, "curve": []}, [], []
        evidence = Evidence(partial(self._replications, space, "race", 1))
        contenders = survey.candidates(survey.corrected_target(self.target), effort.contenders)
        points = [*seeded, *contenders, *survey.best_at(CURVE_LEVELS)]
        likely = rank_and_select(
            evidence, list(dict.fromkeys(points)), self.target, effort.selection
        )
        curve = _curve(evidence, self.target)
        found = {
            "control": None,
            "curve": [_curve_point(space, evidence, point) for point in curve],
        }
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
        requests = (
            RunRequest(space.plant(point), self.until, self.warmup, self.seed) for point in points
        )
        for measures in self._run(f"{space.policy}: search", requests, len(points)):
            yield (measures["fill_rate"], measures["inventory"]) if measures else None

    def _recheck(self, space: Space, point: Point) -> float | None:
        runs = list(self._replications(space, "aim", 1, [point], range(self.effort.selection[0])))
        return fmean(run["fill_rate"] for run in runs if run) if all(runs) else None

    def _replications(
        self, space: Space, purpose: str, length: int, points: Sequence[Point], numbers: range
    ) -> Iterator[Measures | None]:
        requests = (
            RunRequest(
                plant, length * self.until, length * self.warmup, f"{self.seed}#{purpose} {number}"
            )
            for plant in map(space.plant, points)
            for number in numbers
        )
        return self._run(f"{space.policy}: {purpose}", requests, len(points) * len(numbers))

    def _run(
        self, stage: str, requests: Iterator[RunRequest], count: int
    ) -> Iterator[Measures | None]:
        """Yield each run's measures, or None if the run failed or measured no fill rate.

        A run that cannot keep up gets the fill rate 0, because only its first stock met any demand.
        """
        self.runs += count
        for measures, keeps_up, _ in self.progress.track(stage, self.workers.run(requests), count):
            if not measures or measures["fill_rate"] is None:
                yield None
            else:
                yield measures if keeps_up else measures | {"fill_rate": 0.0}


def _curve(evidence: Evidence, target: float) -> list[Point]:
    figures = {
        point: (evidence.of(point, "fill_rate").mean, evidence.inventory(point))
        for point in evidence.runs
    }
    front = frontier(figures)
    low, high = 0.8 * min(target, CURVE_LEVELS[0]), max(target, 0.99)
    ends = [at for at, point in enumerate(front, 1) if figures[point][0] >= high]
    front = front[: ends[0]] if ends else front
    return [point for point in front if figures[point][0] >= low] or front[-1:]


def _curve_point(space: Space, evidence: Evidence, point: Point) -> dict[str, Any]:
    figures = {name: evidence.of(point, name)._asdict() for name in ("fill_rate", "inventory")}
    return {"control": space.control(point), **figures}
