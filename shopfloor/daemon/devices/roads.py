"""Describes a plant's layout to the emulator, from the keys that the user has given."""

import math

from emulator.equipment import layout
from models.plant.layouts.keys import Edge, Layout, Node
from models.plant.layouts.roadmap import SHORTEST_S, length_of
from models.plant.schema import Plant
from models.plant.site import Site


def roads_of(plant: Plant) -> layout.Roads | None:
    """Return the plant's nodes and edges, with all times in seconds, if it has a layout."""
    if not ((transport := plant.transport) and (keys := transport.layout)):
        return None
    stops = {name: stop for name in plant.stations if (stop := keys.stop(name))}
    battery = transport.battery
    return layout.Roads(
        {name: layout.Point(node.x, node.y, node.map) for name, node in keys.nodes.items()},
        {
            (edge.start, edge.end): layout.Road(
                max(SHORTEST_S, length_of(keys, edge) / (edge.speed or transport.speed)),
                frozenset(edge.zones),
            )
            for edge in keys.one_way_edges()
        },
        tuple(Site(plant).starts),
        {name: stop.pick for name, stop in stops.items()},
        {name: stop.drop for name, stop in stops.items()},
        keys.chargers if transport.chargers is None else transport.chargers,
        layout.Battery(
            (battery.runs_for or math.inf) * plant.unit_s,
            (battery.charges_in or math.inf) * plant.unit_s,
            battery.start if battery.runs_for else 100,
        ),
        _required_actions(keys),
    )


def _required_actions(keys: Layout) -> frozenset[str]:
    elements: list[Node | Edge] = [*keys.nodes.values(), *keys.edges]
    lists = (each.vda5050.get("actions") for each in elements)
    actions = (action for each in lists if isinstance(each, list) for action in each)
    return frozenset(str(each.get("actionType")) for each in actions if isinstance(each, dict))
