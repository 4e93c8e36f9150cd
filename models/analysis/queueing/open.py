"""Solve an open queueing network by two-moment decomposition.

Each flow is described by its rate and by the squared coefficient of variation (scv) of the times
between its jobs. Merging, queueing and splitting change the scv, as in Whitt's Queueing Network
Analyzer (QNA), with Bitran and Tirupati's splitting for parts on fixed routes. The scvs are
iterated to a fixed point, and each node is then solved as a separate G/G/m queue.

The method assumes that the nodes are independent, and that each flow is a renewal process.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

from models.analysis.queueing.solution import Solution, erlang_c
from models.analysis.rates import FULL_LOAD, availability, components, demand_rates, passes
from models.analysis.refusal import UnsupportedPlant
from models.analysis.visits import Network, mixture, network
from models.files.names import dotted
from models.plant.schema import Plant

METHOD = "two-moment decomposition"
_MAX_ITERATIONS = 500


@dataclass(slots=True)
class Node:
    """One G/G/m queue, described by the first two moments of its arrivals and its service."""

    servers: int
    rate: float
    mean: float
    service_scv: float
    arrival_scv: float = 1.0

    @property
    def load(self) -> float:
        """Return the utilization of the servers."""
        return self.rate * self.mean / self.servers

    def departure_scv(self) -> float:
        """Return the scv of the times between departures, by Whitt's linking equation."""
        busy = min(self.load, 1) ** 2
        smoothed = busy * (self.service_scv - 1) / math.sqrt(self.servers)
        return 1 + (1 - busy) * (self.arrival_scv - 1) + smoothed

    def wait(self) -> float:
        """Return the mean wait in the queue, by the Allen-Cunneen approximation.

        Krämer and Langenbach-Belz's factor corrects it for arrivals with an scv below 1.
        """
        load, variability = self.load, self.arrival_scv + self.service_scv
        if not load or variability < 1e-12:
            return 0.0
        smooth = math.exp(
            -2 * (1 - load) * max(0, 1 - self.arrival_scv) ** 2 / (3 * load * variability)
        )
        markovian = erlang_c(self.servers, load) * self.mean / (self.servers * (1 - load))
        return markovian * variability / 2 * smooth


def solve_open(plant: Plant) -> Solution:
    """Solve a plant in which every demand has a rate and is backordered."""
    for name, demand in plant.demand.items():
        if demand.unlimited:
            raise UnsupportedPlant(
                dotted("demand", name, "unlimited"),
                "An open queueing network needs an arrival rate.",
                'Set `every`, or limit the jobs with policy = "conwip".',
            )
        if demand.unmet == "lost":
            raise UnsupportedPlant(
                dotted("demand", name, "unmet"),
                "An open queueing network serves every arrival, so it cannot model lost sales.",
                'Use "backorder", policy = "conwip", or `shopfloor simulate`.',
            )
    sold = demand_rates(plant)
    net = network(plant, sold)
    overloaded = [name for name, load in net.loads().items() if load >= FULL_LOAD]
    if overloaded:
        # An overloaded station passes on less than the demand, so no node's wait is valid.
        waits = dict.fromkeys(net.servers, math.inf)
    else:
        waits = {
            name: node.wait() + _wait_for_repair(plant, name)
            for name, node in nodes(plant, net).items()
        }
    by_part = {(visit.part, visit.node): waits[visit.node] for visit in net.visits()}
    return Solution(METHOD, net, sold, by_part, overloaded)


def nodes(plant: Plant, net: Network) -> dict[str, Node]:
    """Return the nodes that jobs visit, each with the scv of its arrivals."""
    weighted = defaultdict(list)
    for visit in net.visits():
        weighted[visit.node].append((net.rate(visit), (visit.mean, visit.variance)))
    found = {}
    for name, times in weighted.items():
        mean, variance = mixture(times)
        rate = sum(weight for weight, _ in times)
        found[name] = Node(net.servers[name], rate, mean, variance / mean**2 if mean else 0.0)
    orders = _order_scvs(plant, net)
    for _ in range(_MAX_ITERATIONS):
        change = 0.0
        for name, flows in _flows(plant, net, found, orders).items():
            node, before = found[name], found[name].arrival_scv
            node.arrival_scv = _merged_scv(flows, node)
            change = max(change, abs(node.arrival_scv - before))
        if change < 1e-12:
            break
    return found


def _order_scvs(plant: Plant, net: Network) -> dict[str, float]:
    """Return the scv of each part's orders, from customers and from the parts that need it."""
    weighted: dict[str, float] = defaultdict(float)
    for name, demand in plant.demand.items():
        if demand.every:
            mean, variance = demand.every.moments()
            weighted[name] = variance / mean**3
    for name in reversed(net.routes):
        # Jobs that replace scrap arrive at random, with an scv of 1.
        weighted[name] += net.rates[name] * (1 - passes(plant.parts[name].route).good)
        for component, quantity in components(plant, name).items():
            # Components are ordered in batches, and a job also waits for the rest of its batch.
            bunched = quantity * weighted[name] / net.rates[name] + (quantity - 1)
            weighted[component] += net.rates[name] * quantity * bunched
    return {name: weighted[name] / rate for name, rate in net.rates.items()}


def _flows(
    plant: Plant, net: Network, found: dict[str, Node], orders: dict[str, float]
) -> dict[str, list[tuple[float, float]]]:
    """Return the rate and the scv of each flow into each node."""
    flows, leaving = defaultdict(list), dict[str, float]()
    for name, route in net.routes.items():
        rate, scv = net.rates[name], orders[name]
        if needs := components(plant, name):
            scv = sum(
                _kit_scv(leaving[component], orders[component], scv) for component in needs
            ) / len(needs)
        for visit in route:
            # Scrap removes jobs at random and rework adds jobs at random: the scv moves towards 1.
            node, before, rate = found[visit.node], rate, net.rate(visit)
            scv = 1 + (scv - 1) * min(before / rate, rate / before)
            flows[visit.node].append((rate, scv))
            share = rate / node.rate
            others = share * node.arrival_scv + (1 - share) * scv
            scv = share * node.departure_scv() + (1 - share) * others
        leaving[name] = scv
    return flows


def _kit_scv(made: float, ordered: float, wanted: float) -> float:
    """Scale the scv of a part's orders by the factor that production applied to a component's."""
    return made if math.isclose(ordered, wanted) else wanted * made / ordered if ordered else made


def _merged_scv(flows: list[tuple[float, float]], node: Node) -> float:
    """Return the scv of merged flows. Many flows into a lightly loaded node look Poisson."""
    mean = sum(rate * scv for rate, scv in flows) / node.rate
    count = 1 / sum((rate / node.rate) ** 2 for rate, _ in flows)
    weight = 1 / (1 + 4 * (1 - min(node.load, 1)) ** 2 * (count - 1))
    return weight * mean + 1 - weight


def _wait_for_repair(plant: Plant, name: str) -> float:
    """Return the mean wait of a job that arrives while idle machines are down."""
    station = plant.stations.get(name)
    if not (station and station.failures and station.failures.clock == "calendar"):
        return 0.0
    mean, variance = station.failures.repair.moments()
    if not mean:
        return 0.0
    all_down = (1 - availability(station.failures)) ** station.machines
    return all_down * (mean**2 + variance) / (2 * mean) / station.machines
