"""A plant's routes as a net. The states of a job follow its flow in `models.floor.jobs`."""

from collections.abc import Iterable

from models.analysis.petri.banker import circles, is_caught
from models.analysis.petri.net import Net, Weights
from models.analysis.petri.stores import Orders, Stores
from models.analysis.petri.track import Traffic
from models.analysis.visits import dock
from models.plant.schema import Plant
from models.state import catalog
from models.state.catalog import Step


def build(plant: Plant, orders: Orders, *, segments: bool = True) -> Net:
    """Without `segments`, a vehicle on a track always gets through, as one on a table does."""
    floor = _Floor(plant, orders, segments)
    for part in floor.routes:
        _Route(floor, part).add()
    floor.stores.finish()
    if floor.traffic:
        floor.traffic.finish()
    return floor.net


class _Floor:
    """The pools that the routes share."""

    def __init__(self, plant: Plant, orders: Orders, segments: bool) -> None:
        self.plant = plant
        self.net = net = Net(plant.name)
        self.stores = Stores(net, plant, orders)
        parts = catalog.parts(plant)
        self.routes = {name: parts[name].route for name in self.stores.parts}
        stops = [stop for route in self.routes.values() for stop in route]
        limited = {it.station for it in stops if it.needs_place}
        self.sizes = {
            name: catalog.places(it) or 0 for name, it in plant.stations.items() if name in limited
        }
        self.guards = {}
        if plant.control.admission == "safe":
            for circle in circles(stops, self.sizes, self.stores.jobs):
                names = " and ".join(sorted(circle))
                self.guards[circle] = net.pool(
                    f"admission to {names}",
                    sum(self.sizes[it] for it in circle) - 1,
                    f"the admission rule's allowance of jobs that go between {names}",
                )
        self._pools: dict[str, int] = {}
        self.traffic = None
        if segments and plant.transport and plant.transport.track:
            self.traffic = Traffic(net, plant.transport.track, plant.transport.vehicles)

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
        """What a job holds from being admitted to a stop until it is admitted to the next."""
        guards = [pool for circle, pool in self.guards.items() if is_caught(stop, circle)]
        return self.room(stop) + guards

    def transfer_slot(self, station: str, side: str) -> list[int]:
        carousel = getattr(self.plant.stations[station].carousel, side, None)
        where = f"on the {side} carousel of {station}"
        return [self.pool("slot", where, carousel.slots)] if carousel else []


class _Route:
    """Lays down one part's states. `at` is the place that the next transition leaves."""

    def __init__(self, floor: _Floor, part: str) -> None:
        self.floor, self.part, self.route = floor, part, floor.routes[part]
        self.at = floor.stores.starts[part]
        self.held = floor.resources(floor.plant.parts[part].holds.items())
        self.leg = ""  # tells apart the names of states that are otherwise alike
        self.arrivals: dict[Step, int] = {}

    def add(self) -> None:
        if self.held:
            self._go("takes what it holds", self._state("is ready to start", []))
        before = None
        for stop in self.route:
            self.leg = f"(step {stop.number})" if stop.number else "(out)" if before else "(in)"
            self._travel(before, stop)
            if stop.number:
                self._work(stop)
            if stop.scrap is not None or stop.rework is not None:
                self._inspect(stop)
            before = stop
        self.floor.net.move(self.part, "is finished", self.at, self.floor.stores.end(self.part))

    def _state(self, state: str, holds: list[int], station: str | None = None) -> int:
        place = self.floor.stores.job(self.part, f"{state} {self.leg}".strip(), self.held + holds)
        if station:
            self.floor.net.groups.setdefault(("by_station", station), []).append(place)
        return place

    def _go(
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
        self._go(verb, arrival or self._state(f"is at {name}", floor.claim(stop), name))
        if to_work:
            self.arrivals[stop] = self.at

    def _work(self, stop: Step) -> None:
        floor, name, claim = self.floor, stop.station, self.floor.claim(stop)
        machine = floor.pool("machine", f"at {name}", floor.plant.stations[name].machines)
        holds = [*claim, machine, *floor.resources(stop.uses)]
        working = self._state(f"is in a machine at {name}", holds, name)
        self._go(f"starts step {stop.number} at {name}", working)
        done = self._state(f"is done at {name}", claim, name)
        self._go(f"finishes step {stop.number} at {name}", done)

    def _inspect(self, stop: Step) -> None:
        """The verdict comes before any waiting, so a job cannot take whichever way is open."""
        floor, done, leg = self.floor, self.at, self.leg

        def judged(verdict: str) -> None:
            self.at = done
            state = self._state(f"{verdict} at {stop.station}", floor.claim(stop), stop.station)
            self._go(f"{verdict} at {stop.station}", state)

        if stop.rework is not None:
            self.leg = f"(rework after step {stop.number})"
            judged("is sent back")
            self._travel(stop, self.route[stop.back_to])
        if stop.scrap is not None:
            self.leg = f"(scrap from step {stop.number})"
            judged("is scrapped")
            if floor.plant.stations[stop.station].carousel and stop is not self.route[-1]:
                self._travel(stop, self.route[-1], to_work=False)  # the gate is at home
            floor.stores.replace(self.part, self.at)
        self.leg = leg
        judged("has passed")

    def _carry(self, origin: str, left: list[int], stop: Step, admitted: str) -> None:
        """A job keeps the place that it has `left` until it is on a vehicle or a transfer slot."""
        floor, claim, name = self.floor, self.floor.claim(stop), stop.station
        assert floor.plant.transport
        self._go(admitted, self._state(f"is to go from {origin} to {name}", left + claim))
        if floor.traffic:
            self._ride(floor.traffic, origin, left, stop)
        else:
            vehicle = floor.pool("vehicle", "", floor.plant.transport.vehicles)
            aboard = self._state(f"is on a vehicle to {name}", [*claim, vehicle])
            self._go(f"is picked up at {origin}", aboard)

    def _ride(self, traffic: Traffic, origin: str, left: list[int], stop: Step) -> None:
        floor, name = self.floor, stop.station
        start, end = dock(floor.plant, origin, "outbound"), dock(floor.plant, name, "inbound")
        outbound, inbound = (
            floor.transfer_slot(origin, "outbound"),
            floor.transfer_slot(name, "inbound"),
        )
        held = floor.claim(stop) + inbound
        if outbound:
            self._go(
                "takes its transfer slots", self._state(f"leaves {origin}", held + left + outbound)
            )
        waiting = self._state(f"waits for a vehicle at {origin}", held + (outbound or left))
        self._go(f"calls a vehicle to {origin}", waiting, gives={traffic.call(start): 1})
        empty, loaded = traffic.heading(start, loaded=False), traffic.heading(end, loaded=True)
        aboard = self._state(f"is on a vehicle to {name}", held)
        self._go(f"is picked up at {origin}", aboard, {empty[start]: 1}, {loaded[start]: 1})
        unloaded = self._state(f"is off the vehicle at {name}", held)
        self._go(f"is set down at {name}", unloaded, {loaded[end]: 1}, {traffic.idle[end]: 1})
