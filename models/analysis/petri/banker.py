"""The floor's admission rule (a banker's algorithm), expressed as monitor places of a Petri net.

The rule refuses a state in which some stations are all full, and every job in them still needs
another of those stations. A wait set is a set of stations that could wait for each other in this
way. For each wait set, such jobs must be fewer than the set's total capacity. In the net, that
limit is one monitor place, and each such job holds one of its tokens.
"""

from collections.abc import Iterable, Iterator, Mapping

from models.analysis.petri.net import TooLarge
from models.state.catalog import Step

WaitSet = frozenset[str]
_MAX_SETS = 50_000


def counts_against(stop: Step, wait_set: WaitSet) -> bool:
    """Return whether a job admitted to `stop` is in the set and needs another station of it."""
    others = wait_set - {stop.station}
    return stop.needs_place and stop.station in wait_set and not others.isdisjoint(stop.ahead)


def wait_sets(stops: Iterable[Step], places: Mapping[str, int], jobs: int) -> list[WaitSet]:
    """Return the sets of stations that `jobs` jobs could fill while they wait for each other."""
    after: dict[str, set[str]] = {name: set() for name in places}
    before: dict[str, set[str]] = {name: set() for name in places}
    for stop in stops:
        for name in set(stop.ahead) - {stop.station} if stop.needs_place else ():
            after[stop.station].add(name)
            before[name].add(stop.station)

    def strong_component(start: str, among: WaitSet) -> WaitSet:
        return _reachable(start, among, after) & _reachable(start, among, before)

    # Only strongly connected sets matter: any other set has such a subset, with a stricter limit.
    found: list[WaitSet] = []
    for group in dict.fromkeys(strong_component(name, frozenset(places)) for name in places):
        for count, names in enumerate(_subsets(sorted(group), places, jobs)):
            if count > _MAX_SETS:
                raise TooLarge
            if len(names) > 1 and strong_component(min(names), names) == names:
                found.append(names)
    return found


def _subsets(names: list[str], places: Mapping[str, int], jobs: int) -> Iterator[WaitSet]:
    """Yield each set of these stations whose total capacity is at most `jobs`."""
    for first, name in enumerate(names):
        if places[name] <= jobs:
            yield frozenset({name})
            for rest in _subsets(names[first + 1 :], places, jobs - places[name]):
                yield rest | {name}


def _reachable(start: str, among: WaitSet, links: Mapping[str, set[str]]) -> WaitSet:
    seen, frontier = {start}, [start]
    while frontier:
        new = (links[frontier.pop()] & among) - seen
        seen |= new
        frontier += new
    return frozenset(seen)
