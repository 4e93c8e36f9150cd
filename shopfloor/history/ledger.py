"""How one machine, vehicle or worker spent a period. Reports and the console add up time here.

Each moment has one state. Closed time goes before downtime, and downtime goes before anything else.
So work in overtime is not counted, and no share can be above 1.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping

from models.plant.calendars import open_hours
from models.plant.load import STATES
from models.plant.schema import Plant
from shopfloor.history.window import Span

BLOCKED = "blocked"
# The state for each kind of activity. Any other kind is work.
_STATE_OF = dict.fromkeys(("setup", "empty", "turn"), "setup")
_STATE_OF |= {BLOCKED: BLOCKED, "wait": BLOCKED, "charge": "starved"}


class Ledger:
    """The time that one resource spent in each state, from `start` to `end`."""

    def __init__(
        self, start: float, end: float, down: Iterable[Span] = (), closed: Iterable[Span] = ()
    ) -> None:
        self.start, self.end = start, end
        self.closed = merged(closed, start, end)
        self.down = [
            piece for span in merged(down, start, end) for piece in outside(self.closed, *span)
        ]
        self._uncounted = merged([*self.closed, *self.down], start, end)
        self._times = dict.fromkeys(STATES, 0.0)

    def edges(self) -> Iterator[float]:
        """Yield each time at which the resource stops or starts to count."""
        return (time for span in self._uncounted for time in span)

    def counted(self, start: float, end: float) -> list[Span]:
        """Return the parts of a span that are in the period, and neither closed nor down."""
        return list(outside(self._uncounted, max(start, self.start), min(end, self.end)))

    def counted_time(self, start: float, end: float) -> float:
        """Return the total length of the counted parts of a span."""
        return length(self.counted(start, end))

    def share(self, start: float, end: float) -> float:
        """Return the share of a span that is counted. A span without length is all or nothing."""
        if start < end:
            return self.counted_time(start, end) / (end - start)
        inside = any(first < end <= last for first, last in self._uncounted)
        return float(self.start < end <= self.end and not inside)

    def add(self, kind: str, time: float) -> None:
        """Add counted time for a kind of activity, such as "process" or "setup"."""
        self._times[_STATE_OF.get(kind, "working")] += time

    def split(self) -> dict[str, float]:
        """Return the time in each state. The resource was starved when it did nothing else."""
        times = self._times | {"down": length(self.down), "closed": length(self.closed)}
        rest = self.end - self.start - sum(times.values())
        return times | {"starved": max(0.0, times["starved"] + rest)}


def closed_spans(
    plant: Plant, origin: float | None, start: float, end: float
) -> dict[str, list[Span]]:
    """Return the closed times of each station, pool and fleet that has a calendar."""
    calendars = {name: station.calendar for name, station in plant.stations.items()}
    calendars |= {name: resource.calendar for name, resource in plant.resources.items()}
    if plant.transport:
        calendars["vehicle"] = plant.transport.calendar
    closed = {
        name: list(
            outside(list(open_hours(plant, [name], origin).intervals(start, end)), start, end)
        )
        for name in set(calendars.values())
        if name is not None
    }
    return {owner: closed[name] for owner, name in calendars.items() if name is not None}


def machine_names(counts: Mapping[str, int]) -> list[str]:
    """Return the name of each single resource, such as "mill.1" and "mill.2"."""
    return [f"{name}.{number}" for name, count in counts.items() for number in range(1, count + 1)]


def group_of(resource: str) -> str:
    """Return the station, pool or fleet of a single resource, such as "mill" for "mill.2"."""
    return resource.rpartition(".")[0]


def length(spans: Iterable[Span]) -> float:
    """Return the total length of spans that do not overlap."""
    return sum(end - start for start, end in spans)


def merged(spans: Iterable[Span], first: float, last: float) -> list[Span]:
    """Return the parts of the spans from `first` to `last`, in order and with no overlaps."""
    found: list[Span] = []
    for start, end in sorted(spans):
        start, end = max(start, first), min(end, last)
        if found and start <= found[-1][1]:
            found[-1] = found[-1][0], max(end, found[-1][1])
        elif start < end:
            found.append((start, end))
    return found


def outside(spans: list[Span], start: float, end: float) -> Iterator[Span]:
    """Yield the parts from `start` to `end` that none of the merged spans covers."""
    at = bisect_right(spans, start, key=lambda span: span[1])
    while at < len(spans) and spans[at][0] < end:
        if start < spans[at][0]:
            yield start, spans[at][0]
        start, at = spans[at][1], at + 1
    if start < end:
        yield start, end
