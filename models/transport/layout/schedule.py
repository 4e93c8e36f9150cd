"""The planned visits of all vehicles, and the rule by which a vehicle may move.

Each vehicle has a *plan*: a list of visits, from the node where it stands to a node where it can
stay for ever. Each node has the list of its visits, in their planned order. A vehicle may set off
for a node only when its visit is first in that list. The visit leaves the list when the vehicle
has reached its next node. A zone has a list too, for the time on the edge alone.

So two vehicles never hold one node, however late either is. And they never wait for each other in
a circle: a visit waits only for visits whose estimated `enter` is earlier, since each route is put
into the gaps between the estimated times of the others. The move with the earliest `enter` can
therefore always be made. `retime` corrects the estimates after a delay, and keeps every order.
"""

import math
from bisect import insort
from collections.abc import Iterable
from operator import attrgetter

from models.state.traffic import Schedule, Visit

_ENTER = attrgetter("enter")


def place(schedule: Schedule, vehicle: int, node: str | None) -> None:
    """Put a vehicle at a free node, with no plan. With None, take the vehicle off the layout."""
    for visit in schedule.plans.pop(vehicle, ()):
        _forget(schedule, visit)
    if node is not None:
        add(schedule, [Visit(vehicle, node, enter=-math.inf, released=True)])


def add(schedule: Schedule, visits: Iterable[Visit]) -> None:
    """Append visits to their vehicle's plan. Their times must fit between the other visits."""
    for visit in visits:
        plan = schedule.plans.setdefault(visit.vehicle, [])
        if plan:
            plan[-1].leave = visit.arrive
        plan.append(visit)
        insort(schedule.nodes.setdefault(visit.node, []), visit, key=_ENTER)
        for zone in visit.zones:
            insort(schedule.zones.setdefault(zone, []), visit, key=_ENTER)


def cut(schedule: Schedule, vehicle: int, length: int) -> list[Visit]:
    """Shorten a plan, and return the visits that were removed.

    Other visits may be planned at the new end. The caller must then extend the plan again.
    """
    plan = schedule.plans[vehicle]
    removed, plan[length:] = plan[length:], []
    plan[-1].leave = math.inf
    for visit in removed:
        _forget(schedule, visit)
    return removed


def _forget(schedule: Schedule, visit: Visit) -> None:
    _remove(schedule.nodes, visit.node, visit)
    _leave_zones(schedule, visit)


def _leave_zones(schedule: Schedule, visit: Visit) -> None:
    for zone in visit.zones:
        _remove(schedule.zones, zone, visit)


def _remove(orders: dict[str, list[Visit]], name: str, visit: Visit) -> None:
    orders[name].remove(visit)
    if not orders[name]:
        del orders[name]


def count_released(plan: list[Visit]) -> int:
    """Return the number of visits that cannot be changed any more, with the present one."""
    return next((index for index, visit in enumerate(plan) if not visit.released), len(plan))


def done(plan: list[Visit]) -> float:
    """Return when the plan will have done its errands."""
    return max((visit.arrive + visit.dwell for visit in plan if visit.errands), default=-math.inf)


def forget_plans(schedule: Schedule) -> None:
    """Keep only the released visits. Each is first at its node, so they never conflict."""
    for vehicle, plan in schedule.plans.items():
        cut(schedule, vehicle, count_released(plan))
        plan[-1].errands, plan[-1].dwell = 0, 0.0


def ahead_of(schedule: Schedule, visit: Visit) -> Visit | None:
    """Return another visit that must end before the vehicle may set off for this one."""
    if (first := schedule.nodes[visit.node][0]) is not visit:
        return first
    for zone in visit.zones:
        for other in schedule.zones[zone]:
            if other is visit:
                break
            if other.vehicle != visit.vehicle:
                return other
    return None


def release(schedule: Schedule, vehicle: int, most: int) -> None:
    """Release the next visits whose turn it is, up to `most`, and never beyond an errand."""
    plan = schedule.plans[vehicle]
    for index in range(count_released(plan), min(len(plan), most + 1)):
        if plan[index - 1].errands or ahead_of(schedule, plan[index]):
            return
        plan[index].released = True


def arrive(schedule: Schedule, vehicle: int) -> None:
    """Record that the vehicle has reached its next node, and so has left the last one."""
    plan = schedule.plans[vehicle]
    _forget(schedule, plan.pop(0))
    _leave_zones(schedule, plan[0])
    plan[0].zones, plan[0].enter = (), -math.inf


def retime(schedule: Schedule, ready: dict[int, float]) -> None:
    """Estimate all times again. `ready` is when each vehicle sets off, or did, on its next edge."""
    planned: list[tuple[float, int, Visit, Visit]] = []
    free: dict[str, float] = {}  # when the latest visit so far leaves each node
    zone_free: dict[str, float] = {}
    for vehicle, plan in schedule.plans.items():
        last = plan[0]
        last.arrive = ready[vehicle] - last.dwell
        for visit in plan[1:]:
            # A released visit waits for no other vehicle, so it comes first, in its plan's order.
            planned.append(
                (-math.inf if visit.released else visit.enter, len(planned), last, visit)
            )
            last = visit
    planned.sort()
    for _, _, last, visit in planned:
        enter = last.arrive + last.dwell
        if (time := free.get(visit.node, enter)) > enter:
            enter = time
        if visit.zones:
            enter = max(enter, *(zone_free.get(zone, enter) for zone in visit.zones))
            zone_free.update(dict.fromkeys(visit.zones, enter + visit.drive))
        visit.enter = enter
        free[last.node] = last.leave = visit.arrive = enter + visit.drive
