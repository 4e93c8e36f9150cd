"""What the advisor knows about a plant: its simulated measures, and the loads that work asks for.

A station's *load* is measured, as `models.plant.load` defines it, and so it is at most 1. The
*required* load is what the station would have if all the work came that customers order or that
material pushes. It is higher than the load at and after a station that cannot keep up.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from models.analysis.rates import demand_rates, pushed_rates
from models.analysis.visits import VEHICLES, network
from models.plant import load
from models.plant.schema import Plant


@dataclass
class Evidence:
    """A plant with its simulated measures."""

    plant: Plant
    simulated: dict[str, Any]  # the mean of each measure
    orders: Sequence[dict[str, Any]]
    symptom: str | None

    def __post_init__(self) -> None:
        simulated, stations = self.simulated, self.simulated["by_station"]
        self.sold = {name: part["throughput"] or 0.0 for name, part in simulated["by_part"].items()}
        self.wanted = self.sold | ({} if self.orders else demand_rates(self.plant))
        self.network = network(self.plant, self.wanted, self.orders)
        self.pushed = pushed_rates(self.plant)
        self.loads: dict[str, float] = {
            name: each["load"] or 0.0 for name, each in stations.items()
        }
        self.bottleneck = load.bottleneck(self.loads)
        self.required = self._required() if self.is_demand_limited else dict(self.loads)
        if self.plant.transport:  # the estimate ignores traffic and the vehicle rule
            used = self.loads[VEHICLES] = simulated["vehicle_utilization"] or 0.0
            battery = self.plant.transport.battery
            charging = (battery.charges_in or 0.0) / battery.runs_for if battery.runs_for else 0.0
            asked = self.network.loads()[VEHICLES] * (used * (1 + charging) > 0.95)
            self.required[VEHICLES] = max(used, asked) * (1 + charging)

    def _required(self) -> dict[str, float]:
        """Scale each load by the ratio of the processing that is wanted to that which was done."""
        asked, estimated = self.network.loads("processing"), self.network.loads()
        done = {name: self.share(name, "working") for name in self.plant.stations}
        groups = {name: {name} for name in done}  # options share their work in an unknown way
        for part in self.plant.parts.values():
            for step in part.route:
                group = set().union(*(groups[each.station] for each in step.alternatives))
                groups |= dict.fromkeys(group, group)

        def total(loads: dict[str, float], group: set[str]) -> float:
            net = self.network
            return sum(loads[name] * net.servers[name] * net.open[name] for name in sorted(group))

        required = {}
        for name, group in groups.items():
            made = total(done, group)
            required[name] = (
                self.loads[name] * total(asked, group) / made if made else estimated[name]
            )
        return required

    def share(self, station: str, state: str) -> float:
        """Return the share of the station's open machine time that was spent in a state."""
        split = {each: self.simulated["by_station"][station][each] or 0.0 for each in load.STATES}
        return load.open_share(split, state) or 0.0

    def lost_share(self, station: str, state: str) -> float:
        """Return the part of the station's load that a state is."""
        return self.share(station, state) / self.loads[station] if self.loads[station] else 0.0

    @property
    def is_demand_limited(self) -> bool:
        """Return whether demand sets the throughput. If not, some capacity is always the limit."""
        return not self.orders and not any(
            demand.unlimited for demand in self.plant.demand.values()
        )

    def is_pushed_to(self, station: str) -> bool:
        """Return whether the arrival of material, and not an order, starts work at the station."""
        return any(visit.part in self.pushed for visit in self.network.visits(station))

    @property
    def resources(self) -> dict[str, float]:
        """Return the simulated utilization of each shared resource."""
        return {
            name: resource["utilization"] or 0.0
            for name, resource in self.simulated.get("by_resource", {}).items()
        }

    @property
    def top_load(self) -> float:
        """Return the highest required load among the stations, the vehicles and the resources."""
        return max([*self.required.values(), *self.resources.values()])

    def waiting_ratio(self, station: str) -> float:
        """Return the time that jobs wait at the station, divided by their time in its machines."""
        net = self.network
        inside = sum(net.rate(visit) * visit.mean * visit.pieces for visit in net.visits(station))
        return max(self.simulated["by_station"][station]["wip"] / inside - 1, 0) if inside else 0
