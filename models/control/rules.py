"""Turn the names of rules in a plant file into functions.

A rule gives each candidate a key, and the candidate with the lowest key is chosen first.
"""

from collections.abc import Callable, Iterable, Sequence
from hashlib import blake2b
from heapq import heapify
from operator import attrgetter

from models.control.atcs import atcs
from models.control.campaigns import same_family
from models.control.options import OptionView
from models.control.views import DYNAMIC, STATIC, ResourceView, job_view
from models.plant import custom_rules
from models.plant.rule_names import ATCS, DISPATCH, RANDOM, SAME_FAMILY, parse_rule
from models.plant.schema import Plant
from models.state.floor import FloorRun, Job, Rank, SortKey

JobRule = Callable[[Job, FloorRun], SortKey]
QueueRule = Callable[[Sequence[Job], FloorRun], Sequence[SortKey]]  # gives all jobs' keys at once
ChoiceRule = Callable[[ResourceView | OptionView, Job, FloorRun], SortKey]
Check = Callable[[Job, Iterable[Job], FloorRun], bool]  # also gets the jobs in the queue

_QUEUE_RULES: dict[str, QueueRule] = {ATCS: atcs, SAME_FAMILY: same_family}


class Rules:
    """The rules that order the jobs at each station. An order's priority overrides them all."""

    def __init__(self, plant: Plant) -> None:
        self.static: dict[str, JobRule] = {}  # asked once, as the job joins the queue
        self.dynamic: dict[str, QueueRule] = {}  # asked again at each decision
        self.select: dict[str, QueueRule] = {}  # the rules of the output queues
        self.in_campaigns: set[str] = set()  # the stations that have the rule "same-family"
        for name, station in plant.stations.items():
            names = station.dispatch or plant.control.dispatch
            if all(DISPATCH.get(rule, rule).partition(" ")[2] in STATIC for rule in names):
                self.static[name] = job_rule(plant, names, f"{name} dispatch")
            else:
                self.static[name] = STATIC["joined"]
                self.dynamic[name] = queue_rule(plant, names, f"{name} dispatch")
            if SAME_FAMILY in names:
                self.in_campaigns.add(name)
            if station.output.select:
                self.select[name] = queue_rule(plant, station.output.select, f"{name} output")

    def rank(self, job: Job, run: FloorRun) -> Rank:
        """Return the job's entry for a heap of jobs that are bound for its station."""
        return -job.priority, self.static[job.station](job, run), job.id, job

    def current_ranks(self, station: str, ranks: list[Rank], run: FloorRun) -> list[Rank]:
        """Return a heap of these jobs, which are bound for the station, by the keys of this moment.

        If the station's rule gives keys that never change, the list itself is returned.
        """
        if (rule := self.dynamic.get(station)) and ranks:
            ranks = _ranks(rule, [rank[3] for rank in ranks], run)
            heapify(ranks)
        return ranks

    def order_candidates(
        self, run: FloorRun, heaps: Iterable[list[Rank]], everyone: bool = False
    ) -> list[Job]:
        """Return the jobs that may be next to go to their stations, in the order of the rules.

        Each heap holds jobs that wait for the same thing. Only its first job is a candidate, unless
        `everyone` is set or a rule could prefer another.
        """
        everyone = everyone or bool(self.dynamic) or bool(self.select and run.state.leaving)
        by_station: dict[str, list[Rank]] = {}  # the keys of different rules cannot be compared
        for heap in heaps:
            for rank in heap[: None if everyone else 1]:
                by_station.setdefault(rank[3].station, []).append(rank)
        jobs = [
            rank[3]
            for name in sorted(by_station)
            for rank in sorted(self.current_ranks(name, by_station[name], run))
        ]
        return self.apply_select(run, jobs)

    def apply_select(self, run: FloorRun, jobs: list[Job]) -> list[Job]:
        """Reorder the list so that the jobs of each output queue follow that queue's `select`.

        These jobs only swap positions among themselves. All other jobs keep their positions.
        """
        by_station: dict[str, list[int]] = {}
        for position, job in enumerate(jobs if self.select else ()):
            if (origin := run.state.leaving.get(job)) and origin.name in self.select:
                by_station.setdefault(origin.name, []).append(position)
        for name, positions in by_station.items():
            leaving = [jobs[position] for position in positions]
            ranks = sorted(_ranks(self.select[name], leaving, run))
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


def _ranks(rule: QueueRule, jobs: list[Job], run: FloorRun) -> list[Rank]:
    keys = rule(jobs, run)
    return [(-job.priority, key, job.id, job) for job, key in zip(jobs, keys, strict=True)]


def queue_rule(plant: Plant, names: Sequence[str], stream: str) -> QueueRule:
    """Combine any named dispatch rules. Each rule breaks the ties of those before it."""
    rules = [_QUEUE_RULES.get(name) or _for_each(_job_rule(plant, name, stream)) for name in names]
    if len(rules) == 1:
        return rules[0]
    return lambda jobs, run: list(zip(*[rule(jobs, run) for rule in rules], strict=True))


def _for_each(rule: JobRule) -> QueueRule:
    return lambda jobs, run: [rule(job, run) for job in jobs]


def job_rule(plant: Plant, names: Sequence[str], stream: str) -> JobRule:
    """Combine dispatch rules that look at one job alone, as `queue_rule` does."""
    rules = [_job_rule(plant, name, stream) for name in names]
    if len(rules) == 1:
        return rules[0]
    return lambda job, run: tuple([rule(job, run) for rule in rules])


def _job_rule(plant: Plant, name: str, stream: str) -> JobRule:
    if name == RANDOM:
        return lambda job, run: _random_key(run, stream, job.id)
    if custom_rules.is_custom(name):
        function = custom_rules.load(plant, name, "dispatch rule")
        return lambda job, run: function(job_view(job, run))
    attribute, lowest = parse_rule("dispatch rule", name)
    value = (STATIC | DYNAMIC)[attribute]
    return value if lowest else lambda job, run: -value(job, run)


def choice_rule(
    plant: Plant, names: Sequence[str], stream: str, kind: str = "resource rule"
) -> ChoiceRule:
    """Combine resource or option rules as `job_rule` does. The lowest number wins a last tie."""
    rules = [_choice_rule(plant, name, stream, kind) for name in names]
    return lambda view, job, run: (*[rule(view, job, run) for rule in rules], view.number)


def _choice_rule(plant: Plant, name: str, stream: str, kind: str) -> ChoiceRule:
    if name == RANDOM:
        return lambda view, job, run: _random_key(run, stream, job.id, view.number)
    if custom_rules.is_custom(name):
        function = custom_rules.load(plant, name, kind)
        return lambda view, job, run: function(view, job_view(job, run))
    attribute, lowest = parse_rule(kind, name)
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


def _random_key(run: FloorRun, stream: str, *numbers: int) -> bytes:
    """Return a random key for this instant. It uses no stream, so asking twice changes nothing."""
    return blake2b(f"{run.streams.seed}/{stream}/{run.now:.9g}/{numbers}".encode()).digest()
