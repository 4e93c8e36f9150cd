"""Emulated vehicles, which move on a track or by a table of travel times."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import pairwise

from controller.errors import Refused
from controller.kernel.distributions import Constant, Uniforms
from drivers.handshakes.wire import OPCODES
from emulator.equipment.floor import WAITING, Equipment, Floor, Place, Violation, Work, job_number
from emulator.equipment.layout import VEHICLE, Layout, TimeTable, Track


class PetriNet:
    """Holds places and transitions, with arcs of weight one."""

    def __init__(self) -> None:
        self.marking: Counter[Hashable] = Counter()
        self._arcs: dict[Hashable, tuple[Sequence[Hashable], Sequence[Hashable]]] = {}

    def add(self, name: Hashable, inputs: Sequence[Hashable], outputs: Sequence[Hashable]) -> None:
        """Add a transition with its input and output places."""
        self._arcs[name] = inputs, outputs

    def fire(self, name: Hashable) -> bool:
        """Fire a transition if it is enabled, and say whether it was."""
        inputs, outputs = self._arcs[name]
        if not all(self.marking[place] for place in inputs):
            return False
        for place in inputs:
            self.marking[place] -= 1
        for place in outputs:
            self.marking[place] += 1
        return True


def track_net(track: Track) -> PetriNet:
    """Build the track PLC's program as a Petri net, for an empty track.

    Each segment has one token, which is in `free`, in `on`, or in a `crossing` from or to that
    segment. Every transition keeps this invariant, so no segment ever holds two vehicles.
    """
    net = PetriNet()
    for segment in {*track.start, *(end for edge in track.edges for end in edge)}:
        net.marking["free", segment] = 1
        net.add(("put", segment), [("free", segment)], [("on", segment)])
        net.add(("lift", segment), [("on", segment)], [("free", segment)])
    for here, there in track.edges:
        crossing = "crossing", here, there
        net.add(("depart", here, there), [("on", here), ("free", there)], [crossing])
        net.add(("arrive", here, there), [crossing], [("free", here), ("on", there)])
        net.add(("halt", here, there), [crossing], [("on", here), ("free", there)])
    return net


class Vehicle(Equipment):
    """Emulates a vehicle, whose data word shows its position."""

    def __init__(self, floor: Floor, number: int) -> None:
        self._floor, self._place = floor, (VEHICLE, number)
        self._at = 0  # a segment or a station's number; 0 when it has been taken off

    @property
    def data(self) -> int:
        return self._at

    @abstractmethod
    def put(self, at: int) -> None:
        """Put the vehicle at a position by hand. 0 takes the vehicle off."""


class TrackVehicle(Vehicle):
    """Emulates a vehicle on a track. A stopped move ends on the last segment reached."""

    def __init__(self, floor: Floor, number: int, track: Track, net: PetriNet) -> None:
        super().__init__(floor, number)
        self._track, self._net = track, net
        self.put(track.start[number - 1])

    def put(self, at: int) -> None:
        if at == self._at:
            return
        if at and ("free", at) not in self._net.marking:
            raise Refused(f"The track has no segment {at}.")
        if at and not self._net.fire(("put", at)):
            raise Refused(f"Segment {at} has a vehicle on it. Choose a free segment.")
        if self._at:
            self._net.fire(("lift", self._at))
        self._at = at

    def execute(self, opcode: int, args: Sequence[int], rng: Uniforms) -> Work:
        if opcode != OPCODES["move"]:
            raise Violation(f"A vehicle on a track has no opcode {opcode}.")
        hops = self._hops([segment for segment in args if segment])
        self._floor.claim("moving", self._place)
        try:
            yield sum(self._track.times[there] for _, there in hops)
            for count, (here, there) in enumerate(hops):
                if count:
                    yield 0.0  # vehicles that arrive at this instant free their segments first
                yield from self._cross(here, there)
        finally:
            self._floor.release(self._place)

    def _hops(self, path: list[int]) -> list[tuple[int, int]]:
        if self._at not in path:
            where = f"on segment {self._at}" if self._at else "off the track"
            raise Violation(f"The vehicle is not on the path of the command. It is {where}.")
        hops = list(pairwise(path[path.index(self._at) :]))
        for here, there in hops:
            if (here, there) not in self._track.edges:
                raise Violation(f"No track leads from segment {here} to {there}.")
        return hops

    def _cross(self, here: int, there: int) -> Work:
        if not self._net.fire(("depart", here, there)):
            raise Violation(
                "The move would cause a collision, because another vehicle occupies segment "
                f"{there}."
            )
        try:
            yield self._track.times[there]
        except GeneratorExit:
            self._net.fire(("halt", here, there))
            raise
        self._net.fire(("arrive", here, there))
        self._at = there


class TableVehicle(Vehicle):
    """Emulates a vehicle with travel times between stations.

    A drive that is stopped leaves the vehicle and its job at the station where the drive began.
    """

    def __init__(self, floor: Floor, number: int, table: TimeTable, layout: Layout) -> None:
        super().__init__(floor, number)
        self._table = table
        self._names = {station.number: station.name for station in layout.stations}
        self._at = table.home

    def put(self, at: int) -> None:
        if at and at not in self._names:
            raise Refused(f"No station has the number {at}.")
        self._at = at

    def execute(self, opcode: int, args: Sequence[int], rng: Uniforms) -> Work:
        if opcode in (OPCODES["load"], OPCODES["unload"]) and self._table.capacity > 1:
            yield from self._load_or_unload(opcode == OPCODES["load"], job_number(args), args[2])
            return
        if opcode != OPCODES["drive"]:
            raise Violation(f"A vehicle with a table of travel times has no opcode {opcode}.")
        floor, job, here, there = self._floor, job_number(args), args[2], args[3]
        time = self._table.times.get((here, there), Constant(0) if here == there else None)
        if time is None or here not in self._names or there not in self._names:
            raise Violation(f"The table has no travel time from station {here} to {there}.")
        self._require_station(here)
        load: list[Place | int] = [job] if job else []
        if job:
            floor.require_at(job, (self._names[here], WAITING), or_new=here == self._table.home)
        yield from floor.motion(time.sample(rng), "on the way", self._place, *load)
        self._at = there
        if job:
            self._set_down(job)

    def _load_or_unload(self, loading: bool, job: int, here: int) -> Work:
        floor = self._floor
        self._require_station(here)
        if loading:
            floor.require_at(job, (self._names[here], WAITING), or_new=here == self._table.home)
            if sum(place == self._place for place in floor.places.values()) >= self._table.capacity:
                raise Violation(
                    f"The vehicle is full. It has {self._table.capacity} jobs on board already."
                )
        else:
            floor.require_at(job, self._place)
        yield from floor.motion(0.0, "in a transfer", self._place, job)
        if loading:
            floor.put(job, self._place)
        else:
            self._set_down(job)

    def _require_station(self, here: int) -> None:
        if here != self._at or not here:
            where = f"at station {self._at}" if self._at else "at no station"
            raise Violation(f"The vehicle is not at station {here}. It is {where}.")

    def _set_down(self, job: int) -> None:
        if job in self._floor.returning_home and self._at == self._table.home:
            self._floor.leave(job)
        elif self._floor.may_be_finished(job):
            self._floor.put(job, None)
        else:
            self._floor.put(job, (self._names[self._at], WAITING))
