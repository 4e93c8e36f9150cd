"""Checks of `[drawing]`, which places stations and segments on the console."""

from collections.abc import Iterator

from models.files.names import Names, dotted
from models.plant.schema import Plant


def drawing_problems(plant: Plant, stations: Names) -> Iterator[str]:
    """Check that the drawing places only what exists, and that it places enough of the track."""
    drawing = plant.drawing
    if plant.transport and plant.transport.layout and (drawing.stations or drawing.segments):
        yield "drawing: The console draws a layout at its own coordinates. Remove this section."
        return
    for name in drawing.stations:
        if problem := stations.problem(name):
            yield f"{dotted('drawing', 'stations', name)}: {problem}"
    track = plant.transport and plant.transport.track
    segments = {str(segment) for lane in (track.lanes if track else ()) for segment in lane}
    for name in drawing.segments:
        if name not in segments:
            key = dotted("drawing", "segments", name)
            yield f"{key}: No lane has this segment. Remove this key."
    if track and len(drawing.segments) < 2 and (drawing.segments or drawing.stations):
        yield (
            "drawing.segments: The drawing does not say where the track is. Give the positions of"
            " at least two segments."
        )
