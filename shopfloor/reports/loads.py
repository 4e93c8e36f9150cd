"""How busy each station, carousel and fleet was, and which of them is the bottleneck."""

from collections.abc import Iterable
from dataclasses import dataclass

from shopfloor.reports import charts
from shopfloor.reports.markup import Html, joined, note, section, table, tag
from shopfloor.reports.timeline import DOWN, SLICES, Lane, Timeline

PERIODS = 20
LISTED = 40
CONTENDERS = 5
SLACK = 0.7  # below this load, nothing is short of capacity
CLOSE = 0.05  # loads that differ by less are a tie
OVERHEAD = ("setup", "empty", "turn")


@dataclass(frozen=True, slots=True)
class Load:
    """How one group of resources spent its time. Each share is a fraction of machines × time."""

    name: str
    machines: int
    work: float
    overhead: float
    down: float
    by_period: list[float]

    @property
    def load(self) -> float:
        """Return the busy time as a share of the time that the group was not down."""
        return _load(self.work + self.overhead, self.down, 1)


def _load(busy: float, down: float, whole: float) -> float:
    return min(1.0, busy / (whole - down)) if whole - down > whole * 1e-9 else 0.0


def loads(timeline: Timeline) -> list[Load]:
    """Return the load of each group of resources, the highest first."""
    groups: dict[str, list[Lane]] = {}
    for resource, lane in timeline.lanes.items():
        groups.setdefault(resource.rpartition(".")[0], []).append(lane)
    found = (_of_group(name, lanes, timeline.slice) for name, lanes in groups.items())
    return sorted(found, key=lambda group: -group.load)


def _of_group(name: str, lanes: list[Lane], slice_time: float) -> Load:
    def by_period(rows: Iterable[list[float]]) -> list[float]:
        slices, width = [sum(times) for times in zip(*rows, strict=True)], SLICES // PERIODS
        return [sum(slices[at : at + width]) for at in range(0, SLICES, width)]

    whole = len(lanes) * slice_time * SLICES
    busy, down = by_period(lane.busy for lane in lanes), by_period(lane.stopped for lane in lanes)
    times = [pair for lane in lanes for pair in lane.time.items()]
    work = sum(time for kind, time in times if kind not in OVERHEAD)
    overhead = sum(time for kind, time in times if kind in OVERHEAD)
    periods = [_load(*pair, whole / PERIODS) for pair in zip(busy, down, strict=True)]
    return Load(name, len(lanes), work / whole, overhead / whole, sum(down) / whole, periods)


def verdict(ranked: list[Load]) -> Html:
    """Return the sentences that name the bottleneck, or say that there is none."""
    first, name = ranked[0], tag("strong", ranked[0].name)
    busy = f"busy for {first.load:.1%} of the time that it was not down"
    if first.load < SLACK:
        return joined([
            name, f" had the highest load: it was {busy}. Capacity was left, so in this period"
            " the limit was the supply of work, or the waiting between resources.",
        ])  # fmt: skip
    if len(ranked) > 1 and first.load - ranked[1].load < CLOSE:
        return joined([
            name, f" was {busy}, and ", tag("strong", ranked[1].name),
            f" for {ranked[1].load:.1%}. They share the bottleneck."
            " Improving only one of them gains little.",
        ])  # fmt: skip
    after = f" The next is {ranked[1].name}, at {ranked[1].load:.1%}." if ranked[1:] else ""
    return joined([name, f" is the bottleneck: it was {busy}.{after}"])


def bottleneck_section(ranked: list[Load]) -> Html:
    """Return the section with the verdict and the most loaded resources."""
    peaks = [max(group.by_period[period] for group in ranked) for period in range(PERIODS)]

    def row(group: Load) -> tuple[object, ...]:
        led = sum(0 < peak <= own + 1e-9 for own, peak in zip(group.by_period, peaks, strict=True))
        return (
            group.name,
            group.machines,
            f"{group.load:.1%}",
            f"{led} of {PERIODS}",
            f"{1 / group.load - 1:.0%}",
        )

    headings = "Resource", "Count", "Load", "Periods as the busiest", "Room for more work"
    return section(
        "Bottleneck",
        tag("p", verdict(ranked), class_="verdict"),
        table(headings, [row(group) for group in ranked[:CONTENDERS] if group.load]),
        note(
            "Load is the busy time, including setups and empty moves, divided by the time that the"
            " resource was not down. If different resources are the busiest in different periods,"
            " the bottleneck moves."
        ),
    )


def utilization_section(ranked: list[Load]) -> Html:
    """Return the section that shows how each group of resources spent its time."""

    def row(group: Load) -> tuple[object, ...]:
        shares = group.work, group.overhead, group.down
        bar = charts.share_bar(zip(("p0", "p2", DOWN), shares, strict=True))
        return group.name, bar, *(f"{share:.1%}" for share in (*shares, max(0, 1 - sum(shares))))

    keys = [("p0", "work"), ("p2", "overhead: setups, empty moves, turns"), (DOWN, "down")]
    rest = len(ranked) - LISTED
    return section(
        "Utilization",
        table(("Resource", "", "Work", "Overhead", "Down", "Idle"), map(row, ranked[:LISTED]), 2),
        charts.legend([*keys, ("s0", "idle or blocked")]),
        note(f"The {rest:,} with the lowest load are not shown.") if rest > 0 else None,
    )
