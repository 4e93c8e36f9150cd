"""What a plant says of its layout, and which part of that layout is open in a run."""

from functools import lru_cache

from models.plant.layouts.roadmap import Link, Roadmap
from models.plant.schema import Plant, Transport
from models.plant.site import Site
from models.state.floor import Floor, FloorRun, Job, Vehicle
from models.state.traffic import Errand
from models.transport.layout import trips
from models.transport.layout.batteries import Batteries
from models.transport.layout.planner import Network
from models.transport.layout.trips import traffic_of

PARK_AFTER_S = 30.0


class Ground:
    """The layout and the settings of one plant, for any of its runs."""

    def __init__(self, plant: Plant, transport: Transport) -> None:
        self.site = site = Site(plant)
        self.unit_s = plant.unit_s
        self.keys, self.handling = transport, transport.handling.moments()[0]
        after = transport.park_after
        self.park_after = PARK_AFTER_S / plant.unit_s if after is None else after
        self.batteries = Batteries(transport.battery, plant.unit_s, bool(site.chargers))
        self._network = lru_cache(4)(self._open_network)

    def _open_network(self, blocked: tuple[str, ...], closed: tuple[Link, ...]) -> Network:
        return Network(self.site.roadmap.without(set(blocked), set(closed)))

    def network(self, floor: Floor) -> Network:
        """Return the roadmap without the closed edges and the nodes of halted vehicles."""
        return self._network(traffic_of(floor).blocked, tuple(traffic_of(floor).closed))

    def nodes_for(self, errand: Errand) -> tuple[str, ...]:
        """Return the nodes at which an errand can be done."""
        kind, place = errand
        if kind in ("load", "unload"):
            return self.site.stops[place].pick if kind == "load" else self.site.stops[place].drop
        return (place,)

    def with_way(self, floor: Floor, job: Job, vehicles: list[Vehicle]) -> list[Vehicle]:
        """Return those of the vehicles that have a way to fetch the job and to deliver it."""
        network, known = self.network(floor), traffic_of(floor).trips
        picks, drops = map(self.nodes_for, errands := trips.carry_of(floor, job))
        picks = tuple(node for node in picks if network.has_way([node], drops))
        return [
            vehicle
            for vehicle in vehicles
            if errands not in known[vehicle.number].barred
            and network.has_way(trips.nodes_of(vehicle)[-1:], picks)
        ]

    def unlocated(self, floor: Floor) -> Vehicle | None:
        """Return a vehicle that could be anywhere. No other vehicle may move until it is found."""
        known, assumed = traffic_of(floor).trips, floor.vehicles[len(self.keys.start) :]
        return next((v for v in assumed if v.problem and not known[v.number].is_located), None)


def nearest(roadmap: Roadmap, node: str, goals: tuple[str, ...]) -> str | None:
    """Return the goal that is nearest to the node, or None if the node has no way to any."""
    times = roadmap.times_to(goals)  # one table, however many goals there are
    if node not in times:
        return None
    while times[node]:
        ways = roadmap.after[node].items()
        node = min((way.time + times[ahead], ahead) for ahead, way in ways if ahead in times)[1]
    return node


def notice_halts(run: FloorRun) -> None:
    """Block the nodes of the vehicles that cannot move, and leave their work to the others.

    The other plans may lead through a node that is now blocked, so all plans are then dropped.
    """
    traffic = traffic_of(run.state)
    for task in run.tasks.values():
        if task.stopped and isinstance(task.entity, Vehicle):
            trip = traffic.trips[task.entity.number]
            trip.rolling, trip.has_stopped = False, True
    halted = [
        vehicle
        for vehicle in run.state.vehicles
        if vehicle.halted or trips.stands_before_closed_edge(traffic, vehicle)
    ]
    for vehicle in halted:
        traffic.batteries[vehicle.number].charger = None
        if vehicle.job and not vehicle.load and run.program.labels[vehicle.at] != trips.HANDLE:
            trips.give_job_back(run, vehicle)
    blocked = tuple(node for vehicle in halted for node in trips.nodes_of(vehicle))
    if blocked != traffic.blocked:
        has_grown, traffic.blocked = set(blocked) - set(traffic.blocked), blocked
        (trips.forget_plans if has_grown else trips.notice_change)(traffic)
