"""The state of the vehicles on a layout. `models/transport/layout` says how it is used."""

import math
from dataclasses import dataclass, field

from controller.kernel.entity import Entity

# One thing that a vehicle must do: "load" or "unload" with a station, or "charge" or "go" with a
# node
Errand = tuple[str, str]


@dataclass(slots=True, eq=False)
class Visit:
    """One vehicle's stay at one node. The times are estimates, and never decide when it moves."""

    vehicle: int  # its number
    node: str
    drive: float = 0.0  # the time of the edge that leads here
    zones: tuple[str, ...] = ()  # of that edge
    enter: float = 0.0  # when the vehicle starts on that edge, and so begins to hold the node
    arrive: float = 0.0
    leave: float = math.inf  # when it has reached its next node
    errands: int = 0  # how many it does here
    dwell: float = 0.0  # the time that they take
    released: bool = False  # whether the vehicle has been allowed to come here


@dataclass(slots=True, eq=False)
class Schedule:
    """The planned visits. Each is in the plan of its vehicle, and in the order of its node."""

    plans: dict[int, list[Visit]] = field(default_factory=dict)  # from where the vehicle stands
    nodes: dict[str, list[Visit]] = field(default_factory=dict)
    zones: dict[str, list[Visit]] = field(default_factory=dict)  # until the visit has arrived


@dataclass(slots=True, eq=False)
class Trip:
    """What one vehicle's plan is for, and how far the vehicle has come."""

    errands: tuple[Errand, ...] = ()  # those that the plan does
    sent_to: str | None = None  # by an operator
    stays: bool = False  # whether it goes out of service there
    known: int = 1  # how many nodes of its path it knew before its present command
    replans: int = 0  # how often a quicker plan has been looked for
    has_looked: bool = False  # for such a plan, at this node
    failed_at: int | None = None  # `Traffic.changes`, when no plan was found
    parking_failed_at: int | None = None
    barred: dict[tuple[Errand, ...], None] = field(default_factory=dict)  # that it cannot do
    held_up_since: float | None = None
    idle_since: float | None = None
    rolling: bool = False  # whether it drives on through its path without a further command
    has_stopped: bool = False  # whether its latest task has
    is_located: bool = False  # whether its position is more than an assumption


@dataclass(slots=True, eq=False)
class Charge:
    """One vehicle's battery. Levels are in percent."""

    level: float | None = None  # None if it is neither reported nor modelled
    reported: bool = False  # whether the vehicle itself gives the level
    since: float | None = None  # when the charging began
    broken_off: bool = False  # whether the vehicle has since reported that it does not charge
    counted: float = 0.0  # until when `level` includes the charging
    needed: float = 0.0  # above 0, the vehicle takes no job until it has this level
    was_filled: bool = False  # since a vehicle last got a job, so that more charging would not help
    charger: str | None = None  # where it will get that level


@dataclass(slots=True, eq=False)
class Traffic:
    """Everything that changes on a layout. Vehicles are given by their numbers."""

    schedule: Schedule = field(default_factory=Schedule)
    trips: dict[int, Trip] = field(default_factory=dict)
    batteries: dict[int, Charge] = field(default_factory=dict)
    closed: dict[tuple[str, str], None] = field(default_factory=dict)  # edges, by an operator
    blocked: tuple[str, ...] = ()  # the nodes of the vehicles that cannot move
    changes: int = 0  # counts what may have opened a way for a vehicle that had none
    layout: str = ""  # a fingerprint of what the plans rely on
    skipped: int = 0  # the job whose call was the oldest when a call was last served
    skips: int = 0  # how often in a row it was
    obstacle: str | None = None  # why idle vehicles have not served the calls
    # For each vehicle or station with a trip that has no way: when its alarm is due, and its text
    stranded: dict[str, tuple[float, str]] = field(default_factory=dict)
    timer: Entity | None = None
    # A controller plans only so much in one instant. The rest is its bulk work.
    effort: int = 0
    effort_at: float = 0.0
    behind: bool = False
    # These are measured since the warm-up.
    waited: dict[str, float] = field(default_factory=dict)  # by the node where vehicles stood
    lowest_battery: float | None = None
