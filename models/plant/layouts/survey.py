"""What `shopfloor check` says of a layout."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from models.files.names import listed
from models.plant.layouts.keys import Layout
from models.plant.layouts.passing import Passing
from models.plant.layouts.roadmap import Roadmap


class Survey:
    """A layout, and its `region`: the part in which vehicles can drive from each node to each."""

    def __init__(self, layout: Layout, whole: Roadmap, region: Roadmap) -> None:
        self.layout, self.region = layout, region
        self.passing = Passing(region)
        inside = tuple(region.after)
        way_in, way_out = Roadmap(whole.before).times_to(inside), whole.times_to(inside)
        self.unreachable = dict.fromkeys(node for node in layout.nodes if node not in way_in)
        self.dead_ends = dict.fromkeys(node for node in layout.nodes if node not in way_out)

    @classmethod
    def alone(cls, layout: Layout) -> "Survey":
        """Return the survey of a layout that has no plant. Its largest region counts."""
        whole = Roadmap.of(layout, speed=1, unit_s=1)
        sizes = Counter(whole.regions.values())
        node = max(layout.nodes, key=lambda node: sizes[whole.regions[node]])
        return cls(layout, whole, whole.region_of(node))

    def fault(self, nodes: list[str]) -> str:
        """Return why nodes outside the region cannot be used, as in "cannot be reached"."""
        groups = {"reached": self.unreachable, "left": self.dead_ends}
        verbs = (verb for verb, group in groups.items() if any(node in group for node in nodes))
        return f"cannot be {' or '.join(verbs)}"

    def warnings(self) -> Iterator[str]:
        """Yield the nodes that vehicles cannot use, and those at which they could collide."""
        groups = defaultdict(list)
        for node in self.unreachable | self.dead_ends:
            groups[self.fault([node])].append(node)
        for fault, nodes in groups.items():
            yield (
                f"These nodes {fault}, so vehicles do not use them: {listed(nodes)}. Check the"
                " directions of their edges."
            )
        places = defaultdict(list)
        for name in self.region.after:
            at = self.layout.nodes[name]
            places[at.map, at.x, at.y].append(name)
        if shared := [name for names in places.values() if len(names) > 1 for name in names]:
            yield (
                f"These nodes each have the position of another node: {listed(shared)}. Two"
                " vehicles may be sent to such a position at once. Make one node of them."
            )

    def summary(self, parking: list[str], chargers: list[str]) -> dict[str, Any]:
        """Return the figures and the names. A two-way edge counts as two edges."""
        layout = self.layout
        return {
            "nodes": len(layout.nodes),
            "edges": sum(1 + edge.two_way for edge in layout.edges),
            "stations": {
                name: stop.model_dump(exclude={"vda5050"}) for name, stop in layout.stations.items()
            },
            "parking": parking,
            "chargers": chargers,
            "cannot_be_reached": list(self.unreachable),
            "cannot_be_left": list(self.dead_ends),
            "most_vehicles": self.passing.capacity,
        }
