"""The description of an emulated cell, as data. Every time is in seconds of plant time."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.kernel.distributions import Constant, Distribution

VEHICLE = "vehicle"  # the device that has a mailbox for each vehicle


@dataclass(frozen=True, slots=True)
class Station:
    """Describes a group of identical machines."""

    name: str  # also the name of its device
    machines: int = 1
    number: int = 0  # identifies the station in a `drive` command
    batch: int = 1  # the most jobs in a machine
    family: str = ""  # that its machines are set up for at the start
    tended: bool = False  # whether it has no room, so that a vehicle loads each machine


@dataclass(frozen=True, slots=True)
class Measure:
    """Describes one value that a step measures."""

    quantile: Callable[[float], float]  # turns a random number from 0 to 1 into a value
    low: float
    high: float
    below: int  # the result code that a value below `low` deserves
    above: int


@dataclass(frozen=True, slots=True)
class Step:
    """Describes one step of a part's route."""

    station: str
    process: Distribution
    setup: Distribution = field(default=Constant(0))
    scrap: float = 0.0  # the probability that the step ends as scrap
    rework: float = 0.0  # the probability that the job goes back to the step `rework_from`
    rework_from: int = 1
    recipe: int = 0
    family: str = ""
    setups: Mapping[str, Distribution] = field(default_factory=dict)  # by the family before
    in_lots: bool = False  # whether a job has several pieces
    others: tuple["Step", ...] = ()  # the other options of this step
    program: str = ""  # the name of its NC program, if it has one
    measures: Mapping[str, Measure] = field(default_factory=dict)

    @property
    def options(self) -> tuple["Step", ...]:
        """Return each way to make the step."""
        return self, *self.others


@dataclass(frozen=True, slots=True)
class BlockDevice:
    """Describes a device of a block model, which obeys any opcode and reports no violation."""

    name: str
    machines: int = 1
    times: Mapping[int, Distribution] = field(default_factory=dict)  # by opcode


@dataclass(frozen=True, slots=True)
class Carousel:
    """Describes a rotary buffer at a station."""

    name: str  # also the name of its device
    station: str
    slots: int
    ports: Mapping[int, int]  # the position of each port
    dock: int | None  # the segment on which a vehicle is loaded
    turn: float  # the time to turn by one position
    transfer: float


@dataclass(frozen=True, slots=True)
class Track:
    """Describes a network of one-way segments, each of which holds one vehicle."""

    edges: frozenset[tuple[int, int]]  # one way, from a segment to the next
    times: Mapping[int, float]  # to enter each segment
    start: tuple[int, ...]  # a segment for each vehicle


@dataclass(frozen=True, slots=True)
class TimeTable:
    """Describes vehicles that never block each other. Stations are identified by number."""

    vehicles: int
    home: int
    times: Mapping[tuple[int, int], Distribution]  # by from and to
    return_home: bool  # otherwise a job leaves the floor at its last step
    capacity: int = 1
    grippers: int = 0  # a vehicle that has some is a robot
    handling: Distribution = field(default=Constant(0))  # the time of one load or unload
    scrap_to: int = 0  # where a vehicle takes scrap from a tended machine; 0 if none does

    def fetches_from(self, station: int) -> bool:
        """Return whether a vehicle takes out each job that ends in a machine of the station."""
        return self.return_home and self.scrap_to > 0 and station not in (self.home, self.scrap_to)


class Point(NamedTuple):
    """A position, in metres."""

    x: float
    y: float
    map: str = "map"


@dataclass(frozen=True, slots=True)
class Road:
    """Describes one direction of an edge."""

    time: float
    zones: frozenset[str] = frozenset()


@dataclass(frozen=True, slots=True)
class Battery:
    """Describes the battery of each vehicle. By default, it never runs down."""

    runs_for: float = math.inf  # the time of driving and handling, from full to empty
    charges_in: float = math.inf
    start: float = 100  # in percent


@dataclass(frozen=True, slots=True)
class Roads:
    """Describes the nodes and the edges on which VDA 5050 vehicles drive."""

    nodes: Mapping[str, Point]
    edges: Mapping[tuple[str, str], Road]  # by start and end
    start: tuple[str, ...]  # a node for each vehicle
    picks: Mapping[str, Collection[str]] = field(default_factory=dict)  # the nodes of each station
    drops: Mapping[str, Collection[str]] = field(default_factory=dict)
    chargers: Collection[str] = ()
    battery: Battery = Battery()
    actions: frozenset[str] = frozenset()  # the types of the actions that nodes and edges require


@dataclass(frozen=True, slots=True)
class Layout:
    """Describes all the equipment of a cell, and the routes of its parts."""

    stations: tuple[Station, ...] = ()
    steps: Mapping[tuple[int, int], Step] = field(default_factory=dict)  # by part number and step
    carousels: tuple[Carousel, ...] = ()
    transport: Track | TimeTable | None = None
    devices: tuple[BlockDevice, ...] = ()
    default_time: Distribution = field(default=Constant(1))  # for a step or opcode not listed
    # If set, the vehicles drive here, and `transport` is a `TimeTable` without travel times.
    roads: Roads | None = None

    def mailboxes(self) -> dict[str, int]:
        """Return the number of mailboxes of each device."""
        counts = {station.name: station.machines for station in self.stations}
        counts |= {device.name: device.machines for device in self.devices}
        counts |= {carousel.name: 1 for carousel in self.carousels}
        if isinstance(self.transport, Track):
            counts[VEHICLE] = len(self.transport.start)
        elif self.transport and not self.roads:
            counts[VEHICLE] = self.transport.vehicles
        return counts
