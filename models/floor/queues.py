"""The checks on a station's input and output queues.

Between two steps, a job passes one gate. The gate opens when the job may be removed from its output
queue, and may also be added to the next input queue. The job counts in the output queue until it
has really left, and counts in the input queue from the gate on. A finished job stays in its machine
for as long as the output queue does not accept it.
"""

from collections.abc import Callable, Collection
from functools import cache
from heapq import heappush

from controller.kernel.waits import listed
from models.control.rules import Rules, custom_check
from models.floor import machines, pools
from models.floor.steps import DELAY
from models.plant import schema
from models.plant.rule_names import ORDER_COMPLETE
from models.plant.schema import Plant
from models.state.floor import Floor, FloorRun, Group, Job, OpenOrder, Station, Store
from models.state.updates import remove_from_heaps

GATE = "gate"  # the Hold where jobs wait for the checks

Rearmost = Callable[[], dict[tuple[OpenOrder | None, Store], int]]


class Checks:
    """The add check and the remove check of one queue."""

    def __init__(self, plant: Plant, queue: schema.Queue) -> None:
        self.queue = queue
        self.custom_add = custom_check(plant, queue.add)
        self.custom_remove = custom_check(plant, queue.remove)

    def has_room(self, job: Job, inside: Collection[Job]) -> bool:
        """Return whether the queue's limits allow the job in addition to the jobs `inside`."""
        queue, part = self.queue, job.store.part
        if queue.capacity is not None and len(inside) >= queue.capacity:
            return False
        limit = queue.size and queue.size * (1 + 1e-9)  # with a margin for rounding
        if limit and sum(each.store.part.size for each in (job, *inside)) > limit:
            return False
        alike = (other.store is job.store for other in inside)
        return queue.parts is None or sum(alike) < queue.parts.get(part.name, 0)

    def may_add(self, run: FloorRun, job: Job, inside: Collection[Job]) -> bool:
        """Return whether the queue's limits and its custom add check both accept the job."""
        return self.has_room(job, inside) and (
            not self.custom_add or self.custom_add(job, inside, run)
        )

    def may_remove(self, run: FloorRun, job: Job, inside: Collection[Job], rear: Rearmost) -> bool:
        """Return whether the queue's remove check lets the job go."""
        if self.custom_remove:
            return self.custom_remove(job, inside, run)
        if self.queue.remove != ORDER_COMPLETE or job.order is None:
            return True
        return rear().get((job.order, job.store), 0) >= progress(run, job)


def progress(run: FloorRun, job: Job) -> int:
    """Return the job's progress: 2 for each stop behind it, and 1 more once it is queued."""
    there = job in run.holds[machines.QUEUE] or (job.machine and job not in run.state.leaving)
    return 2 * job.index + bool(there or (job.event and run.program.labels[job.at] == DELAY))


def rearmost_jobs(run: FloorRun) -> Rearmost:
    """Return a function that gives the least `progress` among the jobs of each order and part.

    The function computes its result only when it is called, and only once.
    """

    @cache
    def find() -> dict[tuple[OpenOrder | None, Store], int]:
        found: dict[tuple[OpenOrder | None, Store], int] = {}
        for job in run.state.jobs.values():
            if job.begun or not run.state.draining or job in run.holds[machines.QUEUE]:
                key, reached = (job.order, job.store), progress(run, job)
                found[key] = min(reached, found.get(key, reached))
        return found

    return find


class Queues:
    """The checks of all queues that have any, and the gates that apply those checks."""

    def __init__(self, plant: Plant, rules: Rules) -> None:
        self.rules = rules
        self.inputs = {
            name: Checks(plant, station.input)
            for name, station in plant.stations.items()
            if station.input != schema.Queue()
        }
        self.outputs = {
            name: Checks(plant, station.output)
            for name, station in plant.stations.items()
            if station.output != schema.OutputQueue()
        }
        # Whether a check can tell apart two jobs of one group, so that each job must be tried
        self.checks_each_job = any(
            checks.queue.checks_removing for checks in self.outputs.values()
        ) or any(checks.custom_add for checks in self.inputs.values())

    def entry_checks(self, floor: Floor, job: Job) -> Checks | None:
        """Return the checks of the job's next input queue, if they limit what is added."""
        checks = self.inputs.get(job.station)
        works = job.step.number and not job.first_stop and job.index < len(job.store.part.route)
        limits = checks and checks.queue.checks_adding
        return checks if limits and works and job not in floor.verdicts else None

    def exit_checks(self, floor: Floor, job: Job) -> Checks | None:
        """Return the checks of the job's present output queue, if they limit what is removed."""
        origin = floor.leaving.get(job)
        checks = origin and self.outputs[origin.name]
        return checks if checks and checks.queue.checks_removing else None

    def approach_gate(self, job: Job, run: FloorRun) -> str | None:
        """Make the job wait at the gate, if any check applies to it."""
        floor = run.state
        if not (self.entry_checks(floor, job) or self.exit_checks(floor, job)):
            return None
        if job not in floor.leaving:
            job.joined = run.now
        group: Group = job.store.part.name, job.index, job in floor.verdicts
        if job.step.option:
            group += (job.step.option,)
        heap = floor.gate_requests.setdefault(group, [])
        heappush(heap, self.rules.rank(job, run))
        floor.gates_dirty = run.unsettled = True
        return GATE

    def enter_output(self, job: Job, run: FloorRun) -> None:
        """Move a finished job to the output queue. It keeps its machine until there is room."""
        floor = run.state
        if job.machine is None or job.station not in self.outputs:
            machines.free_machine(job, run)
            return
        floor.leaving[job], job.joined = job.machine.station, run.now
        pools.give_back(run, job.machine.tools)
        self._try_output(run, job)

    def _try_output(self, run: FloorRun, job: Job) -> None:
        floor = run.state
        station = floor.leaving[job]
        if self.outputs[station.name].may_add(run, job, station.output):
            station.output[job] = None
            machines.free_machine(job, run)
        elif job not in floor.blocking:
            floor.blocking[job] = None
        if job.machine is None:
            floor.blocking.pop(job, None)

    def open_gates(self, run: FloorRun) -> bool:
        """Release every job that passes the checks now, and return whether there was any."""
        floor = run.state
        for job in list(floor.blocking):
            self._try_output(run, job)
        floor.gates_dirty = opened = False
        rear = rearmost_jobs(run)
        while True:
            heaps = [
                heap for heap in floor.gate_requests.values() if self.has_room(floor, heap[0][3])
            ]
            candidates = self.rules.order_candidates(run, heaps, self.checks_each_job)
            first = next((job for job in candidates if self._may_pass(run, job, rear)), None)
            if first is None:
                return opened
            remove_from_heaps(floor.gate_requests, first)
            if self.entry_checks(floor, first):
                floor.stations[first.step.station].coming[first] = None
                first.begun = True
            run.proceed(first)
            opened = True

    def has_room(self, floor: Floor, job: Job) -> bool:
        """Return whether the limits of the job's next input queue allow the job."""
        entering = self.entry_checks(floor, job)
        return not entering or entering.has_room(job, inbound(floor.stations[job.station]))

    def _may_pass(self, run: FloorRun, job: Job, rear: Rearmost) -> bool:
        floor = run.state
        entering, leaving = self.entry_checks(floor, job), self.exit_checks(floor, job)
        if leaving and not leaving.may_remove(run, job, floor.leaving[job].output, rear):
            return False
        return not entering or entering.may_add(run, job, inbound(floor.stations[job.station]))

    def explain_wait(self, job: Job, run: FloorRun) -> str:
        """Say what a job at the gate waits for. This calls no custom check, which could fail."""
        floor = run.state
        leaving, entering = self.exit_checks(floor, job), self.entry_checks(floor, job)
        if entering and not (leaving and self.has_room(floor, job)):
            inside = listed([repr(other) for other in inbound(floor.stations[job.station])])
            return f"the input queue of {job.station} to take it; it has {inside or 'no job'}"
        return f"the check {leaving.queue.remove!r} of its output queue" if leaving else "its turn"


def inbound(station: Station) -> list[Job]:
    """Return the jobs that count in the station's input queue, those on their way included."""
    return [*(rank[3] for rank in station.queue), *station.coming]


def pass_gate(job: Job, run: FloorRun) -> str:
    """Return the label where a job goes on after the gate."""
    return "past the gate" if job.index < len(job.store.part.route) else "off the floor"


def arrive(job: Job, run: FloorRun) -> None:
    """Stop counting the job as being on its way to its station's input queue."""
    floor = run.state
    floor.stations[job.station].coming.pop(job, None)
    if floor.gate_requests:  # a job on its way to rework may have waited for this job
        floor.gates_dirty = run.unsettled = True


def depart(job: Job, run: FloorRun) -> None:
    """Take the job out of its output queue, or out of the machine that it was blocking."""
    floor = run.state
    floor.leaving.pop(job).output.pop(job, None)
    floor.blocking.pop(job, None)
    machines.free_machine(job, run)
    floor.gates_dirty = run.unsettled = True
