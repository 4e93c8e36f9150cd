"""Checks of the track."""

import math
from collections import Counter
from collections.abc import Iterator

from models.plant.carousels import carousel_plans
from models.plant.schema import Plant
from models.plant.transport.track import CLEAR, Track, TrackMap


def track_problems(plant: Plant) -> list[str]:
    if plant.transport is None or (track := plant.transport.track) is None:
        return []
    graph = TrackMap(track)
    if not graph.edges:
        return ["transport.track.lanes: there is no lane of two segments; write [[1, 2, 3, 1]]"]
    segments = set(map(str, graph.times))
    return [
        *_shape_problems(graph, plant.transport.vehicles),
        *_start_problems(graph, track, plant.transport.vehicles),
        *_dock_problems(graph, plant),
        *(
            f"transport.track.times.{key}: no lane has that segment; remove it, or add it to one"
            for key in track.times
            if key not in segments
        ),
    ]


def _shape_problems(graph: TrackMap, vehicles: int) -> Iterator[str]:
    first = next(iter(graph.times))
    reached = {first, *(segment for segment, _ in graph.spread(first, CLEAR))}
    for segment in graph.times:
        if segment not in reached or graph.distance(segment, first) == math.inf:
            source, target = (segment, first) if segment in reached else (first, segment)
            yield (
                f"transport.track.lanes: no way leads from segment {source} to {target}, so a"
                " vehicle could be stranded; lanes are one-way, so join them into loops"
            )
            break
    if loop := graph.short_loop(vehicles):
        shown = " > ".join(map(str, [*loop, loop[0]]))
        remedy = f"use at most {len(loop) - 1} of them, or lengthen the loop"
        yield (
            f"transport.track.lanes: {vehicles} vehicles could fill the loop {shown} and wait for"
            f" each other for ever; {remedy}"
            if len(loop) > 1
            else f"transport.track.lanes: segment {loop[0]} follows itself; list it once"
        )


def _start_problems(graph: TrackMap, track: Track, vehicles: int) -> Iterator[str]:
    if track.start is None:
        return
    if len(track.start) != vehicles:
        yield f"transport.track.start: give one segment for each of the {vehicles} vehicles"
    for segment, count in Counter(track.start).items():
        if segment not in graph.times:
            yield f"transport.track.start: no lane has segment {segment}; choose one that is there"
        elif count > 1:
            yield f"transport.track.start: {count} vehicles stand on segment {segment}; part them"


def _dock_problems(graph: TrackMap, plant: Plant) -> Iterator[str]:
    for plan in carousel_plans(plant).values():
        if plan.dock is not None and plan.dock not in graph.times:
            yield (
                f"stations.{plan.station}.carousel: the dock of {plan.name} is segment"
                f" {plan.dock}, which no lane has; choose one that is on the track"
            )
