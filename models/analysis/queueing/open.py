"""Open networks, by two-moment decomposition.

Each flow is described by its rate and by the squared coefficient of variation (scv) of the times
between its jobs. Merging, queueing and splitting change the scv, as in Whitt's Queueing Network
Analyzer, with Bitran and Tirupati's splitting for parts on fixed routes. Each node is then a
G/G/m queue of its own.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

from models.analysis.queueing.solution import FULL, Solution, erlang_c
from models.analysis.rates import availability, components, demand_rates, passes
from models.analysis.scope import UnsupportedPlant
from models.analysis.visits import Network, mixture, network
from models.files.names import dotted
from models.plant.schema import Plant

METHOD = "two-moment decomposition"
_ROUNDS = 500


@dataclass(slots=True)
class Node:
    servers: int
    rate: float
    mean: float
    service_scv: float
    arrival_scv: float = 1.0

    @property
    def load(self) -> float:
        return self.rate * self.mean / self.servers

    def departure_scv(self) -> float:
        busy = min(self.load, 1) ** 2
        smoothed = busy * (self.service_scv - 1) / math.sqrt(self.servers)
        return 1 + (1 - busy) * (self.arrival_scv - 1) + smoothed

    def wait(self) -> float:
        """Allen and Cunneen's, with Krämer and Langenbach-Belz's factor for smooth arrivals."""
        load, variability = self.load, self.arrival_scv + self.service_scv
        if not load or variability < 1e-12:
            return 0.0
        smooth = math.exp(
            -2 * (1 - load) * max(0, 1 - self.arrival_scv) ** 2 / (3 * load * variability)
        )
        markovian = erlang_c(self.servers, load) * self.mean / (self.servers * (1 - load))
        return markovian * variability / 2 * smooth


def solve_open(plant: Plant) -> Solution:
    for name, demand in plant.demand.items():
        if demand.unlimited:
            raise UnsupportedPlant(
                f"{dotted('demand', name, 'unlimited')}: an open network needs a rate of arrivals;"
                ' give `every`, or limit the jobs with policy = "conwip"'
            )
        if demand.unmet == "lost":
            raise UnsupportedPlant(
                f"{dotted('demand', name, 'unmet')}: an open network serves every arrival;"
                ' use "backorder", policy = "conwip", or `shopfloor simulate`'
            )
    sold = demand_rates(plant)
    net = network(plant, sold)
    overloaded = [name for name, load in net.loads().items() if load >= FULL]
    if overloaded:
        # What passes an overloaded station is less than was asked for, so no node can be trusted.
        waits = dict.fromkeys(net.servers, math.inf)
    else:
        waits = {
            name: node.wait() + _idle_repair(plant, name)
            for name, node in nodes(plant, net).items()
        }
    by_part = {(it.part, it.node): waits[it.node] for it in net.visits()}
    return Solution(METHOD, net, sold, by_part, overloaded)


def nodes(plant: Plant, net: Network) -> dict[str, Node]:
    """The nodes that are visited, with the variability of what arrives at each."""
    weighted = defaultdict(list)
    for it in net.visits():
        weighted[it.node].append((net.rate(it), (it.mean, it.variance)))
    found = {}
    for name, times in weighted.items():
        mean, variance = mixture(times)
        rate = sum(weight for weight, _ in times)
        found[name] = Node(net.servers[name], rate, mean, variance / mean**2 if mean else 0.0)
    orders = _order_scvs(plant, net)
    for _ in range(_ROUNDS):
        change = 0.0
        for name, flows in _flows(plant, net, found, orders).items():
            node, before = found[name], found[name].arrival_scv
            node.arrival_scv = _merged(flows, node)
            change = max(change, abs(node.arrival_scv - before))
        if change < 1e-12:
            break
    return found


def _order_scvs(plant: Plant, net: Network) -> dict[str, float]:
    """Of the orders for each part: its customers', and those of the parts that need it."""
    weighted: dict[str, float] = defaultdict(float)
    for name, demand in plant.demand.items():
        if demand.every:
            mean, variance = demand.every.moments()
            weighted[name] = variance / mean**3
    for name in reversed(net.routes):
        # Jobs that replace scrap come by chance, with an scv of 1.
        weighted[name] += net.rates[name] * (1 - passes(plant.parts[name].route).good)
        for component, quantity in components(plant, name).items():
            # They come in bunches, and a job also waits for those before it in its own.
            bunched = quantity * weighted[name] / net.rates[name] + (quantity - 1)
            weighted[component] += net.rates[name] * quantity * bunched
    return {name: weighted[name] / rate for name, rate in net.rates.items()}


def _flows(
    plant: Plant, net: Network, found: dict[str, Node], orders: dict[str, float]
) -> dict[str, list[tuple[float, float]]]:
    """The rate and scv of each flow into each node."""
    flows, leaving = defaultdict(list), dict[str, float]()
    for name, route in net.routes.items():
        rate, scv = net.rates[name], orders[name]
        if needs := components(plant, name):
            scv = sum(_kit_scv(leaving[it], orders[it], scv) for it in needs) / len(needs)
        for visit in route:
            # Scrap thins a flow by chance, and rework adds to it by chance.
            node, before, rate = found[visit.node], rate, net.rate(visit)
            scv = 1 + (scv - 1) * min(before / rate, rate / before)
            flows[visit.node].append((rate, scv))
            share = rate / node.rate
            others = share * node.arrival_scv + (1 - share) * scv
            scv = share * node.departure_scv() + (1 - share) * others
        leaving[name] = scv
    return flows


def _kit_scv(made: float, ordered: float, wanted: float) -> float:
    """A part's own orders are smoothed or roughened as much as those of its component were."""
    return made if math.isclose(ordered, wanted) else wanted * made / ordered if ordered else made


def _merged(flows: list[tuple[float, float]], node: Node) -> float:
    """Many flows into a lightly loaded node look like chance arrivals, whatever each is."""
    mean = sum(rate * scv for rate, scv in flows) / node.rate
    count = 1 / sum((rate / node.rate) ** 2 for rate, _ in flows)
    weight = 1 / (1 + 4 * (1 - min(node.load, 1)) ** 2 * (count - 1))
    return weight * mean + 1 - weight


def _idle_repair(plant: Plant, name: str) -> float:
    """A machine that also fails when idle may be down as a job arrives."""
    station = plant.stations.get(name)
    if not (station and station.failures and station.failures.clock == "calendar"):
        return 0.0
    mean, variance = station.failures.repair.moments()
    if not mean:
        return 0.0
    all_down = (1 - availability(station.failures)) ** station.machines
    return all_down * (mean**2 + variance) / (2 * mean) / station.machines
