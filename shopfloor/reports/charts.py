"""The charts, as SVG. Patterns tell the parts apart, and only lost time has a colour."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from models.files.names import printable
from shopfloor.history.ledger import BLOCKED, group_of
from shopfloor.history.traffic import CHARGE, WAIT
from shopfloor.reports.axes import TimeAxis, round_step
from shopfloor.reports.markup import Html, joined, tag
from shopfloor.reports.timeline import CLOSED, DELAY, DOWN, MAINTENANCE, Bar, Level, Timeline

WIDTH, LEFT, RIGHT = 1000, 150, 975
LANE, AXIS = 20, 24  # heights
DIGIT_WIDTH = 6.2
NAME_LENGTH = 21
SHADES = 5
STOP_BARS = 200  # of one kind in a lane
# A background, and what is drawn on it in a tile of 6 by 6.
_PATTERNS = {
    "p2": ("#fff", "M-1 1l2-2M0 6l6-6M5 7l2-2"),
    "p4": ("#fff", "M2 3h2"),
    "p5": ("#b8b8b8", "M0 3h6"),
    "p6": ("#b8b8b8", "M-1 5l2 2M0 0l6 6M5-1l2 2"),
    "p7": ("#fff", "M0 3h6M3 0v6"),
    "other": ("#e8e8e8", "M3 0v6"),
    DOWN: ("#f08a24", "M0 0l6 6M0 6l6-6"),
    MAINTENANCE: ("#f8d3a8", "M0 0l6 6M0 6l6-6"),
}
_PARTS = 8  # the parts that get their own fill, p0 to p7; report.css defines the plain fills
_HEIGHTS = {
    "empty": 3,
    "setup": 8,
    "turn": 3,
    "transfer": 8,
    BLOCKED: 8,
    DELAY: 8,
    WAIT: 8,
    CHARGE: 8,
}  # the others have 14
_NOT_WORK = {  # these have a fill of their own, and all other bars have that of their part
    "empty": "empty move or turn",
    **{kind: kind for kind in ("setup", "transfer", BLOCKED, DELAY, DOWN, MAINTENANCE, CLOSED)},
    WAIT: "wait in traffic",
    CHARGE: "charging",
}


def patterns() -> Html:
    """Return the definitions of the fill patterns, which a page must contain once."""
    tiles = (
        tag(
            "pattern",
            tag("rect", width=6, height=6, fill=fill),
            tag("path", d=path, stroke="#555"),
            id=name,
            width=6,
            height=6,
            patternUnits="userSpaceOnUse",
        )
        for name, (fill, path) in _PATTERNS.items()
    )
    return tag("svg", tag("defs", *tiles), class_="defs", aria_hidden="true")


def legend(entries: Iterable[tuple[str, str]]) -> Html:
    """Return a legend. Each entry is a CSS class and its meaning."""

    def entry(kind: str, text: str) -> Html:
        height = _HEIGHTS.get(kind, 14)
        swatch = tag("rect", x=1, y=8 - height / 2, width=26, height=height, class_=f"bar {kind}")
        return tag("li", tag("svg", swatch, width=28, height=16, aria_hidden="true"), text)

    return tag("ul", *(entry(kind, text) for kind, text in entries), class_="legend")


class _PlotArea:
    def __init__(self, axis: TimeAxis, start: float, end: float, height: float) -> None:
        self._axis, self._start, self._end, self._height = axis, start, end, height

    def x(self, time: float) -> float:
        """Return the horizontal position of a time."""
        share = (time - self._start) / (self._end - self._start)
        return LEFT + (RIGHT - LEFT) * min(1.0, max(0.0, share))

    def box(self, lane: int, start: float, end: float, height: float) -> dict[str, float]:
        """Return the position and size of a bar in a lane."""
        left = self.x(start)
        top = (lane + 0.5) * LANE - height / 2
        return {"x": left, "y": top, "width": max(0.3, self.x(end) - left), "height": height}

    def svg(self, label: str, marks: Iterable[Html], lanes: Sequence[str] = ()) -> Html:
        """Return the chart, with its grid and labels behind the marks."""
        bottom, drawn = self._height, []
        for time, text in self._axis.ticks(self._start, self._end):
            drawn.append(tag("path", d=f"M{self.x(time):.1f} 0V{bottom + 4}", class_="grid"))
            drawn.append(tag("text", text, x=self.x(time), y=bottom + 17, class_="middle"))
        for number, name in enumerate(lanes):
            short = name if len(name) <= NAME_LENGTH else f"{name[:12]}…{name[-8:]}"
            drawn.append(tag("path", d=f"M{LEFT} {(number + 1) * LANE}H{RIGHT}", class_="grid"))
            drawn.append(_axis_label(short, (number + 0.5) * LANE))
        unit = "local time" if self._axis.dates else f"time ({self._axis.unit})"
        drawn.append(tag("text", unit, x=LEFT - 40, y=bottom + 17, class_="end"))
        size = f"0 0 {WIDTH} {bottom + AXIS}"
        chart = tag("svg", *drawn, *marks, viewBox=size, role="img", aria_label=label)
        return tag("div", chart, class_="wide chart")


def _axis_label(text: str, y: float) -> Html:
    return tag("text", text, x=LEFT - 8, y=y + 4, class_="end")


def gantt(timeline: Timeline, lanes: list[str], axis: TimeAxis) -> Html:
    """Return a Gantt chart of the timeline's latest bars, with one lane for each resource."""
    start, end = timeline.detail_start, timeline.end
    bars = [bar for (bar,) in timeline.latest if bar.end > start]
    rows = _with_delays(lanes, {bar.resource for bar in bars if bar.kind == DELAY})
    area = _PlotArea(axis, start, end, LANE * len(rows))
    place = {name: number for number, name in enumerate(rows)}
    bars = [bar for bar in bars if bar.resource in place]
    bars += [bar for name in lanes for bar in _stops(timeline, name)]
    full = [bar for bar in bars if bar.kind not in (*_NOT_WORK, "turn")]
    names = [bar.part for bar in full if bar.part] or [bar.kind for bar in full]
    common = Counter(names).most_common(_PARTS)
    fills = {name: f"p{number}" for number, name in enumerate(sorted(dict(common)))}

    def fill(bar: Bar) -> str:
        kind = "empty" if bar.kind == "turn" else bar.kind
        return kind if kind in _NOT_WORK else fills.get(bar.part or bar.kind, "other")

    marks = (_bar(area, place[bar.resource], bar, fill(bar), axis) for bar in bars)
    used = set(map(fill, bars))
    others = {"other": "other", **_NOT_WORK}
    keys = [(kind, printable(name)) for name, kind in fills.items()]
    keys += [(kind, text) for kind, text in others.items() if kind in used]
    return tag("figure", area.svg("Gantt chart", marks, list(rows.values())), legend(keys))


def _with_delays(lanes: list[str], stations: set[str]) -> dict[str, str]:
    """Return each lane with its label. A station's delays have a lane below its machines."""
    rows: dict[str, str] = {}
    for group, members in groupby(lanes, group_of):
        rows |= {name: name for name in members}
        rows |= {group: f"after {group}"} if group in stations else {}
    return rows


def _stops(timeline: Timeline, resource: str) -> Iterator[Bar]:
    """Yield the bars for the times at which a resource could not work."""
    lane = timeline.lanes[resource]
    kinds = {CLOSED: lane.ledger.closed, DOWN: lane.ledger.down, MAINTENANCE: lane.maintenance}
    for kind, spans in kinds.items():
        shown = [
            span for span in spans if span[1] > timeline.detail_start and span[0] < timeline.end
        ]
        yield from (Bar(resource, kind, None, None, *span) for span in shown[-STOP_BARS:])


def _bar(area: _PlotArea, lane: int, bar: Bar, fill: str, axis: TimeAxis) -> Html:
    box = area.box(
        lane, bar.start, bar.end, LANE if bar.kind == CLOSED else _HEIGHTS.get(bar.kind, 14)
    )
    facts = printable(bar.kind), bar.job and f"job {bar.job}", bar.part and printable(bar.part, 30)
    when = f"{axis.moment(bar.start)} to {axis.moment(bar.end)}"
    title = tag("title", f"{', '.join(map(str, filter(None, facts)))}: {when}")
    drawn = tag("rect", title, class_=f"bar {fill}", **box)
    if not bar.job or bar.kind in _HEIGHTS or box["width"] < DIGIT_WIDTH * len(str(bar.job)) + 6:
        return drawn
    middle = {"x": box["x"] + box["width"] / 2, "y": box["y"] + 10.5}
    width = DIGIT_WIDTH * len(str(bar.job)) + 3
    under = {"x": middle["x"] - width / 2, "y": box["y"] + 1.5, "width": width, "height": 11}
    plate = tag("rect", class_="plate", **under) if fill in _PATTERNS else None
    return joined([drawn, plate, tag("text", bar.job, class_=f"job on-{fill}", **middle)])


def overview(timeline: Timeline, lanes: list[str], axis: TimeAxis) -> Html:
    """Return a chart of the whole period, in which a darker slice means a busier resource."""
    area = _PlotArea(axis, timeline.start, timeline.end, LANE * len(lanes))

    def shapes(classes: Iterable[str], lane: int, height: float) -> Iterator[tuple[str, str]]:
        at = 0
        for kind, run in groupby(classes):
            first, at = at, at + len(list(run))
            times = (timeline.start + edge * timeline.slice for edge in (first, at))
            box = area.box(lane, next(times), next(times), height)
            yield kind, "M{x:.1f} {y:g}h{width:.1f}v{height}h-{width:.1f}z".format(**box)

    paths: dict[str, list[str]] = {f"s{shade}": [] for shade in range(1, SHADES + 1)}
    paths |= {DOWN: [], CLOSED: []}
    for number, lane in enumerate(timeline.lanes[name] for name in lanes):
        slices = zip(lane.busy, lane.stopped, lane.closed, strict=True)
        for kind, shape in shapes((_shade(timeline.slice, *each) for each in slices), number, 14):
            paths.get(kind, []).append(shape)
    marks = [tag("path", d="".join(path), class_=kind) for kind, path in paths.items() if path]
    keys = [(f"s{shade}", f"{shade / SHADES:.0%}") for shade in range(SHADES + 1)]
    keys += [(DOWN, "mostly down")] if paths[DOWN] else []
    keys += [(CLOSED, "closed")] if paths[CLOSED] else []
    return tag("figure", area.svg("Busy share over time", marks, lanes), legend(keys))


def _shade(width: float, busy: float, down: float, closed: float) -> str:
    """Return the fill of one slice of the overview. Only the slice's open time counts."""
    if (open_time := width - closed) < width * 1e-6:
        return CLOSED
    return DOWN if down > open_time / 2 else f"s{min(SHADES, round(SHADES * busy / open_time))}"


def wip_chart(levels: list[Level], axis: TimeAxis) -> Html:
    """Return a chart of the number of pieces on the floor over time."""
    height, top = 170, 10
    area = _PlotArea(axis, levels[0].start, levels[-1].end, height)
    highest = max(level.high for level in levels)
    step = round(round_step(max(1, highest / 5)))
    counts = range(0, max(1, highest) + step, step)

    def y(count: float) -> float:
        return height - (height - top) * count / counts[-1]

    def points(value: str) -> list[str]:
        corners = ((t, getattr(level, value)) for level in levels for t in (level.start, level.end))
        return [f"{area.x(time):.1f},{y(count):.1f}" for time, count in corners]

    marks = [tag("polygon", points=" ".join(points("high") + points("low")[::-1]), class_="range")]
    for count in counts:
        marks.append(tag("path", d=f"M{LEFT} {y(count):.1f}H{RIGHT}", class_="grid"))
        marks.append(_axis_label(f"{count:,}", y(count)))
    marks.append(tag("text", "pieces", x=LEFT - 70, y=height / 2 + 9, class_="end"))
    marks.append(tag("polyline", points=" ".join(points("mean")), class_="line"))
    return tag("figure", area.svg("WIP over time", marks))


def share_bar(shares: Iterable[tuple[str, float]]) -> Html:
    """Return one bar that is divided into shares. Each share is a CSS class and a fraction."""
    width, left = 260, 1.0
    marks = [tag("rect", x=1, y=1, width=width, height=14, class_="bar s0")]
    for kind, share in shares:
        if share > 0:
            size = {"x": left, "y": 1, "width": width * share, "height": 14}
            marks.append(tag("rect", class_=f"bar {kind}", **size))
            left += width * share
    return tag("svg", *marks, width=width + 2, height=16, aria_hidden="true")
