"""The plant file's keys. `models.plant.checks` has the rules that span several of them.

shopfloor/config/schemas/descriptions.toml says what each key means.
"""

# Pydantic copies a mutable default for each instance.
# ruff: noqa: RUF012

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from controller.kernel.distributions import Constant
from models.files.text import known_encoding
from models.files.validation import Section
from models.plant.times import Time
from models.plant.transport.track import Track
from models.plant.value_types import Count, Duration, Few, Number, Positive, Share, Word

SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0}
NO_TIME = Constant(0)

_RuleList = Annotated[list[str], Field(min_length=1)]
Rules = Annotated[
    _RuleList,
    BeforeValidator(
        lambda it: [it] if isinstance(it, str) else it, json_schema_input_type=str | _RuleList
    ),
]


class Failures(Section):
    uptime: Time
    repair: Time
    clock: Literal["busy", "calendar"] = "busy"


class TransferCarousel(Section):
    slots: Few
    dock: Number


class Carousel(Section):
    """Vehicles stop either at its own `dock`, or at its `inbound` and `outbound` carousels."""

    slots: Few
    turn: Duration  # by one position
    transfer: Duration
    dock: Number | None = None
    inbound: TransferCarousel | None = None
    outbound: TransferCarousel | None = None


class Batch(Section):
    size: Few  # the most jobs that a machine takes at once
    least: Positive = 1
    wait: Duration | None = None  # after which fewer than `least` will do


class Queue(Section):
    """The first four keys say whether a job may be added, and all that are given must agree."""

    capacity: Count | None = None
    size: Duration | None = None  # of all its jobs together
    parts: dict[str, Positive] | None = None  # those that it takes, with the most of each
    add: str = "always"
    remove: str = "presence"

    @property
    def checks_adding(self) -> bool:
        return (self.capacity, self.size, self.parts, self.add) != (None, None, None, "always")

    @property
    def checks_removing(self) -> bool:
        return self.remove != "presence"


class OutputQueue(Queue):
    select: Rules | None = None


class Station(Section):
    machines: Few = 1
    room: Count | None = None  # jobs that it holds besides one a machine
    failures: Failures | None = None
    dispatch: Rules | None = None
    choose: Rules | None = None  # among its free machines
    batch: Batch | None = None
    input: Queue = Queue()
    output: OutputQueue = OutputQueue()
    carousel: Carousel | None = None
    number: Number | None = None

    @property
    def waits_for_a_batch(self) -> bool:
        """Return whether too few jobs for a batch would wait here for ever."""
        return bool(self.batch and self.batch.least > 1 and self.batch.wait is None)


class Resource(Section):
    """Workers or tools that stations share."""

    count: Few = 1
    choose: Rules | None = None


class Step(Section):
    station: str
    time: Time
    setup: Time = NO_TIME
    recipe: Word = 0
    uses: dict[str, Positive] = {}
    scrap: Share | None = None
    rework: Share | None = None
    rework_from: Number | None = None  # a step, from 1; by default this one


class Part(Section):
    needs: dict[str, Positive] = {}
    route: list[Step] = []
    travel: Time = NO_TIME
    size: Duration = 1
    holds: dict[str, Positive] = {}  # resources, from its first step to its last
    number: Number | None = None


class Demand(Section):
    every: Time | None = None
    unlimited: bool = False
    unmet: Literal["backorder", "lost"] = "backorder"


class Supply(Section):
    every: Time | None = None
    quantity: Positive = 1
    stock: Count = 0


class Transport(Section):
    vehicles: Few = 1
    capacity: Few = 1  # jobs on one vehicle
    home: str
    return_home: bool | None = None  # always on a track; on a table, not unless it says so
    times: dict[str, dict[str, Time]] | None = None
    track: Track | None = None


class LookAhead(Section):
    objective: Literal["makespan", "tardiness", "flow-time"]
    futures: Positive = 100  # for a decision, in simulation
    deadline_ms: Annotated[int, Field(ge=10, le=60_000)] = 500  # for a decision, in control


class Control(Section):
    policy: Literal["push", "kanban", "conwip", "base-stock", "local", "pac", "push-pull"] = "push"
    dispatch: Rules = ["fifo"]
    vehicle: Rules = ["nearest"]
    look_ahead: LookAhead | None = None
    admission: Literal["safe", "free"] = "safe"
    cards: dict[str, Positive] = {}
    stock: dict[str, Count] = {}
    buffers: dict[str, Count] = {}
    tags: dict[str, Positive] = {}
    batch: dict[str, Positive] = {}
    delay: dict[str, Time] = {}
    flow: dict[str, Literal["push", "pull", "interface"]] = {}


Point = Annotated[
    list[Annotated[float, Field(ge=-10_000, le=10_000)]], Field(min_length=2, max_length=2)
]


class Drawing(Section):
    """Where the console draws things. Nothing else reads it."""

    stations: dict[str, Point] = {}
    segments: dict[str, Point] = {}


class Routings(Section):
    file: str
    decimal: Literal["point", "comma"] | None = None
    encoding: Annotated[str, AfterValidator(known_encoding)] | None = None


RoutingsOrFile = Annotated[
    Routings,
    BeforeValidator(
        lambda it: {"file": it} if isinstance(it, str) else it,
        json_schema_input_type=str | Routings,
    ),
]


class Plant(Section):
    format: Literal[1] = 1
    name: str = "Plant"
    time_unit: Literal["s", "min", "h"] = "min"
    routings: RoutingsOrFile | None = None  # loading turns it into routes
    stations: dict[str, Station]
    parts: dict[str, Part]
    resources: dict[str, Resource] = {}
    demand: dict[str, Demand] = {}
    supply: dict[str, Supply] = {}
    transport: Transport | None = None
    control: Control = Control()
    drawing: Drawing = Drawing()
    code: dict[str, str] = {}  # the text of each Python file that a rule names; loading fills it

    @property
    def unit_s(self) -> float:
        return SECONDS[self.time_unit]

    def station_numbers(self) -> dict[str, int]:
        """What PLCs call each station: its `number`, or else its place in the file."""
        return {name: it.number or n for n, (name, it) in enumerate(self.stations.items(), 1)}

    def part_numbers(self) -> dict[str, int]:
        return {name: it.number or n for n, (name, it) in enumerate(self.parts.items(), 1)}
