"""Where everything stands in the console's drawing. Lengths are the drawing's own pixels."""

from typing import Any

from controller.kernel.model import Model
from models.floor.model import FloorModel
from shopfloor.web.drawing import flow, track
from shopfloor.web.drawing.cards import plain_card, station_cards

MARGIN = 30


def draw(model: Model) -> dict[str, Any]:
    if not isinstance(model, FloorModel):
        cards = [plain_card(name, machines) for name, machines in model.devices.items()]
        flow.in_grid(cards)
        lines: dict[str, Any] = {}
    else:
        plant, cards = model.plant, station_cards(model.plant)
        arrange = track.arrange if plant.transport and plant.transport.track else flow.arrange
        lines = arrange(plant, cards)
    points = [it for card in cards for it in card.corners] + lines.pop("reach", []) or [0j]
    left, top = min(it.real for it in points) - MARGIN, min(it.imag for it in points) - MARGIN
    right, bottom = max(it.real for it in points) + MARGIN, max(it.imag for it in points) + MARGIN
    empty: dict[str, Any]
    empty = {"segments": {}, "edges": [], "docks": [], "arrows": [], "bays": {}, "aisles": []}
    box = [round(it) for it in (left, top, right - left, bottom - top)]
    return {"box": box, "stations": [card.data() for card in cards]} | empty | lines
