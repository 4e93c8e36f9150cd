"""Gives the driver of the vehicles its view of a layout, and checks that the two fit."""

from collections.abc import Iterator

from drivers.base.site_map import MapEdge, MapNode, SiteMap
from models.files.names import dotted
from models.floor.vehicles import VEHICLE
from models.plant.schema import Plant
from shopfloor.config.devices import Sections


def site_maps(plant: Plant | None) -> dict[str, SiteMap]:
    """Return the map of each device that drives on a layout."""
    if not (plant and (transport := plant.transport) and (layout := transport.layout)):
        return {}
    nodes = {
        name: MapNode(node.x, node.y, node.map, node.vda5050) for name, node in layout.nodes.items()
    }
    edges = {
        (edge.start, edge.end): MapEdge(edge.id, edge.length, edge.speed, edge.vda5050)
        for edge in layout.one_way_edges()
    }
    stations = {name: stop.vda5050 for name in plant.stations if (stop := layout.stop(name))}
    chargers = layout.chargers if transport.chargers is None else transport.chargers
    return {VEHICLE: SiteMap(nodes, edges, stations, bool(chargers), transport.battery.reserve)}


def layout_problems(sections: Sections, plant: Plant | None) -> Iterator[str]:
    """Find a driver that needs a layout and has none, or that cannot serve the plant's layout."""
    has_layout = bool(plant and plant.transport and plant.transport.layout)
    for name, section in sections.items():
        key, is_on_layout = dotted("devices", name, "driver"), has_layout and name == VEHICLE
        if section.without_layout and not is_on_layout:
            yield f"{key}: {section.without_layout}"
        elif is_on_layout and not section.drives_on_layout:
            yield (
                f"{key}: The driver {section.driver!r} cannot send the names of a layout's nodes."
                ' Choose "vda5050", "python", "manual" or "timed".'
            )
