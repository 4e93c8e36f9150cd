"""`transport.layout`: vehicles drive on any graph of nodes and edges."""

from collections.abc import Iterator

from models.files.names import dotted
from models.plant.layouts.keys import Layout
from models.plant.transport.kind import TransportFacts, TransportKind


def _key_problems(layout: Layout, facts: TransportFacts) -> Iterator[str]:
    for index, edge in enumerate(layout.edges):
        for node in (edge.start, edge.end):
            if node not in layout.nodes:
                yield f"{dotted('transport', 'layout', 'edges', index)}: There is no node {node!r}."


def _trip_problems(layout: Layout, facts: TransportFacts) -> Iterator[str]:
    for station in dict.fromkeys(
        [facts.home, *(end for trip in facts.loaded_trips for end in trip)]
    ):
        if layout.stop(station) is None:
            yield f"{dotted('stations', station)}: The layout has no station or node of this name."


KIND = TransportKind(_key_problems, _trip_problems)
