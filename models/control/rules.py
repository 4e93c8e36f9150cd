"""The small named rules that decide. Each gives a key, and the lowest key goes first."""

from collections.abc import Callable, Iterable, Sequence
from hashlib import blake2b
from operator import attrgetter
from typing import Any

from controller.kernel.run import Run
from models.control.views import DYNAMIC, STATIC, ResourceView, job_view
from models.plant import custom_rules
from models.plant.rule_names import DISPATCH, RANDOM, parse_rule
from models.plant.schema import Plant
from models.state.floor import Job, Rank

JobRule = Callable[[Job, Run], Any]
ResourceRule = Callable[[ResourceView, Job, Run], Any]
Check = Callable[[Job, Iterable[Job], Run], bool]  # also gets the jobs in the queue


class Rules:
    """A plant's rules for jobs, by station. An order's priority comes before any of them."""

    def __init__(self, plant: Plant) -> None:
        self.static: dict[str, JobRule] = {}  # asked once, as the job joins the queue
        self.dynamic: dict[str, JobRule] = {}  # asked again at each decision
        self.select: dict[str, JobRule] = {}  # of output queues
        for name, station in plant.stations.items():
            names = station.dispatch or plant.control.dispatch
            self.static[name] = job_rule(plant, names, f"{name} dispatch")
            if not all(DISPATCH.get(it, it).partition(" ")[2] in STATIC for it in names):
                self.dynamic[name], self.static[name] = self.static[name], STATIC["joined"]
            if station.output.select:
                self.select[name] = job_rule(plant, station.output.select, f"{name} output")

    def rank(self, job: Job, run: Run) -> Rank:
        """Its place in a heap of the jobs that are bound for its station."""
        return -job.priority, self.static[job.station](job, run), job.id, job

    def rank_now(self, rank: Rank, run: Run) -> Rank:
        job = rank[3]
        rule = self.dynamic.get(job.station)
        return (-job.priority, rule(job, run), job.id, job) if rule else rank

    def line_up(self, run: Run, lines: Iterable[list[Rank]], everyone: bool = False) -> list[Job]:
        """The jobs that may be next to go to their stations, from heaps of like jobs."""
        everyone = everyone or bool(self.dynamic) or bool(self.select and run.state.leaving)
        ranks = [self.rank_now(it, run) for line in lines for it in line[: None if everyone else 1]]
        # Stations may rank by different rules, whose keys do not compare; each keeps its own order.
        ranks.sort(key=lambda rank: (rank[3].station, rank))
        return self.in_turn(run, [rank[3] for rank in ranks])

    def in_turn(self, run: Run, jobs: list[Job]) -> list[Job]:
        """The jobs of each output queue change places among themselves, by its `select`."""
        turns: dict[str, list[int]] = {}
        for turn, job in enumerate(jobs if self.select else ()):
            if (origin := run.state.leaving.get(job)) and origin.name in self.select:
                turns.setdefault(origin.name, []).append(turn)
        for name, own in turns.items():
            rule = self.select[name]
            ranks = sorted(
                (-it.priority, rule(it, run), it.id, it) for it in (jobs[n] for n in own)
            )
            for turn, rank in zip(own, ranks, strict=True):
                jobs[turn] = rank[3]
        return jobs


def job_rule(plant: Plant, names: Sequence[str], stream: str) -> JobRule:
    """One rule from a list, in which each breaks the ties of those before."""
    rules = [_job_rule(plant, name, stream) for name in names]
    if len(rules) == 1:
        return rules[0]
    return lambda job, run: tuple([rule(job, run) for rule in rules])


def _job_rule(plant: Plant, name: str, stream: str) -> JobRule:
    if name == RANDOM:
        return lambda job, run: _lot(run, stream, job.id)
    if custom_rules.is_custom(name):
        function = custom_rules.load(plant, name, "dispatch rule")
        return lambda job, run: function(job_view(job, run))
    attribute, lowest = parse_rule("dispatch rule", name)
    value = (STATIC | DYNAMIC)[attribute]
    return value if lowest else lambda job, run: -value(job, run)


def resource_rule(plant: Plant, names: Sequence[str], stream: str) -> ResourceRule:
    """As `job_rule`. The last tie goes to the lowest number."""
    rules = [_resource_rule(plant, name, stream) for name in names]
    return lambda it, job, run: (*[rule(it, job, run) for rule in rules], it.number)


def _resource_rule(plant: Plant, name: str, stream: str) -> ResourceRule:
    if name == RANDOM:
        return lambda it, job, run: _lot(run, stream, job.id, it.number)
    if custom_rules.is_custom(name):
        function = custom_rules.load(plant, name, "resource rule")
        return lambda it, job, run: function(it, job_view(job, run))
    attribute, lowest = parse_rule("resource rule", name)
    value = attrgetter(attribute)
    return lambda it, job, run: value(it) if lowest else -value(it)


def custom_check(plant: Plant, name: str) -> Check | None:
    if not custom_rules.is_custom(name):
        return None
    function = custom_rules.load(plant, name, "add check")
    return lambda job, queue, run: bool(
        function(job_view(job, run), [job_view(other, run) for other in queue])
    )


def _lot(run: Run, stream: str, *numbers: int) -> bytes:
    """A random key for this instant. It uses up no stream, so asking twice changes nothing."""
    return blake2b(f"{run.streams.seed}/{stream}/{run.now:.9g}/{numbers}".encode()).digest()
