"""What each resource did, and how many jobs were on the floor, in bounded memory.

The period is divided into `SLICES` equal slices. Each piece of work adds its time to the slices
that it covers, so the totals are exact for a period of any length. Only the latest bars are kept
for the Gantt chart.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from heapq import merge
from itertools import chain, islice
from typing import NamedTuple

from controller.kernel.model import Model
from models.floor.model import FloorModel
from shopfloor.history.ledger import BLOCKED, Ledger, group_of, machine_names
from shopfloor.history.traffic import CHARGE, EDGE, WAIT
from shopfloor.history.window import Span

SLICES = 200  # of the period
BARS_A_LANE, BARS = 80, 2400  # the most bars that a Gantt chart can show clearly
DETAIL_A_LANE = 25  # the bars to keep if there are too many; their job numbers then fit
DOWN, CLOSED, MAINTENANCE, DELAY = "down", "closed", "maintenance", "delay"
MOVES = ("carry", "empty")
_STANDING = BLOCKED, WAIT, CHARGE  # these are neither tasks nor work

Pieces = tuple[float, int]  # a time, and the pieces of the job that starts or ends then


class Bar(NamedTuple):
    """One piece of work of one resource."""

    resource: str
    kind: str
    job: int | None
    part: str | None
    start: float
    end: float


@dataclass(frozen=True, slots=True)
class Stops:
    """When the resources could not work."""

    down: Mapping[str, list[Span]] = field(default_factory=dict)  # by resource
    maintenance: Mapping[str, list[Span]] = field(default_factory=dict)  # this is downtime too
    closed: Mapping[str, list[Span]] = field(default_factory=dict)  # by station, pool or fleet


@dataclass(slots=True)
class Lane:
    """The totals of one machine, vehicle or other resource."""

    ledger: Ledger
    maintenance: list[Span]
    busy: list[float] = field(default_factory=lambda: [0.0] * SLICES)  # time, by slice
    stopped: list[float] = field(default_factory=lambda: [0.0] * SLICES)
    closed: list[float] = field(default_factory=lambda: [0.0] * SLICES)
    until: float = -math.inf  # the end of its latest work


def resources_of(model: Model) -> dict[str, int]:
    """Return the count of each kind of resource, including those that never work."""
    shared = model.plant.resources if isinstance(model, FloorModel) else {}
    return {**model.devices, **{name: resource.count for name, resource in shared.items()}}


class Timeline:
    """The work of all resources in a period. Time that is closed or down is not work.

    Each resource's `work` must be in the order in which it ended. It may include blocked time, and
    the delays after the steps of a station.
    """

    def __init__(
        self,
        start: float,
        end: float,
        devices: Mapping[str, int],
        stops: Stops,
        work: Iterable[Bar],
    ) -> None:
        self.start, self.end = start, end
        self.slice = (end - start) / SLICES or 1.0
        self._stops = stops
        self.lanes = {name: self._new_lane(name) for name in machine_names(devices)}
        self.rows = 0
        self.detail_start = start  # `latest` has all the work that ended after this
        self.latest: deque[list[Bar]] = deque()  # each in a list, so that it can be lengthened
        self._newest: dict[str, list[Bar]] = {}
        for bar in work:
            if bar.end > start and bar.start < end:
                self._add(bar)
        if self.detail_start > start:
            self._thin(DETAIL_A_LANE)

    def _new_lane(self, resource: str) -> Lane:
        stops = self._stops
        maintained = stops.maintenance.get(resource, [])
        down, closed = stops.down.get(resource, []), stops.closed.get(group_of(resource), [])
        lane = Lane(Ledger(self.start, self.end, [*down, *maintained], closed), maintained)
        for slices, spans in ((lane.stopped, lane.ledger.down), (lane.closed, lane.ledger.closed)):
            for span in spans:
                self._spread(slices, *span)
        return lane

    def _add(self, bar: Bar) -> None:
        if bar.kind == DELAY:  # it occupies no resource
            self._keep(bar)
            return
        self.rows += bar.kind not in _STANDING
        if is_edge := bar.kind == EDGE:
            bar = bar._replace(kind="carry" if bar.job else "empty")
        if (lane := self.lanes.get(bar.resource)) is None:
            lane = self.lanes[bar.resource] = self._new_lane(bar.resource)
        # The jobs of a batch have a row each, and the machine's time counts once.
        start, end = max(bar.start, self.start, lane.until), min(bar.end, self.end)
        if start >= end:
            return
        lane.until = end
        for first, last in lane.ledger.counted(start, end):
            lane.ledger.add(bar.kind, last - first)
            if bar.kind not in _STANDING:
                self._spread(lane.busy, first, last)
        self._keep(bar, continues=is_edge or bar.kind == CHARGE)

    def _keep(self, bar: Bar, *, continues: bool = False) -> None:
        """Keep a bar for the chart. One that `continues` is joined over a longer gap."""
        newest = self._newest.get(bar.resource)
        if (continues or bar.kind in MOVES) and newest and newest[0][:3] == bar[:3]:
            former = newest[0]
            # A trip is many short moves. They are drawn as one bar, unless the vehicle waited.
            length = max(bar.end - bar.start, continues * (former.end - former.start))
            waited = bar.start - former.end > length / 4
            if not waited and former.end > self.detail_start:
                newest[0] = former._replace(end=bar.end)
                return
        self._newest[bar.resource] = held = [bar]
        self.latest.append(held)
        self._thin(BARS_A_LANE)

    def _thin(self, bars_a_lane: int) -> None:
        while len(self.latest) > min(BARS, bars_a_lane * len(self.lanes)):
            self.detail_start = max(self.detail_start, self.latest.popleft()[0].end)

    def _spread(self, slices: list[float], start: float, end: float) -> None:
        at = min(int((start - self.start) / self.slice), SLICES - 1)
        while at < SLICES - 1 and (edge := self.start + (at + 1) * self.slice) < end:
            slices[at] += edge - start
            start, at = edge, at + 1
        slices[at] += end - start


@dataclass(frozen=True, slots=True)
class Level:
    """The number of pieces on the floor from `start` to `end`."""

    start: float
    end: float
    mean: float
    low: int
    high: int


def levels(
    begun: Iterable[Pieces], ended: Iterable[Pieces], start: float, end: float
) -> list[Level]:
    """Return the WIP over time, from the sorted starts and the sorted ends of the jobs.

    There is one level for each change, or one for each slice if there are too many changes.
    """
    changes = merge(begun, ((time, -pieces) for time, pieces in ended))
    steps = _steps(changes, start, end)
    first = list(islice(steps, 2 * SLICES + 1))
    if len(first) <= 2 * SLICES:
        return [Level(begin, stop, count, count, count) for begin, stop, count in first]
    edges = [start + (end - start) * at / SLICES for at in range(SLICES)] + [end]
    lasted: dict[int, float] = {}  # in this slice, by count
    found: list[Level] = []
    for begin, stop, count in chain(first, steps):
        while begin < stop:
            edge = edges[len(found) + 1]
            lasted[count] = lasted.get(count, 0.0) + min(stop, edge) - begin
            if edge <= stop:
                found.append(_level(edges[len(found)], edge, lasted))
                lasted = {}
            begin = min(stop, edge)
    return found


def _level(start: float, end: float, lasted: Mapping[int, float]) -> Level:
    mean = sum(count * time for count, time in lasted.items()) / (sum(lasted.values()) or 1)
    return Level(start, end, mean, min(lasted), max(lasted))


def _steps(
    changes: Iterable[tuple[float, int]], start: float, end: float
) -> Iterator[tuple[float, float, int]]:
    count, since = 0, start
    for time, change in changes:
        if time >= end:
            break
        if time > since:
            yield since, time, count
            since = time
        count += change
    yield since, end, count
