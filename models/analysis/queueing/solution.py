"""A solved network, and its measures under the names that a simulation gives them."""

import math
from dataclasses import dataclass, field
from typing import Any

from models.analysis.rates import passes
from models.analysis.visits import VEHICLES, Network, Visit
from models.plant.schema import Plant

FULL = 1 - 1e-9  # a load at which a queue has no long run
Measures = dict[str, Any]


@dataclass(frozen=True)
class Solution:
    method: str
    network: Network  # at the rates that flow, or in an overload those that are asked for
    sold: dict[str, float]  # the throughput of each part to customers
    waits: dict[tuple[str, str], float]  # by part and node; infinite where there is no long run
    overloaded: list[str] = field(default_factory=list)  # stations, VEHICLES, or "cards"
    most_jobs: float = math.inf
    of_part: dict[str, Measures] = field(default_factory=dict)  # any further measures

    def chance_of(self, node: str, jobs: int) -> float:
        """Roughly, that an arrival finds at least so many jobs, from a geometric queue."""
        servers, load = self.network.servers[node], self.network.loads()[node]
        queue = self._jobs(self.network.visits(node)) - load * servers
        if queue < 1e-9:
            return 0.0
        waiting = erlang_c(servers, min(load, 1))
        return waiting * (queue / (queue + waiting)) ** (jobs - servers)

    def _jobs(self, visits: list[Visit]) -> float:
        return sum(self.network.rate(it) * self._stay(it) for it in visits)

    def _stay(self, visit: Visit) -> float:
        return self.waits[visit.part, visit.node] + visit.mean

    def measures(self, plant: Plant) -> Measures:
        net = self.network
        loads, working = net.loads(), net.loads("processing")
        by_part = {name: self._of_part(name) for name in net.routes}
        made = {
            name: rate * passes(plant.parts[name].route).good for name, rate in net.rates.items()
        }
        machines = {name: it.machines for name, it in plant.stations.items()}
        result: Measures = {
            "method": self.method,
            "bottleneck": max(loads, key=loads.__getitem__),
            "overloaded": self.overloaded,
            "throughput": sum(it["throughput"] for it in by_part.values()),
            "cycle_time": sum(by_part[it]["cycle_time"] * n for it, n in made.items())
            / sum(made.values()),
            "wip": sum(it["wip"] for it in by_part.values()),
            "utilization": sum(working[it] * n for it, n in machines.items())
            / sum(machines.values()),
        }
        if len(self.of_part) == 1:
            result |= next(iter(self.of_part.values()))
        if VEHICLES in loads:
            result["vehicle_utilization"] = loads[VEHICLES]
        result["by_part"] = by_part
        result["by_station"] = {
            name: {**self._of_station(name), "utilization": working[name], "load": loads[name]}
            for name in plant.stations
        }
        return _without_infinities(result)

    def _of_part(self, name: str) -> Measures:
        visits = [it for it in self.network.routes[name] if it.in_cycle]
        return {
            "throughput": math.inf if self.overloaded else self.sold.get(name, 0.0),
            "cycle_time": sum(it.count_if_good * self._stay(it) for it in visits),
            "wip": self._jobs(visits),
            **self.of_part.get(name, {}),
        }

    def _of_station(self, name: str) -> Measures:
        visits = self.network.visits(name)
        rate, wip = sum(map(self.network.rate, visits)), self._jobs(visits)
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
    """The chance that an arrival at an M/M/m queue must wait."""
    lost = 1.0
    for count in range(1, servers + 1):
        lost = load * servers * lost / (count + load * servers * lost)
    return lost / (1 - load * (1 - lost))
