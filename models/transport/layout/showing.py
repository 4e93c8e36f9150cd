"""Say what the vehicles of a layout do and wait for, for the status and the console."""

from typing import Any

from models.state.floor import FloorRun, Vehicle
from models.transport.layout import schedule
from models.transport.layout.ground import Ground
from models.transport.layout.trips import stands_before_closed_edge, traffic_of

ROUTE_SHOWN = 200


def explain_wait(ground: Ground, vehicle: Vehicle, run: FloorRun) -> str:
    """Say what a vehicle without a task waits for."""
    traffic = traffic_of(run.state)
    if vehicle.outage:
        if not vehicle.in_service:
            return "its return to service"
        return f"its recovery: it is {vehicle.outage.text}"
    if lost := ground.unlocated(run.state):
        return f"the position of {lost}, which has not reported one: see `shopfloor locate`"
    if stands_before_closed_edge(traffic, vehicle):
        return "the opening of a closed edge that is released to it, or for `shopfloor locate`"
    plan, charge = traffic.schedule.plans[vehicle.number], traffic.batteries[vehicle.number]
    trip = traffic.trips[vehicle.number]
    if (goal := vehicle.job.station if vehicle.job else trip.sent_to) and not trip.errands:
        cause = "closed edges or stopped vehicles" if traffic.closed else "stopped vehicles"
        blocked = f", which {cause} block" if traffic.closed or traffic.blocked else ""
        return f"a way to {goal}{blocked}"
    if charge.needed and charge.since is not None:
        return f"its battery to reach {charge.needed:g}%"
    if len(plan) > 1 and (first := schedule.ahead_of(traffic.schedule, plan[1])):
        way = "the node" if first.node == plan[1].node else "a crossing on the way to"
        return f"{way} {plan[1].node}, which vehicle.{first.vehicle} uses first"
    return "a free charger" if charge.needed else "a job to carry"


def describe(ground: Ground, run: FloorRun, floor: dict[str, Any]) -> None:
    """Add the traffic to the description of the floor."""
    traffic = traffic_of(run.state)
    floor["closed_edges"] = [list(edge) for edge in traffic.closed]
    floor["waited"] = dict(traffic.waited)
    for vehicle, shown in zip(run.state.vehicles, floor["vehicles"], strict=True):
        plan = traffic.schedule.plans.get(vehicle.number, [])
        charge = traffic.batteries[vehicle.number]
        level = ground.batteries.level(charge, run.now)
        if vehicle.problem and not charge.reported:  # `battery.start` says nothing of a real one
            level = None
        shown |= {
            "assumed": bool(vehicle.problem) and not traffic.trips[vehicle.number].is_located,
            "goal": next((visit.node for visit in plan if visit.errands), None),
            "route": [visit.node for visit in plan[len(vehicle.path) :][:ROUTE_SHOWN]],
            "battery": None if level is None else round(level),
            "charging": charge.since is not None,
            "problem": vehicle.problem,
            "held_up": traffic.trips[vehicle.number].held_up_since is not None,
        }
