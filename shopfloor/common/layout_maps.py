"""A layout as people see it: one plan for each map, for the console and the reports."""

import math
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from models.plant.schema import Plant

Point = tuple[float, float]  # in metres, with y up


class Line(NamedTuple):
    """The edges between two nodes. It stands for one edge, or for two opposite ones."""

    start: str
    end: str
    two_way: bool


@dataclass
class MapPlan:
    """The part of a layout that lies on one map, such as one floor of a building."""

    name: str
    nodes: dict[str, Point] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)
    exits: list[Line] = field(default_factory=list)  # these have one node on another map
    stations: dict[str, list[str]] = field(default_factory=dict)  # the plant's, with their nodes
    parking: list[str] = field(default_factory=list)
    chargers: list[str] = field(default_factory=list)

    def bounds(self) -> tuple[float, float, float, float]:
        """Return the least x and y of the nodes, and the greatest."""
        xs, ys = zip(*self.nodes.values(), strict=True)
        return min(xs), min(ys), max(xs), max(ys)

    def spacing(self) -> float:
        """Return the usual distance between two neighbouring nodes. It is above 0."""
        lengths = (math.dist(self.nodes[start], self.nodes[end]) for start, end, _ in self.lines)
        return median([length for length in lengths if length] or [1.0])


def map_plans(plant: Plant) -> list[MapPlan]:
    """Return a plan of each map, with the home's map first. A plant without a layout has none."""
    transport = plant.transport
    if not (transport and (layout := transport.layout)):
        return []
    plans: dict[str, MapPlan] = {}
    for name, node in layout.nodes.items():
        plans.setdefault(node.map, MapPlan(node.map)).nodes[name] = node.x, node.y
    plan_of = {name: plans[node.map] for name, node in layout.nodes.items()}
    lines: dict[tuple[str, str], Line] = {}
    for edge in layout.one_way_edges():
        if (back := (edge.end, edge.start)) in lines:
            lines[back] = Line(*back, two_way=True)
        else:
            lines[edge.start, edge.end] = Line(edge.start, edge.end, two_way=False)
    for line in lines.values():
        here, there = plan_of[line.start], plan_of[line.end]
        for listed in [here.lines] if here is there else [here.exits, there.exits]:
            listed.append(line)
    for station in plant.stations:
        stop = layout.stop(station)
        for name in dict.fromkeys([*stop.drop, *stop.pick] if stop else ()):
            plan_of[name].stations.setdefault(station, []).append(name)
    for name in layout.parking if transport.parking is None else transport.parking:
        plan_of[name].parking.append(name)
    for name in layout.chargers if transport.chargers is None else transport.chargers:
        plan_of[name].chargers.append(name)
    return sorted(plans.values(), key=lambda plan: transport.home not in plan.stations)
