"""The section that shows where the vehicles of a layout waited, as maps and as a table."""

import math
from collections.abc import Iterator

from models.files.names import printable
from models.plant.schema import Plant
from shopfloor.common.layout_maps import MapPlan, Point, map_plans
from shopfloor.common.text import counted
from shopfloor.common.units import duration, duration_unit
from shopfloor.history.traffic import NodeWaits, Waits
from shopfloor.reports.axes import round_step
from shopfloor.reports.charts import DIGIT_WIDTH, WIDTH, legend
from shopfloor.reports.markup import Html, joined, note, percent, section, table, tag

LISTED_NODES = 20
MAPS = 8
TALLEST, MARGIN = 560, 40
LARGEST_RADIUS = 22
NAME_LENGTH = 24
LINE = 13  # the height of a text

Box = tuple[float, float, float, float]  # left, top, right and bottom


def traffic_section(plant: Plant, waits: Waits) -> Html | None:
    """Return the section, or None if the plant has no layout."""
    if not (plant.transport and (every_plan := map_plans(plant))):
        return None
    title, ranked = "Where vehicles waited", waits.ranked()
    if not ranked:
        return section(title, tag("p", "No vehicle waited in this period."))
    total = sum(each.total for _, each in ranked)
    share = total / (plant.transport.vehicles * (waits.end - waits.start))
    verdict = (
        f"Vehicles waited for {duration(total, plant.time_unit)} in all, which is {percent(share)}"
        " of their time. They waited longest at "
    )
    plans = [plan for plan in every_plan if not waits.by_node.keys().isdisjoint(plan.nodes)]
    plans.sort(key=lambda plan: -sum(each.total for node, each in ranked if node in plan.nodes))
    several = len(every_plan) > 1
    maps = (
        joined([tag("h3", f"Map {plan.name}") if several else None, _Map(plan).figure(ranked)])
        for plan in plans[:MAPS]
    )
    rest = len(ranked) - LISTED_NODES
    return section(
        title,
        tag("p", verdict, tag("strong", ranked[0][0]), ".", class_="verdict"),
        *maps,
        note(f"These are the {MAPS} maps with the longest waits.") if len(plans) > MAPS else None,
        legend([("blocked", "wait"), ("p0", "station")]) if plans else None,
        note(
            "A wait counts at the node where the vehicle stood. The area of a circle shows the"
            " total time, and its number is that of the table. An idle vehicle does not wait."
        ),
        _table(ranked[:LISTED_NODES], total, plant.time_unit),
        note(f"Vehicles also waited at {counted(rest, 'other node')}.") if rest > 0 else None,
    )


def _table(ranked: list[tuple[str, NodeWaits]], total: float, time_unit: str) -> Html:
    sums = duration_unit([each.total for _, each in ranked], time_unit)
    singles = duration_unit([each.longest for _, each in ranked], time_unit)
    rows = (
        (
            f"{rank}. {node}",
            f"{each.count:,}",
            sums.figure(each.total),
            percent(each.total / total),
            singles.figure(each.longest),
        )
        for rank, (node, each) in enumerate(ranked, 1)
    )
    headings = "Node", "Waits", sums.heading("Total"), "Share", singles.heading("Longest")
    return table(headings, rows)


class _Map:
    """Draws one map to scale, with y up."""

    def __init__(self, plan: MapPlan) -> None:
        self._plan = plan
        left, bottom, right, top = plan.bounds()
        least = plan.spacing()  # a map may have no width or no height
        self._scale = min(
            (WIDTH - 2 * MARGIN) / max(right - left, least),
            (TALLEST - 2 * MARGIN) / max(top - bottom, least),
        )
        self._height = round((top - bottom) * self._scale) + 2 * MARGIN + LINE
        self._points = {
            name: (
                WIDTH / 2 + (x - (left + right) / 2) * self._scale,
                MARGIN + (top - y) * self._scale,
            )
            for name, (x, y) in plan.nodes.items()
        }
        self._taken: list[Box] = []

    def figure(self, ranked: list[tuple[str, NodeWaits]]) -> Html:
        """Return the map with a circle at each of its nodes where vehicles waited."""
        circles = list(self._circles(ranked))
        marks = self._edges(), self._stations(), *circles, *self._names(), self._scale_bar()
        label = f"Waits on the map {self._plan.name}"
        svg = tag(
            "svg", *marks, viewBox=f"0 0 {WIDTH} {self._height}", role="img", aria_label=label
        )
        return tag("figure", tag("div", svg, class_="wide chart"))

    def _edges(self) -> Html:
        strokes = (
            "M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*self._points[start], *self._points[end])
            for start, end, _ in self._plan.lines
        )
        return tag("path", d="".join(strokes), class_="aisle")

    def _stations(self) -> Html:
        points = (self._points[node] for nodes in self._plan.stations.values() for node in nodes)
        squares = (f"M{x - 4:.1f} {y - 4:.1f}h8v8h-8z" for x, y in points)
        return tag("path", d="".join(squares), class_="p0")

    def _circles(self, ranked: list[tuple[str, NodeWaits]]) -> Iterator[Html]:
        """Yield the circles, and then the ranks of the listed nodes, so that none is covered."""
        ranks = []
        for rank, (node, waits) in enumerate(ranked, 1):
            if node in self._points:  # else it is on another map, or was removed from the layout
                x, y = self._points[node]
                radius = max(1.5, LARGEST_RADIUS * math.sqrt(waits.total / ranked[0][1].total))
                yield tag("circle", tag("title", node), cx=x, cy=y, r=radius, class_="waited")
                if rank <= LISTED_NODES:
                    ranks.append(self._label(str(rank), (x, y), (0, -LINE, LINE), "rank"))
        yield from filter(None, ranks)

    def _names(self) -> Iterator[Html | None]:
        for station, (node, *_) in self._plan.stations.items():
            name = printable(station, NAME_LENGTH)
            yield self._label(name, self._points[node], (-LINE, LINE, -2 * LINE, 2 * LINE), "place")

    def _label(self, text: str, point: Point, offsets: tuple[int, ...], kind: str) -> Html | None:
        """Return a text at the first free height near a point, or None if there is no room."""
        half = DIGIT_WIDTH * len(text) / 2 + 2
        x = min(max(point[0], half), WIDTH - half)
        for y in (point[1] + offset for offset in offsets):
            box = x - half, y - LINE / 2 + 1, x + half, y + LINE / 2 - 1
            if not any(_overlap(box, other) for other in self._taken):
                self._taken.append(box)
                return tag("text", text, x=x, y=y + 4, class_=f"middle {kind}")
        return None

    def _scale_bar(self) -> Html:
        metres = round_step(WIDTH / 16 / self._scale)
        length, y = metres * self._scale, self._height - 4
        bar = tag("path", d=f"M2 {y - 6}v6h{length:.1f}v-6", class_="line")
        return joined([bar, tag("text", f"{metres:,g} m", x=length + 8, y=y)])


def _overlap(one: Box, other: Box) -> bool:
    return one[0] < other[2] and other[0] < one[2] and one[1] < other[3] and other[1] < one[3]
