"""The keys of `[transport.layout]` and `[transport.battery]`.

A user either writes a layout in the plant file, or names a file of another tool. The plant's reader
replaces such a name with these keys, so that a journal needs no other file.
"""

# Pydantic copies a mutable default for each instance.
# ruff: noqa: RUF012

from typing import Annotated

from pydantic import BeforeValidator, Field

from models.files import limits
from models.files.validation import Section
from models.plant.layouts.order_fields import EdgeFields, Length, Metres, NodeFields, StopFields
from models.plant.value_types import Duration, Name

Speed = Annotated[float, Field(ge=limits.SLOWEST, le=limits.FASTEST)]  # in metres a second
Percent = Annotated[float, Field(ge=0, le=100)]
NodeNames = Annotated[list[Name], Field(max_length=limits.NODES)]

FULL = 99.0  # a battery counts as full at this level, because many never report 100


class Node(Section):
    """A place where one vehicle can stand."""

    x: Metres
    y: Metres
    map: Name = "map"  # the vehicles' name for the map, such as one floor of a building
    vda5050: NodeFields = {}  # further fields of this node in an order


class Edge(Section):
    """A way from one node to another."""

    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    two_way: bool = False
    id: Name | None = None  # the vehicles' name for the edge
    length: Length | None = None  # by default, that of a straight line
    speed: Speed | None = None
    zones: list[Name] = []  # one vehicle at a time may drive on the edges of a zone
    vda5050: EdgeFields = {}  # further fields of this edge in an order


class Stop(Section):
    """The nodes at which a vehicle can serve one station."""

    pick: NodeNames
    drop: NodeNames
    name: Name | None = None  # a plant's station may have this name, if no other stop has it
    vda5050: StopFields = {}  # parameters of the actions "pick" and "drop"


class Layout(Section):
    """A whole layout."""

    nodes: Annotated[dict[Name, Node], Field(min_length=1, max_length=limits.NODES)]
    edges: Annotated[list[Edge], Field(max_length=limits.EDGES)] = []
    stations: Annotated[dict[Name, Stop], Field(max_length=limits.NODES)] = {}
    parking: NodeNames = []
    chargers: NodeNames = []

    def stop(self, station: str) -> Stop | None:
        """Return the nodes of a plant's station. It has a stop's id or name, or a node's id."""
        if station in self.stations:
            return self.stations[station]
        if station in self.nodes:
            return Stop(pick=[station], drop=[station])
        named = [stop for stop in self.stations.values() if stop.name == station]
        return named[0] if len(named) == 1 else None

    def one_way_edges(self) -> list[Edge]:
        """Return the edges, with a second edge for the way back along each two-way edge."""
        back = (
            edge.model_copy(update={"start": edge.end, "end": edge.start})
            for edge in self.edges
            if edge.two_way
        )
        return [*self.edges, *back]


def _not_a_file(value: object) -> object:
    if isinstance(value, str):
        raise ValueError(
            "Only a plant that is loaded from a file can name another file. Load the plant from"
            " its file, or write the nodes and edges in [transport.layout]."
        )
    return value


# The plant's reader has replaced the name of a file before this is checked.
LayoutOrFile = Annotated[Layout, BeforeValidator(_not_a_file, json_schema_input_type=str | Layout)]


class Battery(Section):
    """When vehicles charge. Each level is in percent of a full battery."""

    runs_for: Duration | None = None  # the time of driving and handling that a full battery gives
    charges_in: Duration | None = None  # from empty to full
    start: Percent = 100  # in a simulation or a dry run
    low: Percent = 30  # below this, a vehicle takes no job until it has `enough`
    enough: Percent = 80
    reserve: Percent = 10  # must be left after a job and the way to a charger
