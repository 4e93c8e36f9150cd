"""`transport.layout`: vehicles drive on any graph of nodes and edges.

These checks concern the layout's own keys. `models.plant.checks.layouts` has those that need the
rest of the plant, such as whether the vehicles can reach its stations.
"""

from collections.abc import Iterable, Iterator

from models.files import limits
from models.files.names import Names, dotted, name_problem, shown
from models.plant.layouts.crossings import has_too_many_overlaps
from models.plant.layouts.keys import Layout
from models.plant.transport.kind import TransportFacts, TransportKind

_KEY = "transport", "layout"


def unknown_nodes(nodes: Names, names: Iterable[str], *key: str | int) -> Iterator[str]:
    """Yield a problem for each of the names under a key that is not a node."""
    for name in names:
        if problem := nodes.problem(name):
            yield f"{dotted(*key)}: {problem}"


def _key_problems(layout: Layout, facts: TransportFacts) -> Iterator[str]:
    if facts.capacity > 1:
        yield "transport.capacity: On a layout, a vehicle carries one job. Remove this key."
    nodes = Names("node", layout.nodes)
    for section, names in (("nodes", layout.nodes), ("stations", layout.stations)):
        for name in names:
            if problem := name_problem(name.strip(" ")):  # a vehicle's id may end in a space
                yield f"{dotted(*_KEY, section, name)}: {problem}"
    yield from _edge_problems(layout, nodes)
    for name, stop in layout.stations.items():
        yield from unknown_nodes(nodes, stop.pick, *_KEY, "stations", name, "pick")
        yield from unknown_nodes(nodes, stop.drop, *_KEY, "stations", name, "drop")
    yield from unknown_nodes(nodes, layout.parking, *_KEY, "parking")
    yield from unknown_nodes(nodes, layout.chargers, *_KEY, "chargers")


def _edge_problems(layout: Layout, nodes: Names) -> Iterator[str]:
    seen: dict[tuple[str, str], int] = {}
    for index, edge in enumerate(layout.edges):
        link, key = (edge.start, edge.end), (*_KEY, "edges", index)
        yield from unknown_nodes(nodes, link, *key)
        if edge.start == edge.end:
            yield f"{dotted(*key)}: The edge ends at its own start. Remove it."
        for start, end in (link, link[::-1])[: 1 + edge.two_way]:
            if (first := seen.setdefault((start, end), index)) != index:
                yield (
                    f"{dotted(*key)}: Edge {first + 1} already leads from {shown(start)} to"
                    f" {shown(end)}. Remove one of the two, or put a node in one of them."
                )
                break
        if edge.two_way and edge.vda5050.keys() & {"trajectory", "corridor", "direction"}:
            yield (
                f"{dotted(*key, 'two_way')}: A trajectory, a corridor or a direction is for one way"
                " only. Write one edge for each way."
            )


def overlap_problems(layout: Layout) -> Iterator[str]:
    """Refuse a layout whose crossings would take too long to find."""
    if has_too_many_overlaps(layout.nodes, layout.edges):
        yield (
            f"More than {limits.OVERLAPS:,} pairs of edges lie across each other's rectangles, and"
            " so may cross. Check the coordinates, give each floor its own map, or divide long"
            " edges."
        )


KIND = TransportKind(_key_problems, lambda layout, facts: ())
