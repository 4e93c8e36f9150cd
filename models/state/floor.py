"""What moves on the floor. All of it is plain data, held in `run.state`."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from heapq import heapify, heappop
from typing import Any

from controller.kernel.codec import stored_as
from controller.kernel.entity import Entity
from controller.kernel.run import Run
from controller.kernel.statistics import Level
from models.plant.carousels import CarouselPlan
from models.state.catalog import Part, Step
from models.state.look_ahead import Activity, LookAheadState, Plan

Rank = tuple[int, Any, int, "Job"]  # negated priority, the rule's key, job number, job
Heaps = dict[Any, list[Rank]]  # a heap for each kind of job that waits for the same thing
Place = int | str  # a segment, or on a table of times a station


@stored_as("Job", last_station="station")
class Job(Entity):
    """One unit being made. Its `id` is the job number, and `created` when it had its material."""

    __slots__ = (
        "begun",
        "claim",
        "index",
        "joined",
        "lacks",
        "last_station",
        "machine",
        "order",
        "pegged",
        "place",
        "priority",
        "step",
        "store",
        "vehicle",
        "where",
    )  # fmt: skip

    def __init__(self, number: int, store: Store, order: OpenOrder | None) -> None:
        Entity.__init__(self, number)
        self.store = store
        self.order = order  # the one that caused it
        self.pegged = False  # whether that order waits for this very job
        self.priority = order.priority if order else 0
        self.lacks: dict[str, int] | None = None  # material that has not come
        self.begun = False  # whether it has been given a place, a vehicle or a machine
        self.index = 0
        self.step = store.part.route[0]
        self.joined = 0.0  # its present queue
        self.last_station: str | None = None  # where it last arrived
        self.where: str | None = None  # the carousel, machine or vehicle that has it
        self.place: Station | None = None  # the limited station that it still takes room in
        self.claim: Step | None = None  # the stop whose place it was last granted
        self.machine: Machine | None = None
        self.vehicle: Vehicle | None = None

    @property
    def station(self) -> str:
        """Return the station that the job is at, or is bound for."""
        return self.step.station

    def __repr__(self) -> str:
        return f"job {self.id} ({self.store.part.name})"


class OpenOrder(Entity):
    __slots__ = (
        "delivered", "due", "ended", "name", "numbers", "priority", "quantity", "state", "store",
    )  # fmt: skip

    def __init__(self, name: str, store: Store, quantity: int, priority: int, due: float | None):
        Entity.__init__(self)
        self.name = name
        self.store = store
        self.quantity = quantity
        self.priority = priority
        self.due = due
        self.delivered = 0
        self.ended: float | None = None
        self.state = "waiting"  # for its release; then "open", and "done" or "cancelled"
        self.numbers = 0  # the first of the job numbers that are set aside for it

    def __repr__(self) -> str:
        return f"order {self.name!r}"


class Vehicle(Entity):
    __slots__ = ("busy", "detour", "goal", "in_service", "job", "number", "path", "since")

    def __init__(self, number: int, place: Place) -> None:
        Entity.__init__(self)
        self.number = number
        # Where it stands, then what it has reserved ahead. Empty when it is off the track.
        self.path: list[Any] = [place]
        self.goal: Any = None
        self.detour: int | None = None  # where to head for one move, to let another pass
        self.job: Job | None = None  # that it fetches or carries
        self.in_service = True
        self.since = 0.0  # its last move began, or it became idle
        self.busy = Level()

    @property
    def name(self) -> str:
        return f"vehicle.{self.number}"

    @property
    def load(self) -> Job | None:
        return self.job if self.job and self.job.where == self.name else None

    def __repr__(self) -> str:
        return self.name


@stored_as("Machine", uptime_clock="wear")
@dataclass(slots=True, eq=False)
class Machine:
    station: Station
    number: int
    name: str
    job: Job | None = None
    part: str | None = None  # that it is set up for
    since: float = 0.0  # its present task began
    processing: bool = False
    in_service: bool = True
    down: bool = False  # a simulated breakdown
    uptime_clock: Entity | None = None  # the breakdown that counts its busy time
    batch: list[Job] = field(default_factory=list)  # the jobs in it besides `job`
    added: int = 0  # how many of those the PLC has been told of
    tools: list[Unit] = field(default_factory=list)

    @property
    def free(self) -> bool:
        return self.job is None and self.in_service and not self.down


@dataclass(slots=True, eq=False)
class Unit:
    """One worker or tool."""

    pool: Pool
    number: int
    name: str
    job: Job | None = None
    in_service: bool = True

    @property
    def free(self) -> bool:
        return self.job is None and self.in_service


@dataclass(slots=True, eq=False)
class Pool:
    units: list[Unit] = field(default_factory=list)
    stations: list[str] = field(default_factory=list)  # whose steps use it
    busy: Level = field(default_factory=Level)


@dataclass(slots=True, eq=False)
class Usage:
    """What the rules know of a machine, worker or vehicle. The warm-up does not reset it."""

    jobs: int = 0
    time: float = 0.0
    since: float = 0.0  # it was last taken or freed


@stored_as("Station", has_rules="ruled")
@dataclass(slots=True, eq=False)
class Station:
    name: str
    number: int
    places: int | None
    machines: list[Machine] = field(default_factory=list)
    queue: list[Rank] = field(default_factory=list)  # a heap
    taken: int = 0  # places
    wip: Level = field(default_factory=Level)
    busy: Level = field(default_factory=Level)
    finished: int = 0
    time_spent: float = 0.0
    has_rules: bool = False  # see Dispatcher.is_ruled
    coming: dict[Job, None] = field(default_factory=dict)  # let into its input queue, not yet there
    output: dict[Job, None] = field(default_factory=dict)  # kept only if that queue has rules
    timers: list[float] = field(default_factory=list)  # when short batches have waited enough


@dataclass(slots=True, eq=False)
class Counts:
    """What has happened to one part since the warm-up."""

    made: int = 0
    cycle_time: float = 0.0
    scrapped: int = 0
    demanded: int = 0
    met_at_once: int = 0
    served: int = 0
    delay: float = 0.0
    completed: int = 0
    reworked: int = 0


Customer = Job | OpenOrder | None  # None is generated demand


@dataclass(slots=True, eq=False)
class Store:
    part: Part
    stock: Level = field(default_factory=Level)
    cards: int = 0  # process tags in use, one for each job
    order_tags: deque[OpenOrder | None] = field(default_factory=deque)
    requisitions: deque[tuple[Customer, float]] = field(default_factory=deque)
    # Units made or coming that nobody wants now; each cancels an order tag. Where material and not
    # tags starts the jobs, it is below 0 by the tags that were ignored.
    surplus: int = 0
    lose_unmet: bool = False
    unlimited: bool = False
    wip: Level = field(default_factory=Level)
    issued: Level = field(default_factory=Level)  # to jobs that still lack material
    counts: Counts = field(default_factory=Counts)
    started: int = 0  # its jobs in `Floor.holding`
    last_pushed: int = 0  # the number of the latest job that material started
    makespan: float | None = None  # when its latest order was done


@dataclass(slots=True, eq=False)
class Carousel:
    plan: CarouselPlan
    slots: list[Job | None]  # a job in a machine keeps its slot
    offset: int | None = 0  # None while it moves, and after a stop


@stored_as(
    "Bulk",
    dirty_stations="stirred",
    place_requests="applicants",
    gate_requests="gated",
    start_requests="starters",
)
@dataclass(slots=True, eq=False)
class SlicedWork:
    """Work that is done in slices. See bulk.py."""

    kind: str
    time: float  # of the action or the event that it comes from
    items: deque[Any]
    handled: int = 0  # units of the first item
    moving: deque[tuple[Entity, int]] = field(default_factory=deque)  # each with blocks to skip
    # Where its jobs wait until the last slice, in place of the floor's fields of these names
    queues: dict[str, list[Rank]] = field(default_factory=dict)  # by station
    dirty_stations: list[Station] = field(default_factory=list)
    place_requests: Heaps = field(default_factory=dict)
    gate_requests: Heaps = field(default_factory=dict)
    start_requests: Heaps = field(default_factory=dict)
    calls: list[Rank] = field(default_factory=list)


@stored_as(
    "Floor",
    dirty_stations="stirred",
    place_requests="applicants",
    gate_requests="gated",
    start_requests="starters",
    places_dirty="places_stirred",
    gates_dirty="gates_stirred",
    starts_dirty="starters_stirred",
    last_job_number="numbered",
    look_ahead="outlook",
    sliced_work="bulk",
    releases_in_slices="releases_in_bulk",
)
@dataclass(slots=True, eq=False)
class Floor:
    time_unit: str
    transport: str | None = None  # "track" or "table"
    home: str | None = None
    stations: dict[str, Station] = field(default_factory=dict)
    stores: dict[str, Store] = field(default_factory=dict)
    carousels: dict[str, Carousel] = field(default_factory=dict)
    vehicles: list[Vehicle] = field(default_factory=list)
    segments: dict[int, Vehicle] = field(default_factory=dict)  # occupied or reserved
    orders: dict[str, OpenOrder] = field(default_factory=dict)
    jobs: dict[int, Job] = field(default_factory=dict)
    last_job_number: int = 0  # the last job number
    # Who waits for a decision
    dirty_stations: list[Station] = field(default_factory=list)  # a queue or a machine has changed
    place_requests: Heaps = field(default_factory=dict)  # for a place
    placed: dict[Job, None] = field(default_factory=dict)
    places_dirty: bool = False
    calls: list[Rank] = field(default_factory=list)  # for a vehicle
    draining: bool = False
    simulated: bool = False  # whether breakdowns and unlimited demand have begun
    stop_when_done: bool = False
    makespan: float | None = None
    # Empty unless the plant has what they serve
    look_ahead: LookAheadState | None = None
    pools: dict[str, Pool] = field(default_factory=dict)
    usage: dict[str, Usage] = field(default_factory=dict)
    start_requests: Heaps = field(
        default_factory=dict
    )  # for what they hold, or a pushed part's card
    starts_dirty: bool = False
    holding: dict[Job, list[Unit]] = field(default_factory=dict)
    gate_requests: Heaps = field(default_factory=dict)  # for the checks of a queue
    gates_dirty: bool = False
    leaving: dict[Job, Station] = field(default_factory=dict)  # done where the output has rules
    blocking: dict[Job, None] = field(default_factory=dict)  # those still in their machine
    verdicts: dict[Job, str] = field(default_factory=dict)  # on the jobs that are not good
    capacity: int = 1  # of a vehicle
    cargo: dict[Vehicle, list[Job]] = field(default_factory=dict)  # if that is above 1
    # Empty unless a controller has very many jobs
    staged: list[dict[str, Any]] = field(default_factory=list)  # orders before an intake's last
    sliced_work: deque[SlicedWork] = field(default_factory=deque)
    releases_in_slices: bool = False


RECORDS = (
    Job, OpenOrder, Vehicle, Machine, Station, Counts, Store, Carousel, Floor, Part, Step,
    CarouselPlan, Unit, Pool, Usage, LookAheadState, Plan, Activity, SlicedWork,
)  # fmt: skip
FIXED = (Part, Step, CarouselPlan, Plan)


def launch(run: Run, entity: Entity, label: str) -> None:
    """Start a new entity at a label."""
    entity.at = at = run.program.positions[label]
    run.ready.append((entity, at))


def remove_from_heap(heap: list[Rank], job: Job) -> None:
    if heap[0][3] is job:
        heappop(heap)
    else:
        heap[:] = [rank for rank in heap if rank[3] is not job]
        heapify(heap)


def remove_from_heaps(lines: Heaps, job: Job) -> None:
    """Each key begins with the part's name and the index of the stop."""
    for key in [key for key in lines if key[:2] == (job.store.part.name, job.index)]:
        remove_from_heap(lines[key], job)
        if not lines[key]:
            del lines[key]


def mark_all_dirty(run: Run) -> None:
    """Have every rule decide anew, after a change that any of them might care about."""
    floor: Floor = run.state
    floor.dirty_stations += [station for station in floor.stations.values() if station.has_rules]
    floor.gates_dirty = floor.starts_dirty = run.unsettled = True


def begin_use(run: Run, resource: str) -> None:
    usage = run.state.usage.setdefault(resource, Usage())
    usage.jobs, usage.since = usage.jobs + 1, run.now


def end_use(run: Run, resource: str) -> None:
    if usage := run.state.usage.get(resource):
        usage.time, usage.since = usage.time + run.now - usage.since, run.now


def trace(
    run: Run,
    kind: str,
    resource: str,
    start: float,
    job: Job | None,
    origin: object = None,
    destination: object = None,
) -> None:
    """Report something that a resource has just finished doing."""
    run.note(
        "trace",
        kind=kind,
        job=job and job.id,
        part=job and job.store.part.name,
        step=(job and job.step.number) or None,
        resource=resource,
        **{"from": origin, "to": destination},
        start=start,
        end=run.now,
    )
