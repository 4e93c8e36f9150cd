"""The HTML page, and the sections that the reports of a simulation and of a journal share."""

from collections.abc import Iterable, Sequence
from importlib.metadata import version
from importlib.resources import files

from shopfloor.common.units import Unit
from shopfloor.reports import charts, loads
from shopfloor.reports.axes import TimeAxis
from shopfloor.reports.markup import Html, joined, note, section, table, tag
from shopfloor.reports.timeline import SLICES, Level, Timeline

LANES = 40
ROWS = 100  # of a table
_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy"'
    " content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">"
    '<link rel="icon" href="data:,">'
)

PERCENT, PIECES = Unit("%", 100), Unit("pieces")
Tile = tuple[str, str, str]  # a measure's name, value and unit


def page(name: str, mode: str, period: str, tiles: Iterable[Tile], *sections: Html | None) -> str:
    """Return a complete page that loads nothing from outside."""
    style = Html(files(__package__).joinpath("report.css").read_text("utf-8"))
    head = tag("head", _HEAD, tag("title", f"{name}: {mode}"), tag("style", style))
    header = tag("header", tag("h1", name), tag("p", mode, class_="mode"), tag("p", period))
    measures = (
        tag("div", tag("dt", label), tag("dd", value, " ", tag("small", unit)))
        for label, value, unit in tiles
    )
    main = tag("main", tag("dl", *measures), *sections)
    footer = tag("footer", f"Made by Shopfloor {version('shopfloor')}")
    body = tag("body", charts.patterns(), header, main, footer)
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def measure_tile(label: str, unit: Unit, value: float | None, ci95: float | None = None) -> Tile:
    """Return the tile of a value that is given in the model's unit."""
    return label, unit.figure(value, ci95), "" if value is None else unit.name


def floor_sections(
    timeline: Timeline, levels: list[Level] | None, axis: TimeAxis, measured: loads.Measured | None
) -> Html:
    """Return the sections on the bottleneck, the Gantt chart, WIP and the use of time."""
    ranked = loads.loads(timeline, measured)
    if not any(group.split["working"] or group.split["setup"] for group in ranked):
        idle = section("Gantt chart", tag("p", "No resource did any work in this period."))
        stopped = any(group.split["down"] or group.split["closed"] for group in ranked)
        return joined([idle, _wip(levels, axis), loads.time_section(ranked) if stopped else None])
    return joined([
        loads.bottleneck_section(ranked),
        _gantt(timeline, axis),
        _wip(levels, axis),
        loads.time_section(ranked),
    ])  # fmt: skip


def _gantt(timeline: Timeline, axis: TimeAxis) -> Html:
    lanes = timeline.lanes
    busiest = set(sorted(lanes, key=lambda name: -sum(lanes[name].busy))[:LANES])
    shown = [name for name in lanes if name in busiest]
    content = []
    if len(shown) < len(lanes):
        content.append(note(f"These are the {LANES} busiest of {len(lanes):,} resources."))
    if timeline.detail_start > timeline.start:
        content += [
            note(
                f"The period has {timeline.rows:,} tasks, which are too many to draw. This chart"
                f" shows how busy each resource was in its open time, in slices of"
                f" {axis.duration(timeline.slice)}."
            ),
            charts.overview(timeline, shown, axis),
        ]
    if timeline.start < timeline.detail_start < timeline.end:
        content.append(tag("h3", f"Single tasks since {axis.moment(timeline.detail_start)}"))
    if timeline.detail_start < timeline.end:
        content += [charts.gantt(timeline, shown, axis), note("Each bar shows its job number.")]
    return section("Gantt chart", *content)


def _wip(levels: list[Level] | None, axis: TimeAxis) -> Html | None:
    if not levels or levels[0].start == levels[-1].end:
        return None
    text = "A piece is work in process (WIP) from when its job has the material until its delivery."
    text += f" The highest WIP was {max(level.high for level in levels):,}."
    if any(level.low != level.high for level in levels):
        text += f" The line is the mean in each of {SLICES} slices, and the band is the range."
    return section("WIP over time", note(text), charts.wip_chart(levels, axis))


def short_table(
    headings: Sequence[str], rows: Sequence[Sequence[object]], total: int = 0, left: int = 1
) -> Html | None:
    """Return a table of the first rows, with a note if `total` has more. No rows give None."""
    if not rows:
        return None
    total = max(total, len(rows))
    rest = note(f"These are the first {ROWS} of {total:,}.") if total > ROWS else None
    return joined([table(headings, rows[:ROWS], left), rest])
