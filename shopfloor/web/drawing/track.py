"""Lays out a cell with a track.

The main loop is placed first, then its sidings outside and its short cuts inside, and then the
stations. Segments that `[drawing]` places stay there, and those between them are spread evenly.
"""

import cmath
import math
from collections.abc import Iterator
from itertools import count, pairwise
from typing import Any

from models.plant.carousels import carousel_plans
from models.plant.schema import Plant
from models.plant.transport.track import TrackMap
from shopfloor.web.drawing.cards import Card, on_grid, pair

STEP = 74  # between two segments
SIDING = 62  # from the loop
ROOM = 24  # round a segment, for a vehicle
CELL = 20  # the side of a square in the map of occupied space

Places = dict[int, complex]


def arrange(plant: Plant, cards: list[Card]) -> dict[str, Any]:
    """Place the cards, and return the segments, edges and docks of the track."""
    assert plant.transport
    assert plant.transport.track
    graph, lanes = TrackMap(plant.transport.track), plant.transport.track.lanes
    docks: dict[str, list[int]] = {name: [] for name in plant.stations}
    for plan in carousel_plans(plant).values():
        docks[plan.station] += [plan.dock] if plan.dock else []
    places = {int(name): on_grid(at) for name, at in plant.drawing.segments.items()}
    if len(places) < 2:
        loop = _Loop(_main_loop(graph, lanes), len(cards))
        places = loop.with_sidings(
            lanes, {dock for segments in docks.values() for dock in segments}
        )
    _fill_in(places, lanes)
    _place_stations(cards, docks, places, graph.edges, plant.drawing.stations)
    return {
        "segments": {str(segment): pair(at) for segment, at in places.items()},
        "edges": graph.edges,
        "docks": [
            [dock, pair(_dock_end(card, index, places[dock]))]
            for card in cards
            for index, dock in enumerate(docks[card.name])
        ],
        "reach": list(places.values()),
    }


def _dock_end(card: Card, index: int, dock: complex) -> complex:
    """Return the point on the card's edge that is beside the carousel that the dock serves."""
    carousel = card.carousels[-1 - index]
    end = card.nearest(dock)
    beside = end.real != dock.real and len(card.carousels) > 1
    return complex(end.real, card.corners[0].imag + carousel["at"][1]) if beside else end


def _main_loop(graph: TrackMap, lanes: list[list[int]]) -> list[int]:
    """Return the longest lane, with the route back to its start if the lane is not closed."""
    lane = max(lanes, key=len)
    return list(dict.fromkeys([*lane, *graph.route(lane[-1], lane[0])]))


class _Loop:
    """An oval of two straights and two bends, on which the segments go clockwise."""

    def __init__(self, segments: list[int], stations: int) -> None:
        self._index = {segment: index for index, segment in enumerate(segments)}
        self._length = max(len(segments) * STEP, stations * 200, 600)
        self._radius = self._length / 15
        self._straight = self._length / 2 - math.pi * self._radius

    def at(self, index: float, outside: float = 0) -> complex:
        along = (index + 0.5) / len(self._index) * self._length - math.pi * self._radius / 2
        half, way = divmod(along % self._length, self._length / 2)
        point = complex(min(way, self._straight) - self._straight / 2)
        turned = max(0.0, way - self._straight) / self._radius
        point += cmath.rect(self._radius + outside, turned - math.pi / 2)
        return -point if half else point

    def with_sidings(self, lanes: list[list[int]], docks: set[int]) -> Places:
        places = {segment: self.at(index) for segment, index in self._index.items()}
        size, used = len(places), set[tuple[int, int]]()
        for start, run, end in _unplaced(lanes, places):
            if start not in self._index or end not in self._index:
                continue
            first = self._index[start]
            span = (self._index[end] - first + size // 2) % size - size // 2
            if abs(span) > len(run) + 3 and not docks.intersection(run):
                continue  # a short cut
            passed = {(first + n) % size for n in range(min(span, 0), max(span, 0) or 1)}
            level = next(n for n in count(1) if not any((n, step) in used for step in passed))
            used.update((level, step) for step in passed)
            pitch = math.copysign(max(abs(span) / (len(run) + 1), 0.62), span)
            for n, segment in enumerate(run):
                along = first + span / 2 + (n - (len(run) - 1) / 2) * pitch
                places[segment] = self.at(along, level * SIDING)
        return places


def _unplaced(lanes: list[list[int]], places: Places) -> Iterator[tuple[int, list[int], int]]:
    """Yield each run of unplaced segments, with the placed segments before and after it."""
    for lane in lanes:
        marks = [n for n, segment in enumerate(lane) if segment in places]
        if marks and lane[0] == lane[-1]:
            lane = lane[marks[0] :] + lane[1 : marks[0] + 1]
            marks = [n for n, segment in enumerate(lane) if segment in places]
        for before, after in pairwise(marks):
            if run := [segment for segment in lane[before + 1 : after] if segment not in places]:
                yield lane[before], run, lane[after]


def _fill_in(places: Places, lanes: list[list[int]]) -> None:
    edges = [edge for lane in lanes for edge in pairwise(lane)]
    while True:
        for start, run, end in _unplaced(lanes, places):
            _spread(places, places[start], run, places[end])
        loose = [(a, b) for a, b in edges if (a in places) != (b in places)]
        if not loose:
            return
        taken = list(places.values())
        for edge in loose:  # a lane that does not come back by itself grows by one segment
            known, new = edge if edge[0] in places else edge[::-1]
            if new not in places:
                taken.append(_free_point_near(taken, places[known]))
                places[new] = taken[-1]


def _spread(places: Places, start: complex, run: list[int], end: complex) -> None:
    """Place the run on the line from start to end, or on the nearest free parallel line."""
    way, taken = end - start, list(places.values())
    along = way / abs(way) if way else 1
    aside, step = -1j * along, along * max(abs(way) / (len(run) + 1), 2 * ROOM)
    line = [start + way / 2 + step * (n - (len(run) - 1) / 2) for n in range(len(run))]
    for offset in (0, *(side * n * SIDING for n in range(1, 4) for side in (1, -1))):
        points = [point + aside * offset for point in line]
        if all(abs(a - b) > 1.6 * ROOM for a in points[:50] for b in taken):
            places.update(zip(run, points, strict=True))
            return
    for segment, point in zip(run, line, strict=True):
        places[segment] = _free_point_near(list(places.values()), point)


def _free_point_near(taken: list[complex], near: complex) -> complex:
    return next(
        point for point in _around(near, 1j, STEP) if all(abs(point - b) > 2 * ROOM for b in taken)
    )


def _around(centre: complex, outwards: complex, step: float) -> Iterator[complex]:
    """Yield points at a growing distance from the centre, and prefer the direction `outwards`."""
    for ring in count(1):
        for turn in (0, *(side * n for n in range(1, 9) for side in (1, -1))):
            if abs(turn) * 2 <= ring:  # a direct point is preferred, even if it is further
                yield centre + outwards * cmath.rect(
                    (ring - abs(turn) * 2) * step, turn * math.pi / 8
                )


def _place_stations(
    cards: list[Card],
    docks: dict[str, list[int]],
    places: Places,
    edges: list[tuple[int, int]],
    given: dict[str, list[float]],
) -> None:
    taken: set[tuple[int, int]] = set()
    room = complex(ROOM, ROOM)
    for source, target in edges:
        way = places[target] - places[source]
        for n in range(steps := min(int(abs(way) / ROOM) + 1, 100)):
            point = places[source] + way * n / steps
            taken.update(_cells(point - room, point + room))
    low = complex(
        min(point.real for point in places.values()), min(point.imag for point in places.values())
    )
    high = complex(
        max(point.real for point in places.values()), max(point.imag for point in places.values())
    )
    for card in sorted(cards, key=lambda card: card.name not in given):
        if card.name in given:
            card.centre = on_grid(given[card.name])
        else:
            dock = sum(places[segment] for segment in docks[card.name]) / len(docks[card.name])
            sides = {
                -1j: dock.imag - low.imag, 1j: high.imag - dock.imag,
                -1: dock.real - low.real, 1: high.real - dock.real,
            }  # fmt: skip
            for card.centre in _around(dock, min(sides, key=sides.__getitem__), CELL):
                if taken.isdisjoint(_cells(*card.corners)):
                    break
        taken.update(_cells(*card.corners))


def _cells(low: complex, high: complex) -> Iterator[tuple[int, int]]:
    for x in range(math.floor(low.real / CELL), math.floor(high.real / CELL) + 1):
        for y in range(math.floor(low.imag / CELL), math.floor(high.imag / CELL) + 1):
            yield x, y
