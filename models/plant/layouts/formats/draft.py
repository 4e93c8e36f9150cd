"""A layout while its file is read. It settles repeats, and collects the warnings."""

from collections.abc import Iterable
from typing import Any

from controller.errors import BadInput
from models.files import limits
from models.files.names import listed, shown, unknown_name
from models.files.validation import validate
from models.files.warning import warn
from models.plant.layouts.formats.record import Record
from models.plant.layouts.keys import Edge, Layout, Node, Stop
from models.plant.layouts.roadmap import Link, length_of


class Draft:
    """Takes the nodes, then the edges and the stations. Each has the keys of its class."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.nodes: dict[str, Node] = {}
        self.edges: dict[Link, Edge] = {}
        self.stations: dict[str, Stop] = {}
        self.parking: list[str] = []
        self.chargers: list[str] = []
        self._backwards: set[Link] = set()  # the edges that vehicles drive in reverse
        self._notes: dict[str, dict[str, None]] = {}

    def note(self, text: str, name: str) -> None:
        """Add a name to a warning. `text` has {} in the place of the names."""
        self._notes.setdefault(text, {})[name] = None

    def check_count(self, kind: str, count: int, limit: int) -> None:
        """Refuse a file with too many elements of one kind."""
        if count > limit:
            raise BadInput(
                f"{self.source}: The layout has more than {limit:,} {kind}. Remove the areas in"
                " which these vehicles do not drive."
            )

    def add_node(self, record: Record, name: str, keys: dict[str, Any]) -> None:
        """Add a node. It may be repeated, if it is the same each time."""
        node = validate(Node, keys, record.place)
        if self.nodes.setdefault(name, node) != node:
            raise BadInput(f"{record.place}: Two different nodes have this id. Rename one of them.")
        self.check_count("nodes", len(self.nodes), limits.NODES)

    def add_edge(self, record: Record, keys: dict[str, Any], *, backwards: bool = False) -> None:
        """Add an edge. Of several that have the same start and end, the fastest is kept.

        If they are equally fast, an edge that vehicles drive `backwards` gives way.
        """
        edge = validate(Edge, keys, record.place)
        if edge.start == edge.end:
            self.note("An edge that ends at its own start is left out: {}.", edge.id or edge.start)
            return
        link = edge.start, edge.end
        if backwards:
            self._backwards.add(link)
        if (rival := self.edges.setdefault(link, edge)) != edge:
            rivals = (rival, edge) if backwards or link not in self._backwards else (edge, rival)
            self.edges[link], other = sorted(rivals, key=self._time)
            if link not in self._backwards:  # it is usual that a path can also be driven in reverse
                self.note(
                    "Of several edges with the same start and end, vehicles use only the fastest."
                    " These are left out: {}.",
                    f"{other.id or 'an edge'} from {other.start} to {other.end}",
                )
        self.check_count("edges", len(self.edges), limits.EDGES)

    def _time(self, edge: Edge) -> float:
        return length_of(Layout.model_construct(nodes=self.nodes), edge) / (edge.speed or 1)

    def add_station(self, record: Record, name: str, keys: dict[str, Any]) -> None:
        """Add a station. A plant's station has no spaces round its name, so these are removed."""
        stop = validate(Stop, keys, record.place)
        if self.stations.setdefault(name.strip(), stop) != stop:
            raise BadInput(
                f"{record.place}: Two different stations have this id. Rename one of them."
            )
        self.check_count("stations", len(self.stations), limits.NODES)

    def finish(self) -> Layout:
        """Send the warnings, and return the layout."""
        if not self.nodes:
            raise BadInput(f"{self.source}: The layout has no nodes. Check that it is complete.")
        for text, names in self._notes.items():
            warn(f"{self.source}: {text.format(listed(names))}")
        return Layout(
            nodes=self.nodes,
            edges=list(self.edges.values()),
            stations=self.stations,
            parking=list(dict.fromkeys(self.parking)),
            chargers=list(dict.fromkeys(self.chargers)),
        )


def check_known(record: Record, key: str, kind: str, name: str, known: Iterable[str]) -> str:
    """Return the name that a record refers to, or refuse it if the file does not define it."""
    if name not in known:
        raise record.error(key, unknown_name(kind, name, known))
    return name


def chosen_type(source: str, wanted: str | None, types: list[str]) -> str | None:
    """Return the vehicle type for which the file is read. A file's only type needs no choice."""
    if wanted is None and len(types) > 1:
        raise BadInput(
            f"{source}: The layout differs between the vehicle types {listed(types)}. Choose one"
            " with transport.vehicle_type in the plant, or with --vehicle-type for the file alone."
        )
    if wanted is not None and wanted not in types:
        remedy = f"Choose among {listed(types)}" if types else "Choose no vehicle type"
        raise BadInput(f"{source}: The file has no vehicle type {shown(wanted)}. {remedy}.")
    return wanted or next(iter(types), None)
