"""Where the vehicles of a layout waited in a period."""

import sqlite3
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from shopfloor.history.ongoing import Standing
from shopfloor.history.window import Window, bounds

# The kinds of trace rows that only a layout has
EDGE, WAIT, CHARGE = "edge", "wait", "charge"

_SUMS = f"""
SELECT origin, count(*), total(time), max(time) FROM (
    SELECT origin, min(ended, :end) - max(started, :start) AS time FROM activity
    WHERE rowid >= :first AND kind = '{WAIT}' AND started < :end AND ended <= :last
) WHERE time > 0 GROUP BY origin"""


@dataclass(slots=True)
class NodeWaits:
    """The waits of the vehicles that stood at one node."""

    count: int = 0
    total: float = 0.0
    longest: float = 0.0


class Waits:
    """The waits from `start` to `end`, by node. Only the part within that period counts."""

    def __init__(self, start: float, end: float) -> None:
        self.start, self.end = start, end
        self.by_node: dict[str, NodeWaits] = {}

    def add(self, node: str, start: float, end: float) -> None:
        """Count one wait."""
        if (time := min(end, self.end) - max(start, self.start)) > 0:
            waits = self.by_node.setdefault(node, NodeWaits())
            waits.count += 1
            waits.total += time
            waits.longest = max(waits.longest, time)

    def add_unfinished(self, standing: Iterable[Standing]) -> None:
        """Count the waits that have not ended, and so have no row in the trace."""
        for each in standing:
            if each.kind == WAIT:
                self.add(each.node, each.since, self.end)

    def ranked(self) -> list[tuple[str, NodeWaits]]:
        """Return the nodes, with the longest total wait first."""
        return sorted(self.by_node.items(), key=lambda item: (-item[1].total, item[0]))

    def data(self, limit: int) -> list[dict[str, Any]]:
        """Return the worst nodes as JSON data."""
        return [
            {"node": node, "count": each.count, "total": each.total, "longest": each.longest}
            for node, each in self.ranked()[:limit]
        ]


def journal_waits(
    database: sqlite3.Connection, window: Window, standing: Iterable[Standing]
) -> Waits:
    """Return the waits in a period of a journal."""
    waits = Waits(window.start, window.end)
    for node, *sums in database.execute(_SUMS, bounds(database, "activity", window)):
        waits.by_node[node] = NodeWaits(*sums)
    waits.add_unfinished(standing)
    return waits
