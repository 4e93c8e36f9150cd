"""A plant as the fluid and queueing tools see it: parts that visit groups of servers in turn.

A visit's time is effective: it includes the setups, repairs and handling that go with it.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from controller.kernel.distributions import Distribution
from models.analysis.rates import availability, components, jobs_at_once, passes, start_rates
from models.plant import schema
from models.plant.schema import Plant
from models.plant.transport.track import TrackMap
from models.state import catalog

VEHICLES = "vehicle"  # the fleet as a group of servers; no station may have this name
Moments = tuple[float, float]  # mean and variance


@dataclass(frozen=True, slots=True)
class Visit:
    part: str
    node: str  # a station, or VEHICLES
    mean: float
    variance: float
    time: Distribution | None = None  # of the processing alone
    setup: float = 0.0  # the parts of the mean that are setup
    repair: float = 0.0  # and repair
    count: float = 1.0  # for each job that is started
    count_if_good: float = 1.0  # and for each that is not scrapped
    in_cycle: bool = True  # false after the last step, where a cycle time has ended

    @property
    def processing(self) -> float:
        return self.time.moments()[0] if self.time else 0.0


@dataclass(frozen=True, slots=True)
class Network:
    rates: dict[str, float]  # jobs of each part that are started in a unit of time
    routes: dict[str, list[Visit]]  # components come before what needs them
    servers: dict[str, int]

    def visits(self, node: str | None = None) -> list[Visit]:
        return [it for route in self.routes.values() for it in route if node in (None, it.node)]

    def rate(self, visit: Visit) -> float:
        return self.rates[visit.part] * visit.count

    def loads(self, share: str = "mean") -> dict[str, float]:
        """Work asked for over capacity: all of it, or its "processing", "setup" or "repair"."""
        loads = dict.fromkeys(self.servers, 0.0)
        for it in self.visits():
            loads[it.node] += self.rate(it) * getattr(it, share) / self.servers[it.node]
        return loads


def network(plant: Plant, demand: Mapping[str, float]) -> Network:
    """`demand` gives the units that customers take of each part in a unit of time."""
    rates = start_rates(plant, demand)
    servers = {name: jobs_at_once(it) for name, it in plant.stations.items()}
    if plant.transport:
        servers[VEHICLES] = plant.transport.vehicles * plant.transport.capacity
    translator = _Translator(plant, rates)
    return Network(rates, {name: list(translator.route(name)) for name in rates}, servers)


def mixture(weighted: list[tuple[float, Moments]]) -> Moments:
    """The moments of one of these times, picked in proportion to its weight."""
    total = sum(weight for weight, _ in weighted)
    mean = sum(weight * m for weight, (m, _) in weighted) / total
    return mean, sum(weight * (v + (m - mean) ** 2) for weight, (m, v) in weighted) / total


class _Translator:
    def __init__(self, plant: Plant, rates: dict[str, float]) -> None:
        self.plant = plant
        self.stops = {name: it.route for name, it in catalog.parts(plant).items() if name in rates}
        track = plant.transport and plant.transport.track
        self.track = TrackMap(track) if track else None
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
        """Each stop, with the station that a vehicle must bring the job from."""
        at = self.plant.transport and self.plant.transport.home
        for stop in self.stops[part]:
            yield at or stop.station, stop
            at = at and stop.station

    def route(self, part: str) -> Iterator[Visit]:
        steps = self.plant.parts[part].route
        often, arriving, in_cycle = passes(steps), 1.0, True

        def counted(visit: Visit, count: float, place: int) -> Visit:
            if_good = count * often.finishes[place] / often.good if in_cycle else 1.0
            return replace(visit, count=count, count_if_good=if_good, in_cycle=in_cycle)

        for origin, stop in self._legs(part):
            place = max(stop.number - 1, 0)
            if origin != stop.station:
                yield counted(self._carry(part, origin, stop.station), arriving, place)
            if stop.number:
                step, count = steps[place], often.counts[place]
                yield counted(self._work(part, step), count, place)
                again = (step.rework_from or stop.number) - 1
                if step.rework and self.plant.transport and steps[again].station != step.station:
                    back = self._carry(part, step.station, steps[again].station)
                    yield counted(back, count * step.rework, again)
                arriving, in_cycle = often.onward[place], not stop.last

    def _work(self, part: str, step: schema.Step) -> Visit:
        station, mix = self.plant.stations[step.station], self.mix[step.station]
        change = 1 - mix[part] / sum(mix.values())  # that the job before was of another part
        if step is self.plant.parts[part].route[0]:
            change = min(change, station.machines / self._bunch(part))
        setup = mixture([(change, step.setup.moments()), (1 - change, (0.0, 0.0))])
        mean, variance = step.time.moments()
        repair = 0.0
        if failures := station.failures:
            worn = mean + setup[0] * (failures.clock == "calendar")
            (up, up_variance), (down, down_variance) = (
                failures.uptime.moments(),
                failures.repair.moments(),
            )
            repair = worn * down / up
            variance /= availability(failures) ** 2
            variance += worn / up * (down_variance + down**2 * up_variance / up**2)
        mean += setup[0] + repair + 2 * self._handling(step.station)
        variance += setup[1]
        return Visit(part, step.station, mean, variance, step.time, setup[0], repair)

    def _bunch(self, part: str) -> int:
        """The fewest of its jobs that come to their first step together."""
        plant = self.plant
        held_back = plant.control.policy not in ("push", "base-stock") or components(plant, part)
        returns = any(step.scrap or step.rework for step in plant.parts[part].route)
        if held_back or returns or plant.transport or part in plant.demand:
            return 1
        return min((it.needs[part] for it in plant.parts.values() if part in it.needs), default=1)

    def _handling(self, station: str, side: str = "") -> float:
        """To put a job on a carousel or take it off: on average a quarter turn, and a transfer."""
        if (main := self.plant.stations[station].carousel) is None:
            return 0.0
        slots = (getattr(main, side, None) or main).slots
        return main.transfer + main.turn * (slots**2 // 4) / slots

    def _carry(self, part: str, origin: str, goal: str) -> Visit:
        empty = mixture(
            [(n, self._trip(at, origin, empty=True)) for at, n in self.set_down.items()]
        )
        loaded = self._trip(origin, goal, empty=False)
        handling = self._handling(origin, "outbound") + self._handling(goal, "inbound")
        return Visit(part, VEHICLES, empty[0] + loaded[0] + handling, empty[1] + loaded[1])

    def _trip(self, origin: str, goal: str, *, empty: bool) -> Moments:
        if self.track:
            sides = ("inbound", "outbound") if empty else ("outbound", "inbound")
            start, end = map(dock, [self.plant] * 2, (origin, goal), sides)
            return self.track.distance(start, end), 0.0
        assert self.plant.transport
        times = self.plant.transport.times or {}
        return (0.0, 0.0) if origin == goal else times[origin][goal].moments()


def dock(plant: Plant, station: str, side: str) -> int:
    """The segment where a vehicle meets a station's "inbound" or "outbound" side."""
    main = plant.stations[station].carousel
    assert main
    segment: int = getattr(main, side).dock if main.dock is None else main.dock
    return segment
