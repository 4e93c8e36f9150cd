"""The keys of the plant file, with one class for each section. `Plant`, at the end, is the root.

The types here check each value by itself. `models.plant.checks` has the checks that involve
several keys. shopfloor/config/schemas/descriptions.toml says what each key means.
"""

# Pydantic copies a mutable default for each instance.
# ruff: noqa: RUF012

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from controller.kernel.model import SECONDS
from models.files import limits
from models.files.names import dotted
from models.files.text import known_encoding
from models.files.validation import Section, one_or_several
from models.plant.tolerances import Measure, combined_shares
from models.plant.transport.keys import Transport as Transport
from models.plant.value_types import (
    Count,
    Duration,
    EquipmentCount,
    LotSize,
    Name,
    Number,
    PositiveCount,
    Recipe,
    Share,
    Size,
)
from models.plant.value_types.periods import Date, TimeZone, WrittenPeriod
from models.plant.value_types.times import NO_TIME as NO_TIME
from models.plant.value_types.times import Time

_RuleList = Annotated[list[str], Field(min_length=1)]
Rules = Annotated[
    _RuleList,
    BeforeValidator(one_or_several, json_schema_input_type=str | _RuleList),
]


_Periods = Annotated[list[WrittenPeriod], Field(max_length=limits.PERIODS)]


class Calendar(Section):
    """The times at which machines, workers or vehicles can work. See `calendars.py`."""

    open: _Periods | None = None  # by default, always
    closed: _Periods = []


class Failures(Section):
    """The simulated breakdowns of a station's machines."""

    uptime: Time
    repair: Time
    clock: Literal["busy", "calendar"] = "busy"
    uses: dict[str, PositiveCount] = {}  # the crew of a repair


class Maintenance(Section):
    """One kind of planned maintenance of a station's machines. It has either `every` or `at`."""

    name: Name | None = None
    every: Duration | None = None
    clock: Literal["busy", "calendar", "pieces"] = "busy"
    at: Annotated[list[Date], Field(min_length=1, max_length=limits.PERIODS)] | None = None
    time: Time
    uses: dict[str, PositiveCount] = {}
    renews: bool = False  # whether the uptime of `failures` begins again


class TransferCarousel(Section):
    """A small carousel between the vehicles and the main carousel of a station."""

    slots: EquipmentCount
    dock: Number


class Carousel(Section):
    """A station's carousel. Vehicles stop at its `dock`, or at `inbound` and `outbound`."""

    slots: EquipmentCount
    turn: Duration  # the time to turn by one position
    transfer: Duration
    dock: Number | None = None
    inbound: TransferCarousel | None = None
    outbound: TransferCarousel | None = None


class Batch(Section):
    """The keys of a machine that processes several jobs at once, such as an oven."""

    size: EquipmentCount  # the most jobs that a machine takes at once
    pieces: PositiveCount | None = None  # the most pieces in those jobs together
    least: PositiveCount = 1
    wait: Duration | None = None  # after this time, a batch starts with fewer than `least` jobs


class Queue(Section):
    """A queue at a station. A job enters only if `capacity`, `size`, `parts` and `add` allow it."""

    capacity: Count | None = None
    size: Size | None = None  # the total size of the jobs in the queue
    parts: dict[str, PositiveCount] | None = None  # the allowed parts, each with a limit
    add: str = "always"
    remove: str = "presence"

    @property
    def checks_adding(self) -> bool:
        """Return whether the queue can refuse to take a job."""
        return (self.capacity, self.size, self.parts, self.add) != (None, None, None, "always")

    @property
    def checks_removing(self) -> bool:
        """Return whether the queue can refuse to release a job."""
        return self.remove != "presence"


class OutputQueue(Queue):
    """The queue of finished jobs. `select` chooses the job that leaves first."""

    select: Rules | None = None


class Station(Section):
    """A group of identical machines that share one queue."""

    machines: EquipmentCount = 1
    room: Count | None = None  # places for jobs, in addition to one for each machine
    calendar: str | None = None
    at_close: Literal["finish", "pause", "fit"] = "finish"
    failures: Failures | None = None
    maintenance: Annotated[list[Maintenance], Field(max_length=limits.MAINTENANCES)] = []
    dispatch: Rules | None = None
    choose: Rules | None = None  # which free machine gets a job
    batch: Batch | None = None
    setups: dict[Name, dict[Name, Time]] = {}  # from one family to another
    set_up_for: Name | None = None  # the family at the start of a run
    programs: dict[Name, Number] = {}  # the number by which the PLC knows each NC program
    input: Queue = Queue()
    output: OutputQueue = OutputQueue()
    carousel: Carousel | None = None
    number: Number | None = None

    @property
    def batch_size(self) -> int:
        """Return the most jobs that one machine takes at once."""
        return self.batch.size if self.batch else 1

    @property
    def waits_for_a_batch(self) -> bool:
        """Return whether too few jobs for a batch would wait here for ever."""
        return bool(self.batch and self.batch.least > 1 and self.batch.wait is None)


class Resource(Section):
    """Workers or tools that stations share."""

    count: EquipmentCount = 1
    calendar: str | None = None
    choose: Rules | None = None


class Option(Section):
    """One way to make a step: a station, with the times and the needs of the work there."""

    station: str
    time: Time
    setup: Time = NO_TIME
    family: Name | None = None  # by default the part's name
    recipe: Recipe = 0  # a number, or the name of an NC program
    uses: dict[str, PositiveCount] = {}
    scrap: Share | None = None
    rework: Share | None = None
    rework_from: Number | None = None  # the number of a step, from 1; by default this step
    delay: Time = NO_TIME  # after the step, without a machine
    instructions: Annotated[str, Field(max_length=limits.INSTRUCTIONS)] = ""  # for a person
    measures: Annotated[dict[str, Measure], Field(max_length=limits.MEASURES)] = {}

    @property
    def may_scrap(self) -> bool:
        """Return whether a piece can end this step as scrap."""
        return self.scrap is not None or any("scrap" in m.shares() for m in self.measures.values())

    @property
    def may_rework(self) -> bool:
        """Return whether this step can send a piece back."""
        by_value = any("rework" in each.shares() for each in self.measures.values())
        return self.rework is not None or by_value

    @property
    def shares(self) -> tuple[float, float]:
        """Return the expected shares of scrap and of rework, with those that `measures` cause."""
        return combined_shares(self.scrap or 0, self.rework or 0, self.measures.values())

    @property
    def program(self) -> str:
        """Return the name of the step's NC program, or "" if its recipe is a number."""
        return self.recipe if isinstance(self.recipe, str) else ""


def _requires_station_or_options(schema: dict[str, Any]) -> None:
    schema["anyOf"] = [{"required": schema.pop("required")}, {"required": ["options"]}]


def _requires_nothing(schema: dict[str, Any]) -> None:
    del schema["required"]


class ListedOption(Option):
    """An entry of a step's `options`. In the file, it may leave out the keys that its step has."""

    model_config = ConfigDict(json_schema_extra=_requires_nothing)


class Step(Option):
    """One step of a part's route. Read its keys from `alternatives`, since it may have options."""

    model_config = ConfigDict(json_schema_extra=_requires_station_or_options)

    options: (
        Annotated[list[ListedOption], Field(min_length=1, max_length=limits.OPTIONS)] | None
    ) = None
    choose: Rules | None = None  # which option a job takes

    @model_validator(mode="before")
    @classmethod
    def _move_keys_into_options(cls, keys: object) -> object:
        """Make the step's own keys the defaults of its options, and leave it without a station."""
        if not (isinstance(keys, dict) and keys.get("options") is not None):
            return keys
        shared = {key: value for key, value in keys.items() if key in Option.model_fields}
        own = {key: value for key, value in keys.items() if key not in shared}
        if isinstance(listed := own["options"], list):
            own["options"] = [shared | each if isinstance(each, dict) else each for each in listed]
        return own | {"station": "", "time": 0}

    @property
    def alternatives(self) -> list[Option]:
        """Return the step's options, or the step itself if it has none."""
        return [*self.options] if self.options else [self]


class Part(Section):
    """A part that is made along a route, or raw material if it has no route."""

    needs: dict[str, PositiveCount] = {}
    route: list[Step] = []
    lot: LotSize | None = None  # the most pieces that are made together
    transfer: PositiveCount | None = None  # the most pieces of a lot that move together
    travel: Time = NO_TIME
    size: Size = 1
    holds: dict[str, PositiveCount] = {}  # resources that a job keeps for its whole route
    number: Number | None = None

    def steps(self) -> Iterator[tuple[int, Option]]:
        """Yield each alternative of each step, with the step's number, from 1."""
        for number, step in enumerate(self.route, 1):
            for option in step.alternatives:
                yield number, option

    def first_rework(self, number: int, step: Option) -> list[Option]:
        """Return the options of the step at which the rework after this step begins."""
        index = (step.rework_from or number) - 1
        return self.route[index].alternatives if index < len(self.route) else []


class Demand(Section):
    """The simulated customer orders for one part."""

    every: Time | None = None
    quantity: PositiveCount = 1
    unlimited: bool = False
    unmet: Literal["backorder", "lost"] = "backorder"

    @property
    def is_lost(self) -> bool:
        """Return whether a customer who finds no stock goes away."""
        return self.unmet == "lost" and not self.unlimited


class Supply(Section):
    """The deliveries of one raw material."""

    every: Time | None = None
    quantity: PositiveCount = 1
    stock: Count = 0


class LookAhead(Section):
    """The settings for dispatching by simulating each choice first."""

    objective: Literal["makespan", "tardiness", "flow-time"]
    futures: PositiveCount = 100  # rollouts for each decision, in simulation
    deadline_ms: Annotated[int, Field(ge=10, le=60_000)] = 500  # in control


class Control(Section):
    """The policy that decides when jobs are made, and the rules that choose the next job."""

    policy: Literal["push", "kanban", "conwip", "base-stock", "local", "pac", "push-pull"] = "push"
    dispatch: Rules = ["fifo"]
    option: Rules = ["earliest-finish"]
    vehicle: Rules = ["nearest"]
    look_ahead: LookAhead | None = None
    admission: Literal["safe", "free"] = "safe"
    cards: dict[str, PositiveCount] = {}
    stock: dict[str, Count] = {}
    buffers: dict[str, Count] = {}
    tags: dict[str, PositiveCount] = {}
    batch: dict[str, PositiveCount] = {}
    delay: dict[str, Time] = {}
    flow: dict[str, Literal["push", "pull", "interface"]] = {}


Point = Annotated[
    list[Annotated[float, Field(ge=-10_000, le=10_000)]], Field(min_length=2, max_length=2)
]


class Drawing(Section):
    """The positions at which the console draws stations and segments. Nothing else reads them."""

    stations: dict[str, Point] = {}
    segments: dict[str, Point] = {}


RoutingsColumn = Literal["family", "delay", "lot", "transfer"]


class Routings(Section):
    """The spreadsheet that holds the routes, and how to read it."""

    file: str
    decimal: Literal["point", "comma"] | None = None
    encoding: Annotated[str, AfterValidator(known_encoding)] | None = None
    options: bool = False  # whether rows with the same step number are the options of that step
    program_names: bool = False  # whether a recipe that looks like a number is a name too
    columns: list[RoutingsColumn] = []  # the further columns to read


RoutingsOrFile = Annotated[
    Routings,
    BeforeValidator(
        lambda value: {"file": value} if isinstance(value, str) else value,
        json_schema_input_type=str | Routings,
    ),
]


class Plant(Section):
    """A whole plant file: the equipment, the parts, the demand and the control."""

    format: Literal[1] = 1
    name: str = "Plant"
    time_unit: Literal["s", "min", "h"] = "min"
    time_zone: TimeZone | None = None  # by default, the computer's
    start: Date | None = None  # the date of a simulation's time 0
    calendars: dict[str, Calendar] = {}
    routings: RoutingsOrFile | None = None  # the reader replaces this with routes
    stations: dict[str, Station]
    parts: dict[str, Part]
    resources: dict[str, Resource] = {}
    demand: dict[str, Demand] = {}
    supply: dict[str, Supply] = {}
    transport: Transport | None = None
    control: Control = Control()
    drawing: Drawing = Drawing()
    code: dict[str, str] = {}  # the reader adds the text of each Python file that a rule names

    @property
    def unit_s(self) -> float:
        """Return the length of the plant's time unit in seconds."""
        return SECONDS[self.time_unit]

    def steps(self) -> Iterator[Option]:
        """Yield each alternative of each step of each part."""
        return (option for part in self.parts.values() for _, option in part.steps())

    def keyed_steps(self) -> Iterator[tuple[str, str, int, Option]]:
        """Yield each alternative with its key in the file, its part and its step's number."""
        for name, part in self.parts.items():
            for index, step in enumerate(part.route):
                key = dotted("parts", name, "route", index)
                for place, option in enumerate(step.alternatives, 1):
                    yield (
                        f"{key}.options[{place}]" if step.options else key,
                        name,
                        index + 1,
                        option,
                    )

    @property
    def has_maintenance(self) -> bool:
        """Return whether any station has planned maintenance."""
        return any(station.maintenance for station in self.stations.values())

    def crews(self) -> Iterator[tuple[str, dict[str, int]]]:
        """Yield each crew that a repair or a maintenance uses, with its key in the file."""
        for name, station in self.stations.items():
            if station.failures and station.failures.uses:
                yield dotted("stations", name, "failures", "uses"), station.failures.uses
            for index, entry in enumerate(station.maintenance):
                if entry.uses:
                    yield dotted("stations", name, "maintenance", index, "uses"), entry.uses

    def stations_with_setups(self) -> set[str]:
        """Return the stations whose machines may need a setup between two jobs."""
        from_steps = {step.station for step in self.steps() if step.setup != NO_TIME}
        return from_steps | {name for name, station in self.stations.items() if station.setups}

    def tended_stations(self) -> list[str]:
        """Return the stations whose machines the vehicles load directly. See floor/tending.py."""
        stations = self.stations.items() if self.transport and self.transport.times else ()
        return [name for name, each in stations if each.room == 0 and not each.batch]

    def rework_station(self, part: Part, number: int, step: Option) -> str | None:
        """Return where a job waits on its way from this step to its rework, if anywhere."""
        if not (step.may_rework and self.transport and self.transport.rework_via):
            return None
        stays = all(each.station == step.station for each in part.first_rework(number, step))
        return None if stays else self.transport.rework_via

    def calendars_in_use(self) -> list[str]:
        """Return the names of the calendars that a station, a resource or the vehicles have."""
        users: list[Station | Resource | Transport | None]
        users = [*self.stations.values(), *self.resources.values(), self.transport]
        return list(dict.fromkeys(user.calendar for user in users if user and user.calendar))

    def recipe_number(self, step: Option) -> int:
        """Return the step's recipe as a command has it. A program without a number has 0."""
        if isinstance(step.recipe, int):
            return step.recipe
        return self.stations[step.station].programs.get(step.recipe, 0)

    def station_numbers(self) -> dict[str, int]:
        """Return the number of each station for PLCs: its `number`, or its position in the file."""
        return _numbers(self.stations)

    def part_numbers(self) -> dict[str, int]:
        """Return the number of each part for PLCs: its `number`, or its position in the file."""
        return _numbers(self.parts)


def _numbers(sections: dict[str, Station] | dict[str, Part]) -> dict[str, int]:
    return {name: sections[name].number or n for n, name in enumerate(sections, 1)}
