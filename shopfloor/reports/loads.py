"""How each station, carousel, fleet and pool spent its time, and which is the bottleneck."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from models.plant import load
from models.plant.load import Split
from shopfloor.history.ledger import group_of
from shopfloor.reports import charts
from shopfloor.reports.markup import Html, joined, note, percent, section, table, tag
from shopfloor.reports.timeline import SLICES, Lane, Timeline

PERIODS = 20
LISTED = 40
CONTENDERS = 5
SLACK = 0.7  # below this load, nothing is short of capacity
CLOSE = 0.05  # loads that differ by less are a tie
_FILLS = dict(zip(load.STATES, ("p0", "p2", "blocked", "s0", "down", "closed"), strict=True))

Shares = Mapping[str, float | None]


@dataclass(frozen=True, slots=True)
class Measured:
    """The figures of a plant's stations and machines: a share for each state, and the load."""

    by_station: Mapping[str, Shares]
    by_machine: Mapping[str, Shares]


@dataclass(frozen=True, slots=True)
class Load:
    """How one group of resources spent its time."""

    name: str
    is_station: bool
    load: float
    split: Split
    members: dict[str, Split]
    by_period: list[float]


def loads(timeline: Timeline, measured: Measured | None) -> list[Load]:
    """Return the load of each group of resources, the highest first.

    A plant's stations have their `measured` figures. In a block model, each resource is a station.
    """
    groups: dict[str, dict[str, Lane]] = {}
    for resource, lane in timeline.lanes.items():
        groups.setdefault(group_of(resource), {})[resource] = lane
    found = (_of_group(name, lanes, timeline.slice, measured) for name, lanes in groups.items())
    return sorted(found, key=lambda group: -round(group.load, 9))


def _of_group(name: str, lanes: dict[str, Lane], width: float, measured: Measured | None) -> Load:
    by_period = _by_period(list(lanes.values()), width)
    if measured and (station := measured.by_station.get(name)):
        members = {
            each: _split(measured.by_machine[each]) for each in lanes if each in measured.by_machine
        }
        return Load(name, True, station["load"] or 0.0, _split(station), members, by_period)
    members = {resource: lane.ledger.split() for resource, lane in lanes.items()}
    split = load.combined(members.values())
    return Load(name, measured is None, load.load(split) or 0.0, split, members, by_period)


def _split(shares: Shares) -> Split:
    return {state: shares[state] or 0.0 for state in load.STATES}


def _by_period(lanes: list[Lane], slice_time: float) -> list[float]:
    """Return the load in each of the `PERIODS`."""
    width = SLICES // PERIODS

    def summed(rows: Iterable[list[float]], first: int) -> float:
        return sum(sum(row[first : first + width]) for row in rows)

    def load_from(first: int) -> float:
        split = dict.fromkeys(load.STATES, 0.0)
        split["working"] = summed((lane.busy for lane in lanes), first)
        split["down"] = summed((lane.stopped for lane in lanes), first)
        split["closed"] = summed((lane.closed for lane in lanes), first)
        split["starved"] = max(0.0, len(lanes) * width * slice_time - sum(split.values()))
        return load.load(split) or 0.0

    return [load_from(first) for first in range(0, SLICES, width)]


def verdict(ranked: list[Load]) -> Html:
    """Return the sentences that name the bottleneck, or say that there is none."""
    stations = {group.name: group for group in ranked if group.is_station}
    name = load.bottleneck({name: group.load for name, group in stations.items()})
    if name is None:
        return joined(["No station had any load in this period."])
    first = stations.pop(name)
    other = next((group for group in ranked if not group.is_station), None)
    rival = other if other and other.load >= max(SLACK, first.load) else None
    sentences = _of_stations(first, next(iter(stations.values()), None), has_rival=bool(rival))
    if (down := load.open_share(first.split, "down") or 0.0) > first.load / 2:
        sentences += [f" {name} was down for {down:.1%} of its open time."]
    if rival:
        sentences += [
            " The load of ", tag("strong", rival.name), f" was higher, at {rival.load:.1%}, so this"
            " resource may limit the plant more than any station.",
        ]  # fmt: skip
    return joined(sentences)


def _of_stations(first: Load, second: Load | None, *, has_rival: bool) -> list[object]:
    name = tag("strong", first.name)
    if first.load < SLACK:
        spare = (
            " Capacity was left, so in this period the limit was the supply of work, or the waiting"
            " between resources."
        )
        return [
            name,
            f" was the station with the highest load, {first.load:.1%}.",
            spare * (not has_rival),
        ]
    if second and first.load - second.load < CLOSE:
        return [
            name, f" had a load of {first.load:.1%}, and ", tag("strong", second.name),
            f" of {second.load:.1%}. They share the bottleneck."
            " Improving only one of them gains little.",
        ]  # fmt: skip
    after = f" The next is {second.name}, at {second.load:.1%}." if second else ""
    return [name, f" is the bottleneck, with a load of {first.load:.1%}.{after}"]


def bottleneck_section(ranked: list[Load]) -> Html:
    """Return the section with the verdict and the most loaded resources."""
    peaks = [max(group.by_period[period] for group in ranked) for period in range(PERIODS)]

    def row(group: Load) -> tuple[object, ...]:
        led = sum(0 < peak <= own + 1e-9 for own, peak in zip(group.by_period, peaks, strict=True))
        busy = load.open_share(group.split, "working", "setup")
        return (
            group.name,
            len(group.members),
            percent(group.load),
            f"{led} of {sum(map(bool, peaks))}",
            f"{max(0.0, 1 / group.load - 1):.0%}" if busy else "-",
        )

    headings = "Resource", "Count", "Load", "Periods as the busiest", "Room for more work"
    return section(
        "Bottleneck",
        tag("p", verdict(ranked), class_="verdict"),
        table(headings, [row(group) for group in ranked[:CONTENDERS] if group.load]),
        note(
            "Load is the share of the open time in which a resource was working, in a setup or"
            " down. If different resources are the busiest in different periods, the bottleneck"
            " moves."
        ),
    )


def time_section(ranked: list[Load]) -> Html:
    """Return the section that shows how each group and each machine spent its time."""
    splits = [(group.name, group.split) for group in ranked[:LISTED]]
    machines = [
        member
        for group in ranked
        if group.is_station and len(group.members) > 1
        for member in group.members.items()
    ]
    return section(
        "Use of time",
        _time_table("Resource", splits),
        _left_out(len(ranked)),
        _time_table("Machine", machines[:LISTED]) if machines else None,
        _left_out(len(machines)),
        charts.legend((fill, state) for state, fill in _FILLS.items()),
        note(
            "Each row adds up to the whole period. The setups of a vehicle or a carousel are its"
            " empty moves and its turns. Starved is all other time without work, such as the wait"
            " for a job, for a worker, or in a hold. On a layout, a vehicle is blocked while it"
            " waits in traffic, and starved while it charges."
        ),
    )


def _left_out(count: int) -> Html | None:
    rest = count - LISTED
    return note(f"The {rest:,} with the lowest load are not shown.") if rest > 0 else None


def _time_table(noun: str, splits: list[tuple[str, Split]]) -> Html:
    def row(name: str, split: Split) -> tuple[object, ...]:
        shares = [split[state] / (sum(split.values()) or 1) for state in load.STATES]
        bar = charts.share_bar(zip(_FILLS.values(), shares, strict=True))
        return name, bar, *map(percent, shares)

    headings = noun, "", *(state.capitalize() for state in load.STATES)
    return table(headings, [row(*each) for each in splits], 2)
