"""The kinds of transport that the analysis tools can model: travel times, a track, a layout.

The tools read a plant's kind of transport only through `track_of`, which refuses every other kind
by its key. So a new kind is never mistaken for one of these. To support a new kind, extend
this module and then each caller of `track_of`.
"""

from models.analysis.outages import Moments
from models.analysis.refusal import UnsupportedPlant
from models.plant.schema import Plant
from models.plant.site import Site
from models.plant.transport import KINDS
from models.plant.transport.track import Track, TrackMap

_MODELLED_KINDS = ("times", "track", "layout")


def track_of(plant: Plant) -> Track | None:
    """Return the plant's track, or None if the plant has travel times, a layout or no vehicles.

    Raise `UnsupportedPlant` for any other kind of transport.
    """
    if plant.transport is None:
        return None
    for kind in KINDS:
        if kind not in _MODELLED_KINDS and getattr(plant.transport, kind) is not None:
            raise UnsupportedPlant(
                f"transport.{kind}", "This tool cannot model this kind of transport."
            )
    return plant.transport.track


def has_layout(plant: Plant) -> bool:
    """Return whether the plant's vehicles drive on a layout."""
    return bool(plant.transport and plant.transport.layout)


class TripTimes:
    """The time of a vehicle's trip between two stations, when no other vehicle is in the way."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._map = TrackMap(track) if (track := track_of(plant)) else None
        self._site = Site(plant) if has_layout(plant) else None

    def moments(self, origin: str, goal: str, *, empty: bool) -> Moments:
        """Return the mean and variance of an empty trip to a job, or of a loaded trip.

        On a layout, a loaded trip includes the pick and the drop.
        """
        plant = self._plant
        if self._map:
            start, end = ("inbound", "outbound") if empty else ("outbound", "inbound")
            return self._map.distance(dock(plant, origin, start), dock(plant, goal, end)), 0.0
        assert plant.transport
        if self._site:
            handling = (0.0, 0.0) if empty else plant.transport.handling.moments()
            return _drive(self._site, origin, goal, empty) + 2 * handling[0], 2 * handling[1]
        if origin == goal:
            return 0.0, 0.0
        assert plant.transport.times
        return plant.transport.times[origin][goal].moments()


def _drive(site: Site, origin: str, goal: str, empty: bool) -> float:
    """Return the time of the quickest way. An empty trip leads from a drop to a pick."""
    here, there = site.stops[origin], site.stops[goal]
    starts, ends = (here.drop, there.pick) if empty else (here.pick, there.drop)
    return site.roadmap.time(starts, ends)


def dock(plant: Plant, station: str, side: str) -> int:
    """Return the segment where a vehicle stops at a station's "inbound" or "outbound" side."""
    main = plant.stations[station].carousel
    assert main
    segment: int = getattr(main, side).dock if main.dock is None else main.dock
    return segment
