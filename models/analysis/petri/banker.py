"""The banker's rule of `models.floor.places`, as limits on sums of tokens.

The rule refuses a state in which some stations are all full, and every job in them still needs
another of them. So for each set of stations that could wait for each other, such jobs must number
fewer than its places. In a net that is one more place, whose tokens those jobs hold.
"""

from collections.abc import Iterable, Iterator, Mapping

from models.analysis.petri.net import TooLarge
from models.state.catalog import Step

Circle = frozenset[str]
_MOST_SETS = 50_000


def is_caught(stop: Step, circle: Circle) -> bool:
    """Whether a job with a place for this stop is in the circle, and needs another there."""
    others = circle - {stop.station}
    return stop.needs_place and stop.station in circle and not others.isdisjoint(stop.ahead)


def circles(stops: Iterable[Step], places: Mapping[str, int], jobs: int) -> list[Circle]:
    """The sets of stations that so many jobs could fill while they wait for each other."""
    after: dict[str, set[str]] = {name: set() for name in places}
    before: dict[str, set[str]] = {name: set() for name in places}
    for stop in stops:
        for name in set(stop.ahead) - {stop.station} if stop.needs_place else ():
            after[stop.station].add(name)
            before[name].add(stop.station)

    def around(start: str, among: Circle) -> Circle:
        return _reached(start, among, after) & _reached(start, among, before)

    # A set that is not strongly connected has a part that is, and whose limit is the stricter.
    found: list[Circle] = []
    for group in dict.fromkeys(around(name, frozenset(places)) for name in places):
        for count, names in enumerate(_within(sorted(group), places, jobs)):
            if count > _MOST_SETS:
                raise TooLarge
            if len(names) > 1 and around(min(names), names) == names:
                found.append(names)
    return found


def _within(names: list[str], places: Mapping[str, int], jobs: int) -> Iterator[Circle]:
    """Each set of these stations that has no more places than there are jobs."""
    for first, name in enumerate(names):
        if places[name] <= jobs:
            yield frozenset({name})
            for rest in _within(names[first + 1 :], places, jobs - places[name]):
                yield rest | {name}


def _reached(start: str, among: Circle, links: Mapping[str, set[str]]) -> Circle:
    seen, edge = {start}, [start]
    while edge:
        new = (links[edge.pop()] & among) - seen
        seen |= new
        edge += new
    return frozenset(seen)
