"""A solved queueing network, and its measures under the names that a simulation uses."""

import math
from dataclasses import dataclass, field
from typing import Any

from models.analysis.rates import passes
from models.analysis.visits import VEHICLES, Network, Visit
from models.plant.load import bottleneck
from models.plant.schema import Plant

CARDS = "cards"
Measures = dict[str, Any]


@dataclass(frozen=True)
class Solution:
    """The waits that a method found, from which Little's law gives the other measures."""

    method: str
    network: Network  # at the actual rates, or at the demanded rates in an overload
    sold: dict[str, float]  # the throughput of each part to customers
    waits: dict[Visit, float]  # infinite with no steady state
    overloaded: list[str] = field(default_factory=list)  # nodes, materials, or CARDS
    max_jobs: float = math.inf
    extra_by_part: dict[str, Measures] = field(default_factory=dict)  # any further measures
    short_of_cards: dict[str, float] = field(default_factory=dict)  # share of each part's orders

    def probability_of(self, node: str, jobs: int) -> float:
        """Estimate the probability that an arrival finds at least `jobs` jobs at the node.

        This assumes that the length of the queue has a geometric distribution.
        """
        net = self.network
        servers, load = net.servers[node], net.loads()[node]
        present = sum(net.rate(visit) * self._stay(visit) for visit in net.visits(node))
        queue = present - load * servers
        if queue < 1e-9:
            return 0.0
        waiting = erlang_c(servers, min(load, 1))
        return waiting * (queue / (queue + waiting)) ** (jobs - servers)

    def _wip(self, visits: list[Visit]) -> float:
        return sum(self._pieces(visit) * self._stay(visit) for visit in visits)

    def _pieces(self, visit: Visit) -> float:
        return self.network.rate(visit) * visit.pieces

    def _stay(self, visit: Visit) -> float:
        return self.waits[visit] + visit.mean

    def measures(self, plant: Plant) -> Measures:
        """Return the measures of the plant, its parts and its stations, with None for infinity."""
        net = self.network
        loads, working = net.loads(), net.loads("processing")
        by_part = {name: self._part_measures(name) for name in net.routes}
        made = {
            name: rate * passes(plant.parts[name].route).good for name, rate in net.rates.items()
        }
        machines = {name: each.machines * net.open[name] for name, each in plant.stations.items()}
        result: Measures = {
            "method": self.method,
            "bottleneck": bottleneck(loads) or next(iter(loads)),
            "overloaded": self.overloaded,
            "throughput": sum(part["throughput"] for part in by_part.values()),
            "cycle_time": sum(by_part[part]["cycle_time"] * n for part, n in made.items())
            / sum(made.values()),
            "wip": sum(part["wip"] for part in by_part.values()),
            "utilization": sum(working[station] * n for station, n in machines.items())
            / sum(machines.values()),
        }
        if len(self.extra_by_part) == 1:
            result |= next(iter(self.extra_by_part.values()))
        if VEHICLES in loads:
            result["vehicle_utilization"] = loads[VEHICLES]
        result["by_part"] = by_part
        result["by_station"] = {
            name: {
                **self._station_measures(name),
                "utilization": working[name],
                "load": loads[name],
            }
            for name in plant.stations
        }
        return _without_infinities(result)

    def _part_measures(self, name: str) -> Measures:
        visits = [visit for visit in self.network.routes[name] if visit.in_cycle]
        return {
            "throughput": math.inf if self.overloaded else self.sold.get(name, 0.0),
            "cycle_time": sum(v.count_if_good * (self._stay(v) + v.delay) for v in visits),
            "wip": self._wip(visits) + sum(self._pieces(v) * v.delay for v in visits),
            **self.extra_by_part.get(name, {}),
        }

    def _station_measures(self, name: str) -> Measures:
        visits = self.network.visits(name)
        rate, wip = sum(map(self._pieces, visits)), self._wip(visits)
        return {
            "throughput": rate if math.isfinite(wip) else None,
            "cycle_time": wip / rate if rate else None,
            "wip": wip,
        }


def _without_infinities(measures: Measures) -> Measures:
    def finite(value: object) -> object:
        if isinstance(value, dict):
            return _without_infinities(value)
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return {key: finite(value) for key, value in measures.items()}


def erlang_c(servers: int, load: float) -> float:
    """Return the probability that an arrival at an M/M/m queue must wait (Erlang's C formula)."""
    lost = 1.0
    for count in range(1, servers + 1):
        lost = load * servers * lost / (count + load * servers * lost)
    return lost / (1 - load * (1 - lost))
