"""Raise an alarm for a vehicle or a job that has had no way for some time."""

import math
from collections.abc import Iterator

from models.state.floor import Floor, FloorRun, Vehicle
from models.transport.layout import trips
from models.transport.layout.assigning import next_calls
from models.transport.layout.batteries import FULL, has
from models.transport.layout.ground import Ground
from models.transport.layout.search import ROUNDING
from models.transport.layout.trips import nodes_of, traffic_of

ALARM_AFTER_S = 60.0  # most stops of a vehicle end sooner


def watch(ground: Ground, run: FloorRun) -> float:
    """Note who has no way at present. Return when the next alarm is due."""
    if not run.live:
        return math.inf
    traffic, due = traffic_of(run.state), run.now + ALARM_AFTER_S / ground.unit_s
    traffic.stranded = {
        subject: (traffic.stranded[subject][0] if subject in traffic.stranded else due, text)
        for subject, text in _stranded(ground, run.state)
    }
    times = (time for time, _ in traffic.stranded.values())
    return min((time for time in times if run.now < time - ROUNDING), default=math.inf)


def alarms(run: FloorRun) -> dict[tuple[str, str], str]:
    """Return the text of each alarm that is due, by its kind and its subject."""
    return {
        ("no way", subject): text
        for subject, (time, text) in traffic_of(run.state).stranded.items()
        if run.now >= time - ROUNDING
    }


def _stranded(ground: Ground, floor: Floor) -> Iterator[tuple[str, str]]:
    """Yield each such vehicle, and the station of the first such job, each with a text."""
    working = [vehicle for vehicle in floor.vehicles if not vehicle.halted]
    for vehicle in working:
        if goal := _goal_without_way(ground, floor, vehicle):
            yield vehicle.name, f"{vehicle} has no way to {goal}."
    traffic = traffic_of(floor)
    is_barred = any(trip.barred for trip in traffic.trips.values())
    if working and (traffic.closed or traffic.blocked or is_barred):
        stands_still = _stands_still(floor, working)
        for job in next_calls(floor):
            if stands_still or not ground.with_way(floor, job, working):
                origin = trips.carry_of(floor, job)[0][1]
                yield origin, f"No vehicle has a way to carry {job} from {origin} to {job.station}."
                return


def _stands_still(floor: Floor, vehicles: list[Vehicle]) -> bool:
    """Return whether the calls were refused, although no vehicle has anything else to do.

    The ways that are open may be too long for a battery, for example.
    """
    traffic = traffic_of(floor)
    charges = (traffic.batteries[vehicle.number] for vehicle in vehicles)
    return (
        bool(traffic.obstacle and not floor.vehicles_closed)
        and not any(each.job or len(traffic.schedule.plans[each.number]) > 1 for each in vehicles)
        and all(charge.since is None or has(charge, FULL) for charge in charges)
    )


def _goal_without_way(ground: Ground, floor: Floor, vehicle: Vehicle) -> str | None:
    traffic = traffic_of(floor)
    if trips.has_no_way(traffic, vehicle):
        return vehicle.job.station if vehicle.job else traffic.trips[vehicle.number].sent_to
    if trips.stands_before_closed_edge(traffic, vehicle):
        return nodes_of(vehicle)[-1]
    charge, barred = traffic.batteries[vehicle.number], traffic.trips[vehicle.number].barred
    if charge.needed and not charge.charger:
        chargers = tuple(node for node in ground.site.chargers if (("charge", node),) not in barred)
        if not ground.network(floor).has_way(nodes_of(vehicle)[-1:], chargers):
            return "a charger"
    return None
