"""The vehicles on a track, as part of the net.

Each vehicle is one token. Its place says which segment the vehicle is on, and what it is doing: it
is idle, it makes way, or it drives to a dock, empty or loaded.
"""

from models.analysis.petri.net import Net
from models.plant.transport.track import Track, TrackMap, start_segments

_SUBJECT = "a vehicle"


class Traffic:
    """Adds the places and transitions of the vehicles that the routes ask for."""

    def __init__(self, net: Net, track: Track, vehicles: int) -> None:
        self.net, self.map = net, TrackMap(track)
        self.segments = {
            segment: net.pool(f"free segment {segment}", 1, f"segment {segment}, free or taken")
            for segment in self.map.times
        }
        net.segments = {pool: segment for segment, pool in self.segments.items()}
        self.vehicles: list[int] = []
        self.idle = self._place_per_segment("idle vehicle", start_segments(track, vehicles))
        self.aside = self._place_per_segment("vehicle that must make way")
        self.trips: dict[tuple[int, bool], dict[int, int]] = {}
        self.calls: dict[int, int] = {}
        for here, there in self.map.edges:
            self._drive(self.aside[here], there, self.idle[there], f"makes way from {here}")

    def _place_per_segment(self, name: str, starts: list[int] | None = None) -> dict[int, int]:
        places = {
            segment: self.net.place(
                f"{name} on segment {segment}", int(segment in (starts or ())), [pool]
            )
            for segment, pool in self.segments.items()
        }
        self.vehicles += places.values()
        return places

    def _drive(self, source: int, segment: int, target: int, verb: str) -> None:
        self.net.move(_SUBJECT, f"{verb} to segment {segment}", source, target)
        verb = f"asks the idle vehicle on segment {segment} to make way"
        idle, aside = self.idle[segment], self.aside[segment]
        self.net.move(_SUBJECT, verb, source, source, {idle: 1}, {aside: 1})

    def places_towards(self, dock: int, *, loaded: bool) -> dict[int, int]:
        """Return the place on each segment for vehicles that take the quickest route to a dock."""
        if (dock, loaded) not in self.trips:
            name = f"{'loaded' if loaded else 'empty'} vehicle for dock {dock}"
            places = self.trips[dock, loaded] = self._place_per_segment(name)
            for here in places.keys() - {dock}:
                there = self.map.route(here, dock)[0]
                self._drive(
                    places[here], there, places[there], f"for dock {dock} drives from {here}"
                )
        return self.trips[dock, loaded]

    def call(self, dock: int) -> int:
        """Return the place for calls to a dock. Any idle vehicle may answer a call."""
        if dock not in self.calls:
            call = self.calls[dock] = self.net.place(f"call to dock {dock}")
            for here, sent in self.places_towards(dock, loaded=False).items():
                verb = f"on segment {here} is sent to dock {dock}"
                self.net.move(_SUBJECT, verb, self.idle[here], sent, {call: 1})
        return self.calls[dock]

    def finish(self) -> None:
        """Declare the invariant that the number of vehicles is constant."""
        self.net.add_invariant("the vehicles", dict.fromkeys(self.vehicles, 1))
