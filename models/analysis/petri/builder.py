"""Build the Petri net of a plant's routes.

Each state of a job is a place, and the states follow the job flow in `models.floor.jobs`. Each
place declares what a job holds in that state: a slot, a machine, a vehicle or a resource.
`Net.move` derives the arcs that take and return those resources.
"""

from collections.abc import Iterable
from dataclasses import replace

from models.analysis.petri.banker import counts_against, wait_sets
from models.analysis.petri.net import Net, Weights
from models.analysis.petri.stores import Orders, Stores
from models.analysis.petri.track import Traffic
from models.analysis.transport import dock, track_of
from models.plant.schema import Plant
from models.state import catalog
from models.state.catalog import Step


def build(plant: Plant, orders: Orders, *, segments: bool = True) -> Net:
    """Return the net in which the plant makes these orders.

    With `segments` false, the net leaves out the track, so a vehicle always reaches its goal.
    """
    floor = _SharedPlaces(plant, orders, segments)
    for part in floor.routes:
        _RouteBuilder(floor, part).add()
    floor.stores.finish()
    if floor.traffic:
        floor.traffic.finish()
    return floor.net


class _SharedPlaces:
    """The resource places that all routes share."""

    def __init__(self, plant: Plant, orders: Orders, segments: bool) -> None:
        self.plant = plant
        self.net = net = Net(plant.name)
        self.stores = Stores(net, plant, orders)
        parts = catalog.parts(plant)
        self.routes = {name: parts[name].route for name in self.stores.parts}
        stops = [stop for route in self.routes.values() for stop in route]
        limited = {stop.station for stop in stops if stop.needs_place}
        self.sizes = {
            name: catalog.places(station) or 0
            for name, station in plant.stations.items()
            if name in limited
        }
        self.monitors = {}
        if plant.control.admission == "safe":
            for wait_set in wait_sets(stops, self.sizes, self.stores.jobs):
                names = " and ".join(sorted(wait_set))
                self.monitors[wait_set] = net.pool(
                    f"admission to {names}",
                    sum(self.sizes[name] for name in wait_set) - 1,
                    f"the jobs that the admission rule allows between {names}",
                )
        self._pools: dict[str, int] = {}
        self.traffic = None
        if (track := track_of(plant)) and plant.transport and segments:
            self.traffic = Traffic(net, track, plant.transport.vehicles)

    def pool(self, noun: str, where: str, size: int) -> int:
        name = f"free {noun} {where}".strip()
        if name not in self._pools:
            meaning = f"the {noun}s {where}".strip() + ", free or taken"
            self._pools[name] = self.net.pool(name, size, meaning)
        return self._pools[name]

    def resources(self, wanted: Iterable[tuple[str, int]]) -> list[int]:
        return [
            self.pool("unit", f"of {name}", self.plant.resources[name].count)
            for name, count in wanted
            for _ in range(count)
        ]

    def room(self, stop: Step | None) -> list[int]:
        if not (stop and stop.needs_place):
            return []
        noun = "slot" if self.plant.stations[stop.station].carousel else "place"
        return [self.pool(noun, f"at {stop.station}", self.sizes[stop.station])]

    def claim(self, stop: Step) -> list[int]:
        """Return the pools that a job holds from its admission to this stop until the next."""
        monitors = [
            pool for wait_set, pool in self.monitors.items() if counts_against(stop, wait_set)
        ]
        return self.room(stop) + monitors

    def transfer_slot(self, station: str, side: str) -> list[int]:
        carousel = getattr(self.plant.stations[station].carousel, side, None)
        where = f"on the {side} carousel of {station}"
        return [self.pool("slot", where, carousel.slots)] if carousel else []


class _RouteBuilder:
    """Adds one part's states to the net. `at` is the input place of the next transition."""

    def __init__(self, floor: _SharedPlaces, part: str) -> None:
        self.floor, self.part, self.route = floor, part, floor.routes[part]
        self.at = floor.stores.starts[part]
        self.held = floor.resources(floor.plant.parts[part].holds.items())
        self.leg = ""  # a suffix that makes the names of similar states unique
        self.arrivals: dict[Step, int] = {}

    def add(self) -> None:
        if self.held:
            self._advance("takes the resources that it holds", self._state("is ready to start", []))
        before = None
        for stop in self.route:
            self.leg = f"(step {stop.number})" if stop.number else "(out)" if before else "(in)"
            self._travel(before, stop)
            if stop.number:
                self._work(stop)
            if stop.scrap is not None or stop.rework is not None:
                self._inspect(stop)
            before = self._delay(stop) if stop.delay else stop
        self.floor.net.move(self.part, "is finished", self.at, self.floor.stores.end(self.part))

    def _state(self, state: str, holds: list[int], station: str | None = None) -> int:
        place = self.floor.stores.job(self.part, f"{state} {self.leg}".strip(), self.held + holds)
        if station:
            self.floor.net.groups.setdefault(("by_station", station), []).append(place)
        return place

    def _advance(
        self, verb: str, place: int, takes: Weights | None = None, gives: Weights | None = None
    ) -> None:
        stores = self.floor.stores
        is_new = self.part in stores.direct and self.at == stores.starts[self.part]
        orders = self.part if is_new else None
        self.floor.net.move(self.part, verb, self.at, place, takes, gives, orders)
        self.at = place

    def _travel(self, before: Step | None, stop: Step, *, to_work: bool = True) -> None:
        floor, name, transport = self.floor, stop.station, self.floor.plant.transport
        origin = before.station if before else transport and transport.home
        verb = f"is given a place at {name}" if stop.needs_place else f"sets out for {name}"
        if transport and origin and origin != name:
            self._carry(origin, floor.room(before), stop, verb)
            verb = f"arrives at {name}"
        elif origin == name and before:
            verb = f"stays at {name}"
        arrival = self.arrivals.get(stop) if to_work else None
        self._advance(verb, arrival or self._state(f"is at {name}", floor.claim(stop), name))
        if to_work:
            self.arrivals[stop] = self.at

    def _work(self, stop: Step) -> None:
        floor, name, claim = self.floor, stop.station, self.floor.claim(stop)
        machine = floor.pool("machine", f"at {name}", floor.plant.stations[name].machines)
        holds = [*claim, machine, *floor.resources(stop.uses)]
        working = self._state(f"is in a machine at {name}", holds, name)
        self._advance(f"starts step {stop.number} at {name}", working)
        done = self._state(f"is done at {name}", claim, name)
        self._advance(f"finishes step {stop.number} at {name}", done)

    def _delay(self, stop: Step) -> Step:
        """Let the job leave its place for the delay. Return the stop as the job then holds it."""
        if not stop.needs_place or self.floor.plant.stations[stop.station].carousel:
            return stop  # the job keeps what it has, and any state may last any time
        self._advance(f"leaves {stop.station}", self._state(f"is delayed after {stop.station}", []))
        return replace(stop, needs_place=False)

    def _inspect(self, stop: Step) -> None:
        """Add the outcomes of an inspection: passed, rework or scrap.

        The outcome is decided before the job waits, so the job cannot choose whichever way is free.
        """
        floor, done, leg = self.floor, self.at, self.leg

        def add_verdict(verdict: str) -> None:
            self.at = done
            state = self._state(f"{verdict} at {stop.station}", floor.claim(stop), stop.station)
            self._advance(f"{verdict} at {stop.station}", state)

        if stop.rework is not None:
            self.leg = f"(rework after step {stop.number})"
            add_verdict("is sent back")
            self._travel(stop, self.route[stop.back_to])
        if stop.scrap is not None:
            self.leg = f"(scrap from step {stop.number})"
            add_verdict("is scrapped")
            if floor.plant.stations[stop.station].carousel and stop is not self.route[-1]:
                self._travel(
                    stop, self.route[-1], to_work=False
                )  # scrap leaves at the home station
            floor.stores.replace(self.part, self.at)
        self.leg = leg
        add_verdict("has passed")

    def _carry(self, origin: str, left: list[int], stop: Step, admitted: str) -> None:
        """Add a trip.

        The job holds the pools in `left` until it is on a vehicle or transfer slot.
        """
        floor, claim, name = self.floor, self.floor.claim(stop), stop.station
        assert floor.plant.transport
        self._advance(admitted, self._state(f"is to go from {origin} to {name}", left + claim))
        if floor.traffic:
            self._ride(floor.traffic, origin, left, stop)
        else:
            vehicle = floor.pool("vehicle", "", floor.plant.transport.vehicles)
            aboard = self._state(f"is on a vehicle to {name}", [*claim, vehicle])
            self._advance(f"is picked up at {origin}", aboard)

    def _ride(self, traffic: Traffic, origin: str, left: list[int], stop: Step) -> None:
        floor, name = self.floor, stop.station
        start, end = dock(floor.plant, origin, "outbound"), dock(floor.plant, name, "inbound")
        outbound, inbound = (
            floor.transfer_slot(origin, "outbound"),
            floor.transfer_slot(name, "inbound"),
        )
        held = floor.claim(stop) + inbound
        if outbound:
            self._advance(
                "takes its transfer slots", self._state(f"leaves {origin}", held + left + outbound)
            )
        waiting = self._state(f"waits for a vehicle at {origin}", held + (outbound or left))
        self._advance(f"calls a vehicle to {origin}", waiting, gives={traffic.call(start): 1})
        empty, loaded = (
            traffic.places_towards(start, loaded=False),
            traffic.places_towards(end, loaded=True),
        )
        aboard = self._state(f"is on a vehicle to {name}", held)
        self._advance(f"is picked up at {origin}", aboard, {empty[start]: 1}, {loaded[start]: 1})
        unloaded = self._state(f"is off the vehicle at {name}", held)
        self._advance(f"is set down at {name}", unloaded, {loaded[end]: 1}, {traffic.idle[end]: 1})
