"""The waits of an open network that a G/G/m queue leaves out, because they are not random.

- The jobs of one order arrive together, and wait for each other.
- Work arrives at all hours, and waits while a station is closed.

A station spreads out the jobs that it passes on. So along a route, each of these waits adds up only
to the largest wait that one of the stations would cause by itself.
"""

from collections import defaultdict

from models.analysis.rates import components
from models.analysis.visits import Network, Visit
from models.plant.calendars import WEEK_S, open_hours
from models.plant.schema import Plant


def route_waits(plant: Plant, net: Network, paced: set[str]) -> dict[Visit, float]:
    """Return these waits for each visit. No job waits at the nodes in `paced`."""
    loads = net.loads()
    closed = {
        node: _wait_for_opening(plant, calendar, loads[node] * net.open[node])
        for node, calendar in net.calendars.items()
        if calendar and not any(net.calendars[first] == calendar for first in paced)
    }
    waits: dict[Visit, float] = {}
    passed: dict[str, dict[str | None, float]] = {}  # by part, then by calendar; None for groups
    for part in net.routes:
        largest = passed[part] = defaultdict(float)
        for component in components(plant, part):
            for cause, wait in passed[component].items():
                largest[cause] = max(largest[cause], wait)
        for stage in net.stages(part):
            added: dict[str | None, float] = defaultdict(float)
            for visit in stage:
                alone = {net.calendars[visit.node]: closed.get(visit.node, 0.0)}
                alone[None] = 0.0 if visit.node in paced else _wait_in_group(net, visit)
                extra = {cause: max(wait - largest[cause], 0) for cause, wait in alone.items()}
                waits[visit] = sum(extra.values())
                for cause, wait in extra.items():
                    added[cause] += visit.share * wait
            for cause, wait in added.items():
                largest[cause] += wait
    return waits


def _wait_in_group(net: Network, visit: Visit) -> float:
    """Return the mean wait of jobs that come to an empty node together."""
    jobs, servers = net.groups[visit.part] * visit.share, net.servers[visit.node]
    rounds, rest = divmod(jobs, servers)
    return visit.mean * (servers * rounds * (rounds - 1) / 2 + rest * rounds) / jobs


def _wait_for_opening(plant: Plant, calendar: str, inflow: float) -> float:
    """Return the mean wait of a steady flow of work, as a share `inflow` of the open capacity.

    The backlog grows while the node is closed, and shrinks while it is open. From the second week
    on, each week has the same backlog, and Little's law gives the wait.
    """
    if not inflow:
        return 0.0
    hours, week = open_hours(plant, [calendar], None), WEEK_S / plant.unit_s
    now = backlog = area = 0.0
    for end in week, 2 * week:
        area = 0.0
        while now < end:
            change, growth = min(hours.next_change(now), end), inflow - hours.is_open(now)
            lasting = min(change - now, backlog / -growth) if growth < 0 else change - now
            area += lasting * (backlog + growth * lasting / 2)
            now, backlog = change, max(backlog + growth * lasting, 0)
    return area / week / inflow
