"""Everything on the floor that changes during a run. It is plain data, held in `run.state`.

Snapshots hold the names of these classes and fields. A field that is renamed must keep its old
name in `@stored_as`, and a new field needs a default. A dict whose values are all None serves as
a set that keeps its order.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

from controller.kernel.codec import stored_as
from controller.kernel.entity import NOWHERE, Entity, Task
from controller.kernel.run import Run
from controller.kernel.statistics import Level
from controller.kernel.streams import Source
from controller.live.tracer import DEFAULT_PATTERN
from models.plant.carousels import CarouselPlan
from models.plant.lateness import Lateness
from models.plant.value_types.spread import Spread
from models.state.calendars import Attendance
from models.state.catalog import Part, Step
from models.state.look_ahead import Activity, LookAheadState, Plan
from models.state.look_ahead import Place as Place
from models.state.lots import Lot, Tray
from models.state.outages import BROKEN_DOWN, IN_MAINTENANCE, OUT_OF_SERVICE, Outage, closed_outage
from models.state.tolerances import Tolerance
from models.state.traffic import Charge, Schedule, Traffic, Trip, Visit
from models.state.upkeep import MaintenancePlan, TimeSheet


class SortKey(Protocol):
    """What a rule returns for a job or a resource. The lowest key is chosen first."""

    def __lt__(self, other: Any, /) -> bool: ...


# A job's entry in a heap: its negated priority, its rule's key, its number, and the job. It is a
# plain tuple, which is quick to compare and can be saved. So `rank[3]` is the job.
Rank = tuple[int, SortKey, int, "Job"]
# Jobs that wait for the same thing share a heap. The key of a group begins with the part's name
# and the index of the stop.
Group = tuple[str | int | None, ...]
Heaps = dict[Group, list[Rank]]
# Units in a store that have one origin: their serial, their material lot, and their number
Units = tuple[str | None, str | None, int]


@stored_as("Job", last_station="station")
class Job(Entity):
    """What moves through the floor as one: a piece, a lot, or one of a lot's transfer batches.

    `id` is its number, and `created` is when its material came.
    """

    ADDED_FIELDS: ClassVar = {"pieces": 1, "tray": None, "first_stop": None}

    __slots__ = (
        "begun",
        "claim",
        "first_stop",
        "index",
        "joined",
        "lacks",
        "last_station",
        "machine",
        "order",
        "pegged",
        "pieces",
        "place",
        "priority",
        "step",
        "store",
        "tray",
        "vehicle",
        "where",
    )  # fmt: skip

    def __init__(self, number: int, store: Store, order: OpenOrder | None) -> None:
        self.id, self.created = number, 0.0  # `Entity.__init__` is written out here, for speed
        self.attrs, self.params, self.held = {}, {}, {}
        self.at, self.drawn, self.stack = NOWHERE, 0.0, []
        self.event = self.wait = None
        self.store = store
        self.order = order  # the order that caused this job
        self.pegged = False  # whether that order waits for this job, and not for any unit
        self.priority = order.priority if order else 0
        self.lacks: dict[str, int] | None = None  # the material that has not arrived, by part
        self.begun = False  # whether it has been given a place, a vehicle or a machine
        self.index = 0  # of its present stop in the part's route
        self.step = store.part.route[0]
        self.joined = 0.0  # when it joined its present queue
        self.last_station: str | None = None  # where it last arrived
        self.where: str | None = None  # the carousel, machine or vehicle that has it
        self.place: Station | None = None  # the station where it still occupies a place
        self.claim: Step | None = None  # the stop whose place it was last granted
        self.machine: Machine | None = None
        self.vehicle: Vehicle | None = None
        self.pieces = 1
        self.tray: Tray | None = None  # only if its part is made in lots
        self.first_stop: int | None = None  # only if it came partly made: see floor/resuming.py

    @property
    def station(self) -> str:
        """Return the station that the job is at, or is bound for."""
        return self.step.station

    def station_at(self, stop: int) -> str:
        """Return the station of any stop, given by its index. Of options, it gives the first."""
        return self.store.part.route[stop].station

    @property
    def family(self) -> str:
        """Return the family that a machine must be set up for, to make the job's step."""
        return self.step.family or self.store.part.name

    @property
    def work(self) -> float:
        """Return the mean time of the job's step, for the pieces that still need that step."""
        tray, step = self.tray, self.step
        return step.mean * tray.todo[self.index] if tray and step.per_piece else step.mean

    @property
    def work_left(self) -> float:
        """Return the mean time of this step and all later steps, with their delays."""
        step = self.step
        if self.tray is None:
            return step.work_left
        made = self.pieces - self.tray.todo[self.index] if step.per_piece else 0
        return (step.work_left - step.fixed_left) * self.pieces + step.fixed_left - made * step.mean

    def __repr__(self) -> str:
        return f"job {self.id} ({self.store.part.name})"


class OpenOrder(Entity):
    """An order that was accepted. It leaves `Floor.orders` when it is done or cancelled."""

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

    @property
    def late_cost(self) -> float:
        """Return the weight of the order's tardiness."""
        return float(self.attrs.get("late_cost", 1))

    def __repr__(self) -> str:
        return f"order {self.name!r}"


class Vehicle(Entity):
    """One vehicle. The plant's kind of transport defines what the places of its path are."""

    ADDED_FIELDS: ClassVar = {"problem": None}

    __slots__ = (
        "busy", "detour", "goal", "in_service", "job", "number", "path", "problem", "since",
    )  # fmt: skip

    def __init__(self, number: int, place: Place) -> None:
        Entity.__init__(self)
        self.number = number
        # Where it stands, then the places that it has reserved. Empty when it is off the track.
        self.path: list[Place] = [place]
        self.goal: Place | None = None
        self.detour: int | None = None  # its goal for one move, to let another vehicle pass
        self.job: Job | None = None  # the job that it fetches or carries
        self.in_service = True
        self.problem: str | None = None  # what its driver reports, such as "silent"
        self.since = 0.0  # when its last move began, or when it became idle
        self.busy = Level()

    @property
    def name(self) -> str:
        """Return the name that operators and traces use, such as "vehicle.2"."""
        return f"vehicle.{self.number}"

    @property
    def load(self) -> Job | None:
        """Return the vehicle's job if that job is on board."""
        return self.job if self.job and self.job.where == self.name else None

    @property
    def outage(self) -> Outage | None:
        """Return the reason why the vehicle cannot work, or None if it can."""
        if self.problem and self.in_service:
            return OUT_OF_SERVICE._replace(text=self.problem)
        return None if self.in_service else OUT_OF_SERVICE

    @property
    def halted(self) -> bool:
        """Return whether the vehicle makes no further move, for an outage or a stopped task."""
        return bool(self.outage or (isinstance(self.wait, Task) and self.wait.stopped))

    def __repr__(self) -> str:
        return self.name


@stored_as("Machine", uptime_clock="wear", family="part")
@dataclass(slots=True, eq=False)
class Machine:
    """One machine of a station."""

    station: Station
    number: int
    name: str
    job: Job | None = None
    family: str | None = None  # what it is set up for
    since: float = 0.0  # when its present task began
    processing: bool = False
    in_service: bool = True  # the operator's switch; to see whether it can work, ask `outage`
    down: bool = False  # whether it has a simulated breakdown
    closed: str | None = None  # in closed time, words such as "closed until Monday 06:00"
    paused: bool = False  # whether its simulated task stands still until an opening
    uptime_clock: Entity | None = None  # its next breakdown, if only busy time counts
    batch: list[Job] = field(default_factory=list)  # the jobs in it besides `job`
    added: int = 0  # how many jobs of `batch` the PLC has been told about
    tools: list[Unit] = field(default_factory=list)
    setup_time: Source | float = 0.0  # of its latest setup
    holds_finished: bool = False  # see floor/finished.py
    assigned: list[Job] = field(default_factory=list)  # see floor/tending.py
    sheet: TimeSheet | None = None  # see floor/time_sheets.py
    worked: float = 0.0  # without a sheet: the sum of the ends of its work, minus the starts
    breakdown: Entity | None = None  # see floor/breakdowns.py
    has_lent: bool = False  # whether its job has lent some `tools`: see floor/crews.py
    # These are used only if the station has maintenance. See floor/maintenance.py.
    upkeep: list[Entity] = field(default_factory=list)  # one for each entry
    due: list[Entity] = field(default_factory=list)  # those that are due, the next one first
    stopped: bool = False  # whether it has stopped for those, even if it holds a job
    pieces: int = 0  # that it has worked on

    @property
    def outage(self) -> Outage | None:
        """Return the reason why the machine cannot work, or None if it can."""
        if self.down:
            return BROKEN_DOWN if self.in_service else BROKEN_DOWN._replace(needs_operator=True)
        if self.due and (self.stopped or not (self.job or self.assigned)):
            return IN_MAINTENANCE._replace(needs_operator=not self.in_service)
        if self.closed and self.in_service:
            return closed_outage(self.closed)
        return None if self.in_service else OUT_OF_SERVICE

    @property
    def free(self) -> bool:
        """Return whether the machine can take a job now."""
        return self.job is None and self.outage is None and not self.holds_finished


@dataclass(slots=True, eq=False)
class Unit:
    """One worker or tool."""

    pool: Pool
    number: int
    name: str
    job: Job | None = None
    in_service: bool = True
    machine: Machine | None = None  # that it repairs or maintains

    @property
    def outage(self) -> Outage | None:
        """Return the reason why the worker or tool cannot work, or None if it can."""
        if self.pool.closed and self.in_service:
            return closed_outage(self.pool.closed)
        return None if self.in_service else OUT_OF_SERVICE

    @property
    def free(self) -> bool:
        """Return whether a job can take the worker or tool now."""
        return self.job is None and self.machine is None and self.outage is None


@dataclass(slots=True, eq=False)
class Pool:
    """The interchangeable workers or tools of one entry in the plant's `resources`."""

    units: list[Unit] = field(default_factory=list)
    stations: list[str] = field(default_factory=list)  # whose steps use it
    closed: str | None = None  # as for a machine
    busy: Level = field(default_factory=Level)
    has_crews: bool = False  # whether a repair or a maintenance uses it
    reserved: int = 0  # how many units the calls of machines wait for


@dataclass(slots=True, eq=False)
class Usage:
    """What the rules know about a machine, worker or vehicle. The warm-up does not reset this."""

    jobs: int = 0
    time: float = 0.0
    since: float = 0.0  # when it was last taken or freed


@stored_as("Station", has_rules="ruled")
@dataclass(slots=True, eq=False)
class Station:
    """A group of identical machines with one queue."""

    name: str
    number: int
    places: int | None  # how many jobs it can hold; None for no limit
    machines: list[Machine] = field(default_factory=list)
    queue: list[Rank] = field(default_factory=list)  # a heap
    taken: int = 0  # the places that are occupied or granted
    wip: Level = field(default_factory=Level)
    busy: Level = field(default_factory=Level)
    finished: int = 0
    time_spent: float = 0.0
    has_rules: bool = False  # see Dispatcher.is_ruled
    coming: dict[Job, None] = field(default_factory=dict)  # past its gate, but not yet queued
    output: dict[Job, None] = field(default_factory=dict)  # kept only if that queue has rules
    timers: list[float] = field(default_factory=list)  # when incomplete batches may start
    # For each family, until when a job joins its latest campaign. See control/campaigns.py.
    campaigns: dict[str, float] = field(default_factory=dict)
    # The machines that wait for the rest of a lot, each with that lot and the index of its stop
    kept: dict[Machine, tuple[Lot, int]] = field(default_factory=dict)
    # These are filled only if the plant has options. See floor/options.py.
    bound: dict[Job, float] = field(default_factory=dict)  # with the time that each job needs here
    bound_work: float = 0.0  # the sum of those times
    wanted_by: dict[Job, None] = field(default_factory=dict)  # the jobs that have an option here

    def kept_for(self, job: Job) -> Machine | None:
        """Return the machine that waits for the job's lot, if any."""
        if (tray := job.tray) is None or tray.next_stop is None:
            return None
        turn = tray.lot, job.index
        return next((machine for machine, kept in self.kept.items() if kept == turn), None)

    def machines_for(self, job: Job) -> list[Machine]:
        """Return the machines that can take the job now."""
        if self.assigns:
            return [each for each in self.machines if job in each.assigned[:1] and each.free]
        if self.kept and (own := self.kept_for(job)):
            return [own] if own.free else []
        return [machine for machine in self.machines if machine.free and machine not in self.kept]

    # The finished jobs that still occupy a place, each with the machine that it had
    done_jobs: dict[Job, Machine | None] = field(default_factory=dict)
    spare_places: int = 0  # so many of those jobs can never block a machine
    can_block: bool = False  # false in the replay of release 0.1.0, which used such a machine again
    assigns: bool = False  # whether each job that has a place here is assigned to a machine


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
    lateness: Lateness = field(default_factory=Lateness)  # of the orders that are done


Customer = Job | OpenOrder | None  # None is generated demand


@dataclass(slots=True, eq=False)
class Store:
    """The stock of one part, with the tags that control its production. See floor/stores.py."""

    part: Part
    stock: Level = field(default_factory=Level)
    cards: int = 0  # process tags in use, one for each piece in progress
    order_tags: deque[OpenOrder | None] = field(default_factory=deque)
    requisitions: deque[tuple[Customer, float]] = field(default_factory=deque)
    # Units, made or in progress, that nobody wants any more. Each one cancels a later order tag.
    # If material starts the part's jobs, each order tag that is ignored lowers this, even below 0.
    surplus: int = 0
    lose_unmet: bool = False
    unlimited: bool = False
    wip: Level = field(default_factory=Level)
    issued: Level = field(default_factory=Level)  # units given to jobs that still lack others
    counts: Counts = field(default_factory=Counts)
    started: int = 0  # the number of its jobs in `Floor.holding`
    last_pushed: int = 0  # the number of the latest job that material started
    makespan: float | None = None  # when its latest order was done
    entering: dict[Job, None] = field(default_factory=dict)  # see floor/unlimited.py


@dataclass(slots=True, eq=False)
class Carousel:
    """The slots and the position of one carousel."""

    plan: CarouselPlan
    slots: list[Job | None]  # a job in a machine keeps its slot
    offset: int | None = 0  # how far it is turned; None while it moves, and after a stop


@stored_as(
    "Bulk",
    dirty_stations="stirred",
    place_requests="applicants",
    gate_requests="gated",
    start_requests="starters",
)
@dataclass(slots=True, eq=False)
class SlicedWork:
    """Work on many jobs that is done in slices. See floor/slices.py."""

    kind: str
    time: float  # of the action or the event that it comes from
    items: deque[Any]
    handled: int = 0  # how many units of the first item are done
    moving: deque[tuple[Entity, int]] = field(default_factory=deque)  # each with blocks to skip
    # Until the last slice, its jobs wait here and not in the floor's fields of the same names.
    queues: dict[str, list[Rank]] = field(default_factory=dict)  # by station
    dirty_stations: list[Station] = field(default_factory=list)
    place_requests: Heaps = field(default_factory=dict)
    gate_requests: Heaps = field(default_factory=dict)
    start_requests: dict[str, list[Rank]] = field(default_factory=dict)  # by part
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
    """The whole state of a plant's run."""

    time_unit: str
    transport: str | None = None  # the kind of transport: see `Fleet.kind`
    home: str | None = None
    stations: dict[str, Station] = field(default_factory=dict)
    stores: dict[str, Store] = field(default_factory=dict)
    carousels: dict[str, Carousel] = field(default_factory=dict)
    vehicles: list[Vehicle] = field(default_factory=list)
    segments: dict[int, Vehicle] = field(default_factory=dict)  # occupied or reserved
    orders: dict[str, OpenOrder] = field(default_factory=dict)
    jobs: dict[int, Job] = field(default_factory=dict)
    last_job_number: int = 0
    # The jobs that wait for a decision. "Dirty" means that the decision must be made again.
    dirty_stations: list[Station] = field(default_factory=list)
    place_requests: Heaps = field(default_factory=dict)  # for a place
    placed: dict[Job, None] = field(default_factory=dict)  # the jobs that have a claim
    places_dirty: bool = False
    calls: list[Rank] = field(default_factory=list)  # for a vehicle
    draining: bool = False
    simulated: bool = False  # whether breakdowns and unlimited demand have begun
    stop_when_done: bool = False
    splits_time: bool = False  # whether its machines keep `sheet` or `worked`
    makespan: float | None = None
    # These stay empty unless the plant uses the feature.
    origin: float | None = None  # the date of time 0, as Unix time: see plant/calendars.py
    has_calendars: bool = False
    next_shift: Entity | None = None  # the timer of the next change of a calendar
    vehicles_closed: str | None = None  # as for a machine
    attendance: dict[str, Attendance] = field(default_factory=dict)  # by resource, or "vehicle"
    look_ahead: LookAheadState | None = None
    pools: dict[str, Pool] = field(default_factory=dict)
    usage: dict[str, Usage] = field(default_factory=dict)
    start_requests: dict[str, list[Rank]] = field(default_factory=dict)  # by part
    starts_dirty: bool = False
    holding: dict[Job, list[Unit]] = field(default_factory=dict)
    gate_requests: Heaps = field(default_factory=dict)  # for the checks of a queue
    gates_dirty: bool = False
    crew_calls: dict[Entity, None] = field(default_factory=dict)  # see floor/crews.py
    job_calls: dict[Entity, None] = field(default_factory=dict)  # for the units that a job has lent
    leaving: dict[Job, Station] = field(default_factory=dict)  # in an output queue that has rules
    blocking: dict[Job, None] = field(default_factory=dict)  # leaving, but still in their machine
    verdicts: dict[Job, str] = field(default_factory=dict)  # "scrap" or "rework"
    lots_dirty: bool = False
    ended_lots: list[Lot] = field(default_factory=list)
    tended: list[Station] = field(default_factory=list)  # see floor/tending.py
    grippers: int = 0  # of a robot
    capacity: int = 1  # of a vehicle
    cargo: dict[Vehicle, list[Job]] = field(default_factory=dict)  # see transport/tours.py
    traffic: Traffic | None = None  # only on a layout
    # These stay empty unless a controller has very many jobs.
    staged: list[dict[str, Any]] = field(default_factory=list)  # first pieces of a list of orders
    sliced_work: deque[SlicedWork] = field(default_factory=deque)
    releases_in_slices: bool = False
    # Only a controller uses these. See floor/lineage.py.
    serial_pattern: str = DEFAULT_PATTERN
    units: dict[str, deque[Units]] | None = None  # by part

    def machines(self) -> Iterator[Machine]:
        """Yield the machines of all stations."""
        for station in self.stations.values():
            yield from station.machines

    def equipment(self) -> list[Machine | Unit | Vehicle]:
        """Return everything that can have an outage: machines, workers, tools and vehicles."""
        units = (unit for pool in self.pools.values() for unit in pool.units)
        return [*self.machines(), *units, *self.vehicles]

    def heaps(self) -> list[list[Rank]]:
        """Return every heap in which jobs wait."""
        return [*self.heaps_by_rule(), *self.heaps_by_age()]

    def heaps_by_rule(self) -> list[list[Rank]]:
        """Return the heaps whose order comes from a dispatch rule."""
        queues = [station.queue for station in self.stations.values()]
        return [*queues, *self.place_requests.values(), *self.gate_requests.values()]

    def heaps_by_age(self) -> list[list[Rank]]:
        """Return the heaps in which the job that has waited longest comes first."""
        return [*self.start_requests.values(), self.calls]


FloorRun = Run[Floor]  # the run of a plant


RECORDS = (
    Job, OpenOrder, Vehicle, Machine, Station, Counts, Store, Carousel, Floor, Part, Step,
    CarouselPlan, Unit, Pool, Usage, LookAheadState, Plan, Activity, SlicedWork, Lateness,
    Lot, Tray, TimeSheet, MaintenancePlan, Attendance, Tolerance, Spread, Traffic, Schedule, Visit,
    Trip, Charge,
)  # fmt: skip
FIXED = (Part, Step, CarouselPlan, Plan, MaintenancePlan, Tolerance, Spread)
