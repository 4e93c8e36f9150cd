"""Vehicles on a track, in the net: one token for each, on a place for its segment and errand."""

from models.analysis.petri.net import Net
from models.plant.transport.track import Track, TrackMap, start_segments

_SUBJECT = "a vehicle"


class Traffic:
    def __init__(self, net: Net, track: Track, vehicles: int) -> None:
        self.net, self.map = net, TrackMap(track)
        self.segments = {
            it: net.pool(f"free segment {it}", 1, f"segment {it}, free or taken")
            for it in self.map.times
        }
        self.vehicles: list[int] = []
        self.idle = self._everywhere("idle vehicle", start_segments(track, vehicles))
        self.aside = self._everywhere("vehicle that must make way")
        self.errands: dict[tuple[int, bool], dict[int, int]] = {}
        self.calls: dict[int, int] = {}
        for here, there in self.map.edges:
            self._drive(self.aside[here], there, self.idle[there], f"makes way from {here}")

    def _everywhere(self, name: str, starts: list[int] | None = None) -> dict[int, int]:
        places = {
            it: self.net.place(f"{name} on segment {it}", int(it in (starts or ())), [pool])
            for it, pool in self.segments.items()
        }
        self.vehicles += places.values()
        return places

    def _drive(self, source: int, segment: int, target: int, verb: str) -> None:
        self.net.move(_SUBJECT, f"{verb} to segment {segment}", source, target)
        verb = f"asks the idle one on segment {segment} to make way"
        idle, aside = self.idle[segment], self.aside[segment]
        self.net.move(_SUBJECT, verb, source, source, {idle: 1}, {aside: 1})

    def heading(self, dock: int, *, loaded: bool) -> dict[int, int]:
        """By segment, the places of vehicles on the quickest way to a dock."""
        if (dock, loaded) not in self.errands:
            name = f"{'loaded' if loaded else 'empty'} vehicle for dock {dock}"
            places = self.errands[dock, loaded] = self._everywhere(name)
            for here in places.keys() - {dock}:
                there = self.map.route(here, dock)[0]
                self._drive(
                    places[here], there, places[there], f"for dock {dock} drives from {here}"
                )
        return self.errands[dock, loaded]

    def call(self, dock: int) -> int:
        """The place for calls to a dock. Any idle vehicle may answer."""
        if dock not in self.calls:
            call = self.calls[dock] = self.net.place(f"call to dock {dock}")
            for here, sent in self.heading(dock, loaded=False).items():
                verb = f"on segment {here} is sent to dock {dock}"
                self.net.move(_SUBJECT, verb, self.idle[here], sent, {call: 1})
        return self.calls[dock]

    def finish(self) -> None:
        self.net.claim("the vehicles", dict.fromkeys(self.vehicles, 1))
