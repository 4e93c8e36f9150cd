"""Lays out a plant without a track, with the stations in the order that work passes them."""

import math
from collections import defaultdict
from itertools import pairwise
from typing import Any

from models.plant.schema import Plant
from shopfloor.web.drawing.cards import Card, on_grid, pair

ASPECT = 1.8
GAP = complex(70, 50)
AISLE = 190  # between two rows that vehicles serve
OVERHANG = 26  # of an aisle, since three vehicles are wider than a card
BAY = 32  # from a card to where vehicles stop

Arrow = tuple[str, str]


def arrange(plant: Plant, cards: list[Card]) -> dict[str, Any]:
    """Place the cards, and return the arrows or the aisles between them."""
    arrows = _arrows(plant)
    columns = _columns(cards, arrows)
    in_order = [card for column in columns for card in column]
    given = plant.drawing.stations
    aisles: list[float] = []
    if plant.transport:
        home = plant.transport.home
        aisles = _along_aisles(sorted(in_order, key=lambda card: card.name != home))
    elif not arrows or len(arrows) > 1.5 * len(cards):  # a job shop has too many arrows to draw
        in_grid(cards)
        arrows = []
    else:
        _in_bands(columns)
    if given:
        _as_given(cards, given)
    if plant.transport:
        return _bays(cards, [] if given else aisles)
    named = {card.name: card for card in cards}
    curves = [_curve(named[a], named[b], cards, (b, a) in arrows) for a, b in arrows]
    reach = [(start + 2 * bend + end) / 4 for start, bend, end in curves]
    return {"arrows": [list(map(pair, curve)) for curve in curves], "reach": reach}


def _arrows(plant: Plant) -> list[Arrow]:
    found: list[Arrow] = []
    for part in plant.parts.values():
        made = (plant.parts[name].route for name in part.needs)
        legs = [*((route[-1], part.route[0]) for route in made if route), *pairwise(part.route)]
        found += [
            (source.station, target.station)
            for before, after in legs
            for source in before.alternatives
            for target in after.alternatives
        ]
    return [arrow for arrow in dict.fromkeys(found) if arrow[0] != arrow[1]]


def _columns(cards: list[Card], arrows: list[Arrow]) -> list[list[Card]]:
    """Put each station to the right of all that supply it. A loop is cut at its first station."""
    targets, sources_left = defaultdict(list), {card.name: 0 for card in cards}
    for source, target in arrows:
        targets[source].append(target)
        sources_left[target] += 1
    named, columns = {card.name: card for card in cards}, []
    unplaced = dict.fromkeys([*(name for arrow in arrows for name in arrow), *named])
    ready = [name for name in named if not sources_left[name]]
    while unplaced:
        column, ready = ready or [next(iter(unplaced))], []
        for name in column:
            del unplaced[name]
        for target in (target for name in column for target in targets[name]):
            sources_left[target] -= 1
            if not sources_left[target] and target in unplaced:
                ready.append(target)
        columns.append([named[name] for name in column])
    return columns


def _pitch(cards: list[Card]) -> complex:
    return complex(max(card.width for card in cards), max(card.height for card in cards)) + GAP


def _across(count: int, pitch: complex) -> int:
    """Return how many cards go in a row, so that the drawing has the shape of a screen."""
    most = max(4, math.ceil(math.sqrt(count * ASPECT * pitch.imag / pitch.real)))
    return math.ceil(count / math.ceil(count / most))


def in_grid(cards: list[Card]) -> None:
    """Place the cards in rows and columns."""
    if cards:
        pitch = _pitch(cards) - GAP / 2
        across = _across(len(cards), pitch)
        for index, card in enumerate(cards):
            row, column = divmod(index, across)
            card.centre = complex(column * pitch.real, row * pitch.imag + card.height / 2)


def _in_bands(columns: list[list[Card]]) -> None:
    """Place the columns in rows that run left and right in turn, so that a long line fits."""
    pitch = _pitch([card for column in columns for card in column])
    heights = [sum(card.height + GAP.imag for card in column) for column in columns]
    across, top = _across(len(columns), complex(pitch.real, max(heights))), 0.0
    for band, first in enumerate(range(0, len(columns), across)):
        tallest = max(heights[first : first + across])
        for place, column in enumerate(columns[first : first + across]):
            x = (across - 1 - place if band % 2 else place) * pitch.real
            y = top + (tallest - heights[first + place]) / 2
            for card in column:
                card.centre = complex(x, y + card.height / 2)
                y += card.height + GAP.imag
        top += tallest


def _along_aisles(cards: list[Card]) -> list[float]:
    """Place the cards on both sides of aisles, and return the y coordinate of each aisle."""
    pitch = _pitch(cards)
    across = _across(math.ceil(len(cards) / 2), complex(pitch.real, 2 * pitch.imag + AISLE))
    aisles = {}
    for index, card in enumerate(cards):
        aisle, column = divmod(index // 2, across)
        aisles[aisle] = middle = aisle * (2 * pitch.imag + AISLE)
        side = 1 if index % 2 else -1
        card.centre = complex(column * pitch.real, middle + side * (AISLE + card.height) / 2)
    return list(aisles.values())


def _as_given(cards: list[Card], given: dict[str, list[float]]) -> None:
    """Place the cards where `[drawing]` says. Cards without coordinates go below the others."""
    rest = [card for card in cards if card.name not in given]
    placed = [card for card in cards if card.name in given]
    for card in placed:
        card.centre = on_grid(given[card.name])
    in_grid(rest)
    left = min(card.centre.real for card in placed)
    bottom = max(card.corners[1].imag for card in placed) + 2 * GAP.imag
    for card in rest:
        card.centre += complex(left, bottom)


def _bays(cards: list[Card], aisles: list[float]) -> dict[str, Any]:
    bays = {}
    for card in cards:
        aisle = min(aisles, key=lambda y: abs(y - card.centre.imag), default=math.inf)
        side = 1j if aisle > card.centre.imag else -1j
        bays[card.name] = card.centre + side * (card.height / 2 + BAY)
    left = min(card.corners[0].real for card in cards) - OVERHANG
    right = max(card.corners[1].real for card in cards) + OVERHANG
    return {
        "bays": {name: pair(at) for name, at in bays.items()},
        "aisles": [[left, y - AISLE / 2 + 8, right - left, AISLE - 16] for y in aisles],
        "reach": list(bays.values()),
    }


def _curve(source: Card, target: Card, cards: list[Card], two_way: bool) -> list[complex]:
    """Return an arrow. It is straight, unless it must avoid a card or the opposite arrow."""
    way = target.centre - source.centre
    aside = -1j * way / (abs(way) or 1)
    far = abs(way) > abs(complex(source.width, source.height) + GAP)
    probes = [source.centre + way * n / 12 for n in range(1, 12)] if far else []
    blockers = [
        card
        for card in cards
        if card is not source and card is not target
        if any(card.nearest(probe) == probe for probe in probes)
    ]
    bow = max((1.4 * card.height + 40 for card in blockers), default=40 if two_way else 0)
    bend = source.centre + way / 2 + aside * bow
    start, end = source.rim(bend, 4), target.rim(bend, 6)
    return [start, bend if bow else (start + end) / 2, end]
