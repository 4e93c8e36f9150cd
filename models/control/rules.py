"""Turn the names of rules in a plant file into functions.

A rule gives each candidate a key, and the candidate with the lowest key is chosen first.
"""

from collections.abc import Callable, Iterable, Sequence
from hashlib import blake2b
from heapq import heapify
from operator import attrgetter

from models.control.views import DYNAMIC, STATIC, ResourceView, job_view
from models.plant import custom_rules
from models.plant.rule_names import DISPATCH, RANDOM, parse_rule
from models.plant.schema import Plant
from models.state.floor import FloorRun, Job, Rank, SortKey

JobRule = Callable[[Job, FloorRun], SortKey]
ResourceRule = Callable[[ResourceView, Job, FloorRun], SortKey]
Check = Callable[[Job, Iterable[Job], FloorRun], bool]  # also gets the jobs in the queue


class Rules:
    """The rules that order the jobs at each station. An order's priority overrides them all."""

    def __init__(self, plant: Plant) -> None:
        self.static: dict[str, JobRule] = {}  # asked once, as the job joins the queue
        self.dynamic: dict[str, JobRule] = {}  # asked again at each decision
        self.select: dict[str, JobRule] = {}  # the rules of the output queues
        for name, station in plant.stations.items():
            names = station.dispatch or plant.control.dispatch
            self.static[name] = job_rule(plant, names, f"{name} dispatch")
            if not all(DISPATCH.get(rule, rule).partition(" ")[2] in STATIC for rule in names):
                self.dynamic[name], self.static[name] = self.static[name], STATIC["joined"]
            if station.output.select:
                self.select[name] = job_rule(plant, station.output.select, f"{name} output")

    def rank(self, job: Job, run: FloorRun) -> Rank:
        """Return the job's entry for a heap of jobs that are bound for its station."""
        return -job.priority, self.static[job.station](job, run), job.id, job

    def _current_rank(self, rank: Rank, run: FloorRun) -> Rank:
        job = rank[3]
        rule = self.dynamic.get(job.station)
        return (-job.priority, rule(job, run), job.id, job) if rule else rank

    def order_candidates(
        self, run: FloorRun, heaps: Iterable[list[Rank]], everyone: bool = False
    ) -> list[Job]:
        """Return the jobs that may be next to go to their stations, in the order of the rules.

        Each heap holds jobs that wait for the same thing. Only its first job is a candidate, unless
        `everyone` is set or a rule could prefer another.
        """
        everyone = everyone or bool(self.dynamic) or bool(self.select and run.state.leaving)
        ranks = [
            self._current_rank(rank, run)
            for heap in heaps
            for rank in heap[: None if everyone else 1]
        ]
        # Sort by station first, because the keys of different rules cannot be compared.
        ranks.sort(key=lambda rank: (rank[3].station, rank))
        return self.apply_select(run, [rank[3] for rank in ranks])

    def apply_select(self, run: FloorRun, jobs: list[Job]) -> list[Job]:
        """Reorder the list so that the jobs of each output queue follow that queue's `select`.

        These jobs only swap positions among themselves. All other jobs keep their positions.
        """
        by_station: dict[str, list[int]] = {}
        for position, job in enumerate(jobs if self.select else ()):
            if (origin := run.state.leaving.get(job)) and origin.name in self.select:
                by_station.setdefault(origin.name, []).append(position)
        for name, positions in by_station.items():
            rule, leaving = self.select[name], [jobs[position] for position in positions]
            ranks = sorted((-job.priority, rule(job, run), job.id, job) for job in leaving)
            for position, rank in zip(positions, ranks, strict=True):
                jobs[position] = rank[3]
        return jobs

    def rank_again(self, run: FloorRun) -> None:
        """Sort every heap of waiting jobs again, after a change of priorities or of rules."""
        floor = run.state
        for heap in floor.heaps_by_rule():
            heap[:] = [self.rank(rank[3], run) for rank in heap]
        for heap in floor.heaps_by_age():
            heap[:] = [(-job.priority, key, job.id, job) for _, key, _, job in heap]
        for heap in floor.heaps():
            heapify(heap)


def job_rule(plant: Plant, names: Sequence[str], stream: str) -> JobRule:
    """Combine the named dispatch rules. Each rule breaks the ties of those before it."""
    rules = [_job_rule(plant, name, stream) for name in names]
    if len(rules) == 1:
        return rules[0]
    return lambda job, run: tuple([rule(job, run) for rule in rules])


def _job_rule(plant: Plant, name: str, stream: str) -> JobRule:
    if name == RANDOM:
        return lambda job, run: random_key(run, stream, job.id)
    if custom_rules.is_custom(name):
        function = custom_rules.load(plant, name, "dispatch rule")
        return lambda job, run: function(job_view(job, run))
    attribute, lowest = parse_rule("dispatch rule", name)
    value = (STATIC | DYNAMIC)[attribute]
    return value if lowest else lambda job, run: -value(job, run)


def resource_rule(plant: Plant, names: Sequence[str], stream: str) -> ResourceRule:
    """Combine the named resource rules as `job_rule` does. The lowest number wins a last tie."""
    rules = [_resource_rule(plant, name, stream) for name in names]
    return lambda view, job, run: (*[rule(view, job, run) for rule in rules], view.number)


def _resource_rule(plant: Plant, name: str, stream: str) -> ResourceRule:
    if name == RANDOM:
        return lambda view, job, run: random_key(run, stream, job.id, view.number)
    if custom_rules.is_custom(name):
        function = custom_rules.load(plant, name, "resource rule")
        return lambda view, job, run: function(view, job_view(job, run))
    attribute, lowest = parse_rule("resource rule", name)
    value = attrgetter(attribute)
    return lambda view, job, run: value(view) if lowest else -value(view)


def custom_check(plant: Plant, name: str) -> Check | None:
    """Return the user's check of a queue with this name, or None if the name is built in."""
    if not custom_rules.is_custom(name):
        return None
    function = custom_rules.load(plant, name, "add check")
    return lambda job, queue, run: bool(
        function(job_view(job, run), [job_view(other, run) for other in queue])
    )


def random_key(run: FloorRun, stream: str, *numbers: int) -> bytes:
    """Return a random key for this instant. It uses no stream, so asking twice changes nothing."""
    return blake2b(f"{run.streams.seed}/{stream}/{run.now:.9g}/{numbers}".encode()).digest()
