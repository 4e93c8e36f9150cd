"""What stands on an emulated floor, as data. Every time is in seconds of plant time."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller.kernel.distributions import Constant, Distribution

VEHICLE = "vehicle"  # the device that has a mailbox for each vehicle


@dataclass(frozen=True, slots=True)
class Station:
    name: str  # also its device's
    machines: int = 1
    number: int = 0  # what a `drive` calls it
    batch: int = 1  # the most jobs in a machine


@dataclass(frozen=True, slots=True)
class Step:
    station: str
    process: Distribution
    setup: Distribution = field(default=Constant(0))
    scrap: float = 0.0  # this and the next are shares of its runs
    rework: float = 0.0
    rework_from: int = 1


@dataclass(frozen=True, slots=True)
class BlockDevice:
    """A device of a block model. It obeys any opcode, and has no physical truth to break."""

    name: str
    machines: int = 1
    times: Mapping[int, Distribution] = field(default_factory=dict)  # by opcode


@dataclass(frozen=True, slots=True)
class Carousel:
    name: str  # also its device's
    station: str
    slots: int
    ports: Mapping[int, int]  # the position that each faces
    dock: int | None  # a segment
    turn: float  # by one position
    transfer: float


@dataclass(frozen=True, slots=True)
class Track:
    edges: frozenset[tuple[int, int]]  # one way, from a segment to the next
    times: Mapping[int, float]  # to enter each segment
    start: tuple[int, ...]  # a segment for each vehicle


@dataclass(frozen=True, slots=True)
class TimeTable:
    """Vehicles that never block each other. Stations go by their numbers."""

    vehicles: int
    home: int
    times: Mapping[tuple[int, int], Distribution]  # by from and to
    return_home: bool  # otherwise a job leaves the floor at its last step
    capacity: int = 1


@dataclass(frozen=True, slots=True)
class Layout:
    stations: tuple[Station, ...] = ()
    steps: Mapping[tuple[int, int], Step] = field(default_factory=dict)  # by part number and step
    carousels: tuple[Carousel, ...] = ()
    transport: Track | TimeTable | None = None
    devices: tuple[BlockDevice, ...] = ()
    default_time: Distribution = field(default=Constant(1))  # for a step or opcode not listed

    def mailboxes(self) -> dict[str, int]:
        """How many mailboxes each device has."""
        counts = {station.name: station.machines for station in self.stations}
        counts |= {device.name: device.machines for device in self.devices}
        counts |= {carousel.name: 1 for carousel in self.carousels}
        if isinstance(self.transport, Track):
            counts[VEHICLE] = len(self.transport.start)
        elif self.transport:
            counts[VEHICLE] = self.transport.vehicles
        return counts
