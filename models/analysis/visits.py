"""Describe a plant as a network in which parts visit nodes, for the fluid and queueing tools.

A node is a group of identical servers: the machines of a station, or all the vehicles. Each visit
has an effective process time, given by its mean and variance. That time includes the setups, the
repairs and the carousel handling that belong to the visit. A vehicle's time includes the empty trip
to the job.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from controller.kernel.distributions import Distribution
from models.analysis.rates import availability, components, jobs_at_once, passes, start_rates
from models.analysis.transport import Moments, TripTimes
from models.plant import schema
from models.plant.schema import Plant
from models.state import catalog

VEHICLES = "vehicle"  # the fleet as a group of servers; no station may have this name


@dataclass(frozen=True, slots=True)
class Visit:
    """One stay of a part at a node, with the mean and variance of its effective process time."""

    part: str
    node: str  # a station, or VEHICLES
    mean: float
    variance: float
    time: Distribution | None = None  # of the processing alone
    setup: float = 0.0  # the amount of `mean` that is setup
    repair: float = 0.0  # the amount of `mean` that is repair
    count: float = 1.0  # visits per job that is started
    count_if_good: float = 1.0  # visits per job that ends as a good unit
    in_cycle: bool = True  # false after the last step, where a cycle time has ended

    @property
    def processing(self) -> float:
        """Return the mean processing time, without setups, repairs and handling."""
        return self.time.moments()[0] if self.time else 0.0


@dataclass(frozen=True, slots=True)
class Network:
    """The nodes of a plant, the visits of each part, and the rate at which jobs start."""

    rates: dict[str, float]  # jobs of each part that are started in a unit of time
    routes: dict[str, list[Visit]]  # components come before the parts that need them
    servers: dict[str, int]

    def visits(self, node: str | None = None) -> list[Visit]:
        """Return the visits to one node, or to all nodes."""
        return [
            visit for route in self.routes.values() for visit in route if node in (None, visit.node)
        ]

    def rate(self, visit: Visit) -> float:
        """Return how often the visit takes place per time unit."""
        return self.rates[visit.part] * visit.count

    def loads(self, share: str = "mean") -> dict[str, float]:
        """Return each node's required work divided by its capacity.

        `share` selects the time that counts: "mean" (all of it), "processing", "setup" or "repair".
        """
        loads = dict.fromkeys(self.servers, 0.0)
        for visit in self.visits():
            loads[visit.node] += self.rate(visit) * getattr(visit, share) / self.servers[visit.node]
        return loads


def network(plant: Plant, demand: Mapping[str, float]) -> Network:
    """Build the network for `demand`, which gives the units sold of each part per time unit."""
    rates = start_rates(plant, demand)
    servers = {name: jobs_at_once(station) for name, station in plant.stations.items()}
    if plant.transport:
        servers[VEHICLES] = plant.transport.vehicles * plant.transport.capacity
    builder = _VisitBuilder(plant, rates)
    return Network(rates, {name: list(builder.route(name)) for name in rates}, servers)


def mixture(weighted: list[tuple[float, Moments]]) -> Moments:
    """Return the moments of a time that is picked from these in proportion to its weight."""
    total = sum(weight for weight, _ in weighted)
    mean = sum(weight * m for weight, (m, _) in weighted) / total
    return mean, sum(weight * (v + (m - mean) ** 2) for weight, (m, v) in weighted) / total


class _VisitBuilder:
    """Turns the route of each part into visits."""

    def __init__(self, plant: Plant, rates: dict[str, float]) -> None:
        self.plant = plant
        self.stops = {
            name: part.route for name, part in catalog.parts(plant).items() if name in rates
        }
        self.trips = TripTimes(plant)
        self.mix: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        self.set_down: dict[str, float] = defaultdict(float)
        for name, rate in rates.items():
            route = plant.parts[name].route
            for step, count in zip(route, passes(route).counts, strict=True):
                self.mix[step.station][name] += rate * count
            for origin, stop in self._legs(name):
                if origin != stop.station:
                    self.set_down[stop.station] += rate

    def _legs(self, part: str) -> Iterator[tuple[str, catalog.Step]]:
        """Yield each stop, with the station from which a vehicle must bring the job."""
        at = self.plant.transport and self.plant.transport.home
        for stop in self.stops[part]:
            yield at or stop.station, stop
            at = at and stop.station

    def route(self, part: str) -> Iterator[Visit]:
        steps = self.plant.parts[part].route
        expected, arriving, in_cycle = passes(steps), 1.0, True

        def counted(visit: Visit, count: float, place: int) -> Visit:
            if_good = count * expected.finishes[place] / expected.good if in_cycle else 1.0
            return replace(visit, count=count, count_if_good=if_good, in_cycle=in_cycle)

        for origin, stop in self._legs(part):
            place = max(stop.number - 1, 0)
            if origin != stop.station:
                yield counted(self._transport_visit(part, origin, stop.station), arriving, place)
            if stop.number:
                step, count = steps[place], expected.counts[place]
                yield counted(self._processing_visit(part, step), count, place)
                again = (step.rework_from or stop.number) - 1
                if step.rework and self.plant.transport and steps[again].station != step.station:
                    back = self._transport_visit(part, step.station, steps[again].station)
                    yield counted(back, count * step.rework, again)
                arriving, in_cycle = expected.onward[place], not stop.last

    def _processing_visit(self, part: str, step: schema.Step) -> Visit:
        station, mix = self.plant.stations[step.station], self.mix[step.station]
        changeover = 1 - mix[part] / sum(mix.values())  # probability that the part changes
        if step is self.plant.parts[part].route[0]:
            changeover = min(changeover, station.machines / self._arrival_batch(part))
        setup = mixture([(changeover, step.setup.moments()), (1 - changeover, (0.0, 0.0))])
        mean, variance = step.time.moments()
        repair = 0.0
        if failures := station.failures:
            exposed = mean + setup[0] * (failures.clock == "calendar")
            (up, up_variance), (down, down_variance) = (
                failures.uptime.moments(),
                failures.repair.moments(),
            )
            repair = exposed * down / up
            variance /= availability(failures) ** 2
            variance += exposed / up * (down_variance + down**2 * up_variance / up**2)
        mean += setup[0] + repair + 2 * self._handling(step.station)
        variance += setup[1]
        return Visit(part, step.station, mean, variance, step.time, setup[0], repair)

    def _arrival_batch(self, part: str) -> int:
        """Return the smallest number of the part's jobs that reach their first step together."""
        plant = self.plant
        held_back = plant.control.policy not in ("push", "base-stock") or components(plant, part)
        returns = any(step.scrap or step.rework for step in plant.parts[part].route)
        if held_back or returns or plant.transport or part in plant.demand:
            return 1
        return min(
            (product.needs[part] for product in plant.parts.values() if part in product.needs),
            default=1,
        )

    def _handling(self, station: str, side: str = "") -> float:
        """Return the mean time to load or unload a carousel: a quarter turn and a transfer."""
        if (main := self.plant.stations[station].carousel) is None:
            return 0.0
        slots = (getattr(main, side, None) or main).slots
        return main.transfer + main.turn * (slots**2 // 4) / slots

    def _transport_visit(self, part: str, origin: str, goal: str) -> Visit:
        empty = mixture(
            [(n, self.trips.moments(at, origin, empty=True)) for at, n in self.set_down.items()]
        )
        loaded = self.trips.moments(origin, goal, empty=False)
        handling = self._handling(origin, "outbound") + self._handling(goal, "inbound")
        return Visit(part, VEHICLES, empty[0] + loaded[0] + handling, empty[1] + loaded[1])
