"""Which job is next at a station, and on which machine.

A job may start once its whole process combination is there: a machine, the workers and tools that
its step uses, enough others for a batch, and the consent of the queue's remove check.
"""

from collections.abc import Iterator
from heapq import heapify, heappop, heappush
from itertools import islice

from controller.kernel.entity import Wants
from controller.kernel.run import Run
from models.control.rules import Rules, resource_rule
from models.control.views import resource_view
from models.floor import batches, pools
from models.floor.queues import Queues, rearmost
from models.plant.schema import Plant
from models.state.catalog import Step
from models.state.floor import Floor, Job, Machine, Rank, Station, begin_use, remove_from_heap

Lot = list[Job]  # one job, or a batch


class Dispatcher:
    breadth: int | None = 1  # how many candidates `next_lot` is shown; None for all

    def __init__(self, plant: Plant, rules: Rules, queues: Queues, shared: pools.Pools) -> None:
        self.rules, self.queues, self.pools = rules, queues, shared
        self.batches = {name: it.batch for name, it in plant.stations.items() if it.batch}
        self.choices = {
            name: resource_rule(plant, it.choose, f"{name} choice")
            for name, it in plant.stations.items()
            if it.choose
        }
        self.uses: dict[str, set[Wants]] = {name: set() for name in plant.stations}
        for part in plant.parts.values():
            for step in part.route:
                self.uses[step.station].add(tuple(step.uses.items()))

    def has_rules(self, name: str) -> bool:
        """Whether the station needs more than its first job on its first free machine."""
        tables = self.batches, self.choices, self.rules.dynamic, self.queues.inputs
        return self.breadth != 1 or any(self.uses[name]) or any(name in it for it in tables)

    def next_lot(self, run: Run, station: Station, candidates: list[Lot]) -> Lot | None:
        """Which job next. All the candidates may start now, and the rule's favourite is first."""
        return candidates[0]

    def started(self, run: Run, job: Job, station: Station) -> None:
        """Told of each start at a ruled station."""

    def settle(self, run: Run) -> None:
        floor: Floor = run.state
        has_rules = []
        for station in floor.dirty_stations:
            if not station.has_rules:
                _fill(run, station)
            elif station.queue and station not in has_rules:
                has_rules.append(station)
        floor.dirty_stations.clear()
        while has_rules:
            offers = [
                (lot, station)
                for station in has_rules
                if (candidates := list(islice(self.allowed(run, station), self.breadth)))
                and (lot := self.next_lot(run, station, candidates))
            ]
            has_rules = [station for _, station in offers]
            if offers:  # stations may be after the same worker, so the longest wait goes first
                self._start(run, *min(offers, key=lambda offer: _seniority(offer[0][0])))

    def allowed(self, run: Run, station: Station) -> Iterator[Lot]:
        """Each job or batch that may start now, in the order of the station's rule."""
        floor: Floor = run.state
        feasible = {uses for uses in self.uses[station.name] if pools.are_free(floor, uses)}
        if not feasible or not any(machine.free for machine in station.machines):
            return
        tried: set[Step] = set()
        for job in self._removable(run, station):
            if job.step.uses not in feasible or job.step in tried:
                continue
            if station.name not in self.batches:
                yield [job]
                continue
            tried.add(job.step)
            if lot := self._batch(run, station, job.step):
                yield lot

    def _removable(self, run: Run, station: Station) -> Iterator[Job]:
        heap = station.queue
        if rule := self.rules.dynamic.get(station.name):
            heap = [(-job.priority, rule(job, run), number, job) for _, _, number, job in heap]
            heapify(heap)
        jobs = (rank[3] for rank in _in_order(heap))
        checks = self.queues.inputs.get(station.name)
        if not (checks and checks.queue.checks_removing):
            return jobs
        inside, rear = [rank[3] for rank in station.queue], rearmost(run)
        return (job for job in jobs if checks.may_remove(run, job, inside, rear))

    def _batch(self, run: Run, station: Station, step: Step) -> Lot | None:
        batch = self.batches[station.name]
        lot = list(
            islice((it for it in self._removable(run, station) if it.step is step), batch.size)
        )
        if len(lot) >= batch.least or run.state.draining:
            return lot
        if batch.wait is not None:
            until = min(job.joined for job in lot) + batch.wait
            if until <= run.now:
                return lot
            batches.look_again(run, station, until)
        return None

    def _start(self, run: Run, lot: Lot, station: Station) -> None:
        first, *others = lot
        machine = self._machine(run, station, first)
        machine.job, machine.batch = first, others
        machine.tools = self.pools.take(run, first, first.step.uses)
        begin_use(run, machine.name)
        for job in lot:
            remove_from_heap(station.queue, job)
            job.machine, job.begun = machine, True
        run.proceed(first)
        self.started(run, first, station)
        for job in others:
            run.insert(job, batches.BATCH)
        if station.name in self.queues.inputs:
            run.state.gates_dirty = run.unsettled = True

    def _machine(self, run: Run, station: Station, job: Job) -> Machine:
        free = _set_up_for(job, station) or [it for it in station.machines if it.free]
        if (rule := self.choices.get(station.name)) is None:
            return free[0]
        return min(free, key=lambda it: rule(resource_view(run, it.name, it.number), job, run))


def _fill(run: Run, station: Station) -> None:
    """The quick way for a plain station: the first jobs in the queue go to the free machines."""
    queue = station.queue
    for machine in station.machines:
        while queue and machine.job is None and machine.in_service and not machine.down:
            job = heappop(queue)[3]
            chosen = (*_set_up_for(job, station), machine)[0] if job.step.changeovers else machine
            chosen.job, job.machine, job.begun = job, chosen, True
            run.proceed(job)
        if not queue:
            return


def _set_up_for(job: Job, station: Station) -> list[Machine]:
    part, matters = job.store.part.name, job.step.changeovers
    return [it for it in station.machines if matters and it.free and it.part == part]


def _seniority(job: Job) -> tuple[int, float, int]:
    return -job.priority, job.joined, job.id


def _in_order(heap: list[Rank]) -> Iterator[Rank]:
    """A heap's entries from the lowest, at a cost that grows only with how many are read."""
    frontier = [(rank, 0) for rank in heap[:1]]
    while frontier:
        rank, index = heappop(frontier)
        yield rank
        for child in range(2 * index + 1, min(2 * index + 3, len(heap))):
            heappush(frontier, (heap[child], child))
