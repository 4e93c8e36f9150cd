"""Lays out the console's drawing of the cell. Read `cards` first.

`cards` sizes the stations. `track` places them if the plant has a track, and `flow` otherwise.
`layout` only describes a layout, since the page draws that to scale for its own size.
A point is a complex number, and lengths are the drawing's own pixels.
"""

from typing import Any

from controller.kernel.model import Model
from models.floor.model import FloorModel
from shopfloor.common.layout_maps import map_plans
from shopfloor.web.drawing import flow, layout, track
from shopfloor.web.drawing.cards import plain_card, station_cards

MARGIN = 30


def draw(model: Model) -> dict[str, Any]:
    """Return the positions of all stations, segments and arrows, as data for the console."""
    if not isinstance(model, FloorModel):
        cards = [plain_card(name, machines) for name, machines in model.devices.items()]
        flow.in_grid(cards)
        lines: dict[str, Any] = {}
    elif plans := map_plans(model.plant):
        cards, lines = [], {"maps": [layout.map_data(plan) for plan in plans]}
    else:
        plant, cards = model.plant, station_cards(model.plant)
        arrange = track.arrange if plant.transport and plant.transport.track else flow.arrange
        lines = arrange(plant, cards)
        if plant.transport:
            lines["vehicle_jobs"] = plant.transport.grippers or plant.transport.capacity
    points = [corner for card in cards for corner in card.corners] + lines.pop("reach", []) or [0j]
    left, top = (
        min(point.real for point in points) - MARGIN,
        min(point.imag for point in points) - MARGIN,
    )
    right, bottom = (
        max(point.real for point in points) + MARGIN,
        max(point.imag for point in points) + MARGIN,
    )
    empty: dict[str, Any]
    empty = {"segments": {}, "edges": [], "docks": [], "arrows": [], "bays": {}, "aisles": []}
    empty["maps"] = []
    box = [round(value) for value in (left, top, right - left, bottom - top)]
    return {"box": box, "stations": [card.data() for card in cards]} | empty | lines
