"""A plant's routes as a net. The states of a job follow its flow in `models.floor.jobs`."""

from dataclasses import dataclass

from models.analysis.petri.banker import circles, is_caught
from models.analysis.petri.net import Net, Weights
from models.analysis.petri.stores import Orders, Stores
from models.analysis.petri.track import Traffic
from models.analysis.visits import dock
from models.floor import catalog
from models.floor.catalog import Step
from models.plant.schema import Plant


def build(plant: Plant, orders: Orders, *, segments: bool = True) -> Net:
    """Without `segments`, a vehicle on a track always gets through, as one on a table does."""
    floor = _Floor(plant, orders, segments)
    for part, route in floor.routes.items():
        _Route(floor, part).add(route)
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


@dataclass
class _Route:
    """Lays down one part's states, each after the one before."""

    floor: _Floor
    part: str
    at: int = 0
    step: str = ""

    def add(self, route: tuple[Step, ...]) -> None:
        floor, before = self.floor, None
        self.at = floor.stores.starts[self.part]
        for stop in route:
            self._stop(before, stop)
            before = stop
        floor.net.move(self.part, "is finished", self.at, floor.stores.end(self.part))

    def _state(self, state: str, holds: list[int], station: str | None = None) -> int:
        place = self.floor.stores.job(self.part, f"{state} {self.step}", holds)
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

    def _stop(self, before: Step | None, stop: Step) -> None:
        floor, name, claim = self.floor, stop.station, self.floor.claim(stop)
        self.step = (
            f"(step {stop.number})"
            if stop.number
            else "(on its way out)"
            if before
            else "(on its way in)"
        )
        transport = floor.plant.transport
        origin = before.station if before else transport and transport.home
        admitted = f"is given a place at {name}" if stop.needs_place else f"sets out for {name}"
        if transport and origin and origin != name:
            self._carry(origin, floor.room(before), stop, admitted)
            admitted = f"arrives at {name}"
        elif origin == name and before:
            admitted = f"stays at {name}"
        self._go(admitted, self._state(f"is at {name}", claim, name))
        if stop.number:
            machine = floor.pool("machine", f"at {name}", floor.plant.stations[name].machines)
            working = self._state(f"is in a machine at {name}", [*claim, machine], name)
            self._go(f"starts step {stop.number} at {name}", working)
            done = self._state(f"is done at {name}", claim, name)
            self._go(f"finishes step {stop.number} at {name}", done)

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
