"""What a device reports about its place, for the model to check."""

from collections.abc import Container
from typing import NamedTuple


class Whereabouts(NamedTuple):
    """The place of a vehicle that no single node describes."""

    text: str  # sentences that say where the vehicle is
    # The edges on which it may be, each as its two ends. A node is given as both ends.
    places: tuple[tuple[str, str], ...] = ()
    is_beside: bool = False  # it is on no node and no edge, and `places` has the nearest ones

    def is_within(self, nodes: Container[object]) -> bool:
        """Return whether the vehicle is on or beside one of the nodes, or an edge between them."""
        return any(start in nodes and end in nodes for start, end in self.places)


DeviceData = tuple[int | str | Whereabouts, ...]
