"""The checks on a station's input and output queues.

A job passes one gate between two steps: once it may be removed from the output queue that it is
in, and added to the next input queue. It counts in the first until it has really left, and in the
second from the gate on. A finished job that its output queue will not take stays in its machine.
"""

from collections.abc import Callable, Collection
from functools import cache
from heapq import heappush

from controller.kernel.run import Run
from controller.kernel.waits import listed
from models.control.rules import Rules, custom_check
from models.floor import machines, pools
from models.plant import schema
from models.plant.rule_names import ORDER_COMPLETE
from models.plant.schema import Plant
from models.state.floor import Floor, Job, OpenOrder, Station, Store, remove_from_heaps

GATE = "gate"

Rearmost = Callable[[], dict[tuple[OpenOrder | None, Store], int]]


class Checks:
    """Those of one queue."""

    def __init__(self, plant: Plant, queue: schema.Queue) -> None:
        self.queue = queue
        self.own_add = custom_check(plant, queue.add)
        self.own_remove = custom_check(plant, queue.remove)

    def has_room(self, job: Job, inside: Collection[Job]) -> bool:
        queue, part = self.queue, job.store.part
        if queue.capacity is not None and len(inside) >= queue.capacity:
            return False
        if queue.size and sum(it.store.part.size for it in (job, *inside)) > queue.size * (
            1 + 1e-9
        ):
            return False
        alike = (other.store is job.store for other in inside)
        return queue.parts is None or sum(alike) < queue.parts.get(part.name, 0)

    def may_add(self, run: Run, job: Job, inside: Collection[Job]) -> bool:
        return self.has_room(job, inside) and (not self.own_add or self.own_add(job, inside, run))

    def may_remove(self, run: Run, job: Job, inside: Collection[Job], rear: Rearmost) -> bool:
        if self.own_remove:
            return self.own_remove(job, inside, run)
        if self.queue.remove != ORDER_COMPLETE or job.order is None:
            return True
        return rear().get((job.order, job.store), 0) >= progress(run, job)


def progress(run: Run, job: Job) -> int:
    """Two for each stop behind it, and one more once it is in the queue of the next."""
    there = job in run.holds[machines.QUEUE] or (job.machine and job not in run.state.leaving)
    return 2 * job.index + bool(there)


def rearmost(run: Run) -> Rearmost:
    """How far the last job of each order and part has come. Worked out once, if it is asked."""

    @cache
    def find() -> dict[tuple[OpenOrder | None, Store], int]:
        found: dict[tuple[OpenOrder | None, Store], int] = {}
        for job in run.state.jobs.values():
            if job.begun or not run.state.draining or job in run.holds[machines.QUEUE]:
                key, far = (job.order, job.store), progress(run, job)
                found[key] = min(far, found.get(key, far))
        return found

    return find


class Queues:
    def __init__(self, plant: Plant, rules: Rules) -> None:
        self.rules = rules
        stations = plant.stations.items()
        self.inputs = {
            n: Checks(plant, it.input) for n, it in stations if it.input != schema.Queue()
        }
        self.outputs = {
            n: Checks(plant, it.output) for n, it in stations if it.output != schema.OutputQueue()
        }
        self.one_by_one = any(it.queue.checks_removing for it in self.outputs.values()) or any(
            it.own_add for it in self.inputs.values()
        )

    def entry(self, floor: Floor, job: Job) -> Checks | None:
        """Those of the input queue that the job is bound for, if they limit what is added."""
        checks = self.inputs.get(job.station)
        works = job.step.number and job.index < len(job.store.part.route)
        limits = checks and checks.queue.checks_adding
        return checks if limits and works and job not in floor.verdicts else None

    def exit(self, floor: Floor, job: Job) -> Checks | None:
        """Those of the output queue that the job is in, if they limit what is removed."""
        origin = floor.leaving.get(job)
        checks = origin and self.outputs[origin.name]
        return checks if checks and checks.queue.checks_removing else None

    def approach(self, job: Job, run: Run) -> str | None:
        floor: Floor = run.state
        if not (self.entry(floor, job) or self.exit(floor, job)):
            return None
        if job not in floor.leaving:
            job.joined = run.now
        line = floor.gate_requests.setdefault(
            (job.store.part.name, job.index, job in floor.verdicts), []
        )
        heappush(line, self.rules.rank(job, run))
        floor.gates_dirty = run.unsettled = True
        return GATE

    def put_out(self, job: Job, run: Run) -> None:
        """The job's step is done. It keeps its machine until the output queue has taken it."""
        floor: Floor = run.state
        if job.machine is None or job.station not in self.outputs:
            machines.free_machine(job, run)
            return
        floor.leaving[job], job.joined = job.machine.station, run.now
        pools.give_back(run, job.machine.tools)
        self._set_down(run, job)

    def _set_down(self, run: Run, job: Job) -> None:
        floor: Floor = run.state
        station = floor.leaving[job]
        if self.outputs[station.name].may_add(run, job, station.output):
            station.output[job] = None
            machines.free_machine(job, run)
        elif job not in floor.blocking:
            floor.blocking[job] = None
        if job.machine is None:
            floor.blocking.pop(job, None)

    def open_gates(self, run: Run) -> bool:
        """Let through whoever passes the checks now."""
        floor: Floor = run.state
        for job in list(floor.blocking):
            self._set_down(run, job)
        floor.gates_dirty = opened = False
        rear = rearmost(run)
        while True:
            lines = [
                line for line in floor.gate_requests.values() if self.has_room(floor, line[0][3])
            ]
            hopeful = self.rules.line_up(run, lines, self.one_by_one)
            first = next((job for job in hopeful if self._may_pass(run, job, rear)), None)
            if first is None:
                return opened
            remove_from_heaps(floor.gate_requests, first)
            if self.entry(floor, first):
                floor.stations[first.step.station].coming[first] = None
                first.begun = True
            run.proceed(first)
            opened = True

    def has_room(self, floor: Floor, job: Job) -> bool:
        entry = self.entry(floor, job)
        return not entry or entry.has_room(job, inbound(floor.stations[job.station]))

    def _may_pass(self, run: Run, job: Job, rear: Rearmost) -> bool:
        floor: Floor = run.state
        entry, exit = self.entry(floor, job), self.exit(floor, job)
        if exit and not exit.may_remove(run, job, floor.leaving[job].output, rear):
            return False
        return not entry or entry.may_add(run, job, inbound(floor.stations[job.station]))

    def why(self, job: Job, run: Run) -> str:
        """Calls no user's rule, which might fail."""
        floor: Floor = run.state
        exit, entry = self.exit(floor, job), self.entry(floor, job)
        if entry and not (exit and self.has_room(floor, job)):
            inside = listed([repr(it) for it in inbound(floor.stations[job.station])])
            return f"the input queue of {job.station} to take it; it has {inside or 'no job'}"
        return f"the check {exit.queue.remove!r} of its output queue" if exit else "its turn"


def inbound(station: Station) -> list[Job]:
    return [*(rank[3] for rank in station.queue), *station.coming]


def beyond_the_gate(job: Job, run: Run) -> str:
    return "past the gate" if job.index < len(job.store.part.route) else "off the floor"


def arrive(job: Job, run: Run) -> None:
    floor: Floor = run.state
    floor.stations[job.station].coming.pop(job, None)
    if floor.gate_requests:  # a job on its way to rework may have waited for this one to catch up
        floor.gates_dirty = run.unsettled = True


def depart(job: Job, run: Run) -> None:
    """The job is out of its output queue, or off the machine that it was blocking."""
    floor: Floor = run.state
    floor.leaving.pop(job).output.pop(job, None)
    floor.blocking.pop(job, None)
    machines.free_machine(job, run)
    floor.gates_dirty = run.unsettled = True
