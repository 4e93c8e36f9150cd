"""What moves on the floor. All of it is plain data, held in `run.state`."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from typing import Any

from controller.kernel.entity import Entity
from controller.kernel.run import Run
from controller.kernel.statistics import Level
from models.floor.catalog import Part, Step
from models.plant.carousels import CarouselPlan

Rank = tuple[int, Any, int, "Job"]  # negated priority, the rule's key, job number, job
Place = int | str  # a segment, or on a table of times a station


class Job(Entity):
    """One unit being made. Its `id` is the job number, and `created` when it had its material."""

    __slots__ = (
        "begun", "claim", "index", "joined", "lacks", "machine", "order", "pegged", "place",
        "priority", "station", "step", "store", "vehicle", "where",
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
        self.station: str | None = None  # where it last arrived
        self.where: str | None = None  # the carousel, machine or vehicle that has it
        self.place: Station | None = None  # the limited station that it still takes room in
        self.claim: Step | None = None  # the stop whose place it was last granted
        self.machine: Machine | None = None
        self.vehicle: Vehicle | None = None

    def __repr__(self) -> str:
        return f"job {self.id} ({self.store.part.name})"


class OpenOrder(Entity):
    __slots__ = ("delivered", "due", "name", "numbers", "priority", "quantity", "state", "store")

    def __init__(self, name: str, store: Store, quantity: int, priority: int, due: float | None):
        Entity.__init__(self)
        self.name = name
        self.store = store
        self.quantity = quantity
        self.priority = priority
        self.due = due
        self.delivered = 0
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
    wear: Entity | None = None  # the breakdown that counts its busy time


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


Customer = Job | OpenOrder | None  # None is generated demand


@dataclass(slots=True, eq=False)
class Store:
    part: Part
    stock: Level = field(default_factory=Level)
    cards: int = 0  # process tags in use, one for each job
    order_tags: deque[OpenOrder | None] = field(default_factory=deque)
    requisitions: deque[tuple[Customer, float]] = field(default_factory=deque)
    surplus: int = 0  # units made or coming that nobody wants now; each cancels an order tag
    lose_unmet: bool = False
    unlimited: bool = False
    wip: Level = field(default_factory=Level)
    issued: Level = field(default_factory=Level)  # to jobs that still lack material
    counts: Counts = field(default_factory=Counts)


@dataclass(slots=True, eq=False)
class Carousel:
    plan: CarouselPlan
    slots: list[Job | None]  # a job in a machine keeps its slot
    offset: int | None = 0  # None while it moves, and after a stop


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
    numbered: int = 0  # the last job number
    # Who waits for a decision
    stirred: list[Station] = field(default_factory=list)  # a queue or a machine has changed
    applicants: dict[tuple[str, int], list[Rank]] = field(default_factory=dict)  # for a place
    placed: dict[Job, None] = field(default_factory=dict)
    places_stirred: bool = False
    calls: list[Rank] = field(default_factory=list)  # for a vehicle
    draining: bool = False
    simulated: bool = False  # whether breakdowns and unlimited demand have begun
    stop_when_done: bool = False
    makespan: float | None = None


RECORDS = (
    Job, OpenOrder, Vehicle, Machine, Station, Counts, Store, Carousel, Floor, Part, Step,
    CarouselPlan,
)  # fmt: skip


def launch(run: Run, entity: Entity, label: str) -> None:
    """Start a new entity at a label."""
    entity.at = at = run.program.positions[label]
    run.ready.append((entity, at))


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
