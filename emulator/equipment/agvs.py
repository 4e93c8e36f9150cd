"""The body of a vehicle on a layout: its position, its load and its battery.

The body has no clock. Its software, in `plcs/vda5050`, asks how long a motion takes, and later says
how much of that time has passed. Every time is in seconds of plant time.
"""

import math

from controller.kernel.distributions import Uniforms
from emulator.equipment.floor import Floor, Violation, Work, label
from emulator.equipment.handover import Handover
from emulator.equipment.layout import VEHICLE, Layout, Point, TimeTable
from emulator.equipment.referee import Referee

BRAKING_M = 0.05  # a vehicle that must stop this near to its next node rolls onto that node
_ROUNDING = 1e-6  # of a battery's level


class Agv:
    """Emulates an automated guided vehicle that carries one job."""

    def __init__(self, floor: Floor, referee: Referee, layout: Layout, number: int) -> None:
        assert isinstance(layout.transport, TimeTable)
        self.roads, self.number, self.name = referee.roads, number, label((VEHICLE, number))
        self.node: str | None = None  # that it reached last; None while it is off the layout
        self.towards: str | None = None  # the other end of its edge, while it is on one
        self.battery = self.roads.battery.start  # in percent
        self.is_charging = False
        self.station_numbers = {station.name: station.number for station in layout.stations}
        self._floor, self._referee, self._place = floor, referee, (VEHICLE, number)
        self._handover = Handover(floor, layout, layout.transport)
        self._handling = layout.transport.handling
        self._share = 0.0  # of the edge that lies behind it
        self._is_reversing = False
        self.put(self.roads.start[number - 1])

    @property
    def job(self) -> int | None:
        """Return the job on board."""
        return self._floor.occupants.get(self._place)

    def position(self, driven_s: float = 0) -> Point | None:
        """Return where the vehicle is, when it has driven on for this time."""
        if self.node is None or self.towards is None:
            return None if self.node is None else self.roads.nodes[self.node]
        start, end = self.roads.nodes[self.node], self.roads.nodes[self.towards]
        share = self._share_after(driven_s)
        x, y = start.x + share * (end.x - start.x), start.y + share * (end.y - start.y)
        return Point(x, y, start.map)

    def require_free(self, node: str | None) -> None:
        """Refuse a node on which a person cannot put the vehicle."""
        self._referee.require_free(self.name, node)

    def put(self, node: str | None) -> None:
        """Put the vehicle and its load on a node by hand. None takes it off the layout."""
        self._referee.place(self.name, node)
        self.node, self.towards, self._share = node, None, 0.0

    # Driving

    def set_out(self, goal: str) -> float:
        """Start towards the goal, and return the time to the next node.

        On an edge, the vehicle reverses unless that edge leads to the goal.
        """
        if self.node is None:
            raise Violation("The vehicle is off the layout.")
        if self.towards is None and goal == self.node:
            return 0.0
        if self.towards is None:
            if road := self.roads.edges.get((self.node, goal)):
                self._require_charge(road.time)
            self._referee.enter(self.name, self.node, goal)
            self.towards = goal
        self._is_reversing = goal != self.towards
        return self._edge_s * (self._share if self._is_reversing else 1 - self._share)

    def halt(self, driven_s: float) -> None:
        """Stop this long after `set_out`, before the next node unless that is very near."""
        if self.towards is not None:
            self._share = self._share_after(driven_s)
            self._drain(driven_s)
            here, end = self.position(), self.roads.nodes[self.towards]
            if here and not self._is_reversing and math.dist(here[:2], end[:2]) <= BRAKING_M:
                self.put(self.towards)

    def arrive(self, driven_s: float) -> None:
        """Reach the next node, this long after `set_out`."""
        if self.towards is not None:
            self._drain(driven_s)
            self.put(self.node if self._is_reversing else self.towards)

    @property
    def _edge_s(self) -> float:
        assert self.node is not None
        assert self.towards is not None
        return self.roads.edges[self.node, self.towards].time

    def _share_after(self, driven_s: float) -> float:
        step = driven_s / self._edge_s
        return min(max(self._share - step if self._is_reversing else self._share + step, 0), 1)

    # Loads

    def transfer(self, is_pick: bool, job: int, station: str, rng: Uniforms) -> Work:
        """Pick or drop a job, in the steps that `floor` describes."""
        nodes = (self.roads.picks if is_pick else self.roads.drops).get(station, ())
        if self.towards is not None or self.node not in nodes:
            raise Violation(
                f"The vehicle is {self._whereabouts()}, where it cannot"
                f" {'pick from' if is_pick else 'drop at'} the station {station}."
            )
        self._check_transfer(is_pick, job, station)
        self._require_charge(seconds := self._handling.sample(rng))
        yield from self._floor.motion(seconds, "in a transfer", self._place, job)
        self._drain(seconds)
        self._move_job(is_pick, job, station)

    def transfer_by_hand(self, is_pick: bool, job: int, station: str) -> None:
        """Put a job on the vehicle or take it off, wherever the vehicle is."""
        self._check_transfer(is_pick, job, station)
        self._move_job(is_pick, job, station)

    def _check_transfer(self, is_pick: bool, job: int, station: str) -> None:
        if not is_pick:
            self._floor.require_at(job, self._place)
            self._handover.target(job, self.station_numbers[station], 0)
        elif self.job == job:
            raise Violation(f"Job {job} would be picked twice. It is on board already.")
        elif self.job is not None:
            raise Violation(f"The vehicle is full. It has job {self.job} on board.")
        else:
            self._handover.source(job, self.station_numbers[station], 0)

    def _move_job(self, is_pick: bool, job: int, station: str) -> None:
        if is_pick:
            self._floor.put(job, self._place)
        else:
            self._handover.set_down(job, self.station_numbers[station], 0)

    def _whereabouts(self) -> str:
        if self.towards is not None:
            return f"between {self.node} and {self.towards}"
        return "off the layout" if self.node is None else f"at {self.node}"

    # The battery

    def connect_charger(self) -> None:
        """Begin to charge."""
        if self.towards is not None or self.node not in self.roads.chargers:
            raise Violation(f"The vehicle is {self._whereabouts()}, where there is no charger.")
        self.is_charging = True

    def charge(self, seconds: float) -> None:
        """Count this time at the charger."""
        self.battery = min(100, self.battery + 100 * seconds / self.roads.battery.charges_in)

    def _require_charge(self, seconds: float) -> None:
        if self.battery + _ROUNDING < 100 * seconds / self.roads.battery.runs_for:
            raise Violation(f"The battery would become empty. It has {self.battery:.1f}% left.")

    def _drain(self, seconds: float) -> None:
        self.battery = max(0, self.battery - 100 * seconds / self.roads.battery.runs_for)
