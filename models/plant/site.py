"""A plant's layout as its vehicles can use it."""

from typing import NamedTuple

from models.plant.layouts.roadmap import Roadmap
from models.plant.schema import Plant

_SPREAD = 8  # vehicles start on every so many nodes, since a closed crowd could hardly move


class StopNodes(NamedTuple):
    """The nodes at which a vehicle can serve a station."""

    pick: tuple[str, ...]
    drop: tuple[str, ...]


class Site:
    """The nodes that can be reached from the home station, and that have a way back to it.

    The layout must have the home station. Any other station may be left without a node.
    """

    def __init__(self, plant: Plant) -> None:
        transport = plant.transport
        assert transport
        assert transport.layout
        layout = transport.layout
        self.whole = Roadmap.of(layout, transport.speed, plant.unit_s)
        found = {name: stop for name in plant.stations if (stop := layout.stop(name))}
        home = found[transport.home]
        regions = (self.whole.region_of(node) for node in dict.fromkeys(home.pick or home.drop))
        self.roadmap = max(regions, key=lambda region: len(region.after))
        self.stops = {
            name: StopNodes(self._usable(stop.pick), self._usable(stop.drop))
            for name, stop in found.items()
        }
        parking, chargers = transport.parking, transport.chargers
        self.parking = self._usable(layout.parking if parking is None else parking)
        self.chargers = self._usable(layout.chargers if chargers is None else chargers)
        given = transport.start[: transport.vehicles]
        self.spare = [node for node in self._best_starts(transport.home) if node not in given]
        self.starts = [*given, *self.spare][: transport.vehicles]

    def _usable(self, nodes: list[str]) -> tuple[str, ...]:
        return tuple(node for node in dict.fromkeys(nodes) if node in self.roadmap.after)

    def _best_starts(self, home: str) -> list[str]:
        """Return the parking places, the chargers, and then other nodes. The nearest come first."""
        times = self.roadmap.times_to(self.stops[home].pick or self.stops[home].drop)
        nearest = sorted(times, key=times.__getitem__)
        busy = {node for stop in self.stops.values() for node in (*stop.pick, *stop.drop)}
        parking, chargers = set(self.parking), set(self.chargers)
        others = [node for node in nearest if node not in busy]
        starts = (
            *(node for kind in (parking, chargers) for node in nearest if node in kind),
            *(node for first in range(_SPREAD) for node in others[first::_SPREAD]),
            *nearest,
        )
        return list(dict.fromkeys(starts))
