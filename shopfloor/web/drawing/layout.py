"""Describes a layout for the console, which draws it to scale. Lengths here are in metres."""

from typing import Any

from shopfloor.common.layout_maps import MapPlan


def map_data(plan: MapPlan) -> dict[str, Any]:
    """Return one map as JSON data. Nodes and stations are lists, so that they keep their order."""
    return {
        "name": plan.name,
        "bounds": plan.bounds(),
        "spacing": plan.spacing(),
        "nodes": [(name, round(x, 3), round(y, 3)) for name, (x, y) in plan.nodes.items()],
        "lines": plan.lines,
        "exits": plan.exits,
        "stations": list(plan.stations.items()),
        "parking": plan.parking,
        "chargers": plan.chargers,
    }
