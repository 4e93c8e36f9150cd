"""Decide what each vehicle does after its last task: move, handle a job, charge, or wait."""

import math

from models.floor.vehicles import PARKED, VEHICLE
from models.state.floor import FloorRun, Vehicle
from models.state.updates import launch, trace
from models.transport.layout import schedule, stranded
from models.transport.layout.batteries import FULL, has
from models.transport.layout.ground import Ground, notice_halts
from models.transport.layout.planning import Planning
from models.transport.layout.trips import (
    HANDLE,
    MOVE,
    SWITCH,
    TIMER,
    is_idle,
    nodes_of,
    traffic_of,
)
from models.transport.missions import WAY


def direct(ground: Ground, run: FloorRun) -> None:
    """Give each waiting vehicle a plan if it needs one, and then let it go on if it may."""
    notice_halts(run)
    planning, traffic = Planning(ground, run), traffic_of(run.state)
    charges = traffic.batteries
    if ground.unlocated(run.state):
        return
    waiting = (each for hold in (WAY, PARKED) for each in run.holds[hold])
    vehicles = [each for each in waiting if isinstance(each, Vehicle)]
    # A loaded vehicle gets the better route, and the emptiest battery gets the free charger.
    for vehicle in sorted(vehicles, key=lambda v: (not v.load, charges[v.number].level or 0)):
        if vehicle.path and vehicle.path[0] not in traffic.blocked:
            planning.review(vehicle)
    for vehicle in vehicles:
        if label := _next_task(ground, run, vehicle):
            _end_wait(run, vehicle)
            vehicle.since = run.now
            run.insert(vehicle, label)
    charging = (charge for charge in charges.values() if charge.since is not None)
    charged = (ground.batteries.next_change(charge, run.now) for charge in charging)
    _set_timer(run, min((planning.wake_at, stranded.watch(ground, run), *charged)))


def _next_task(ground: Ground, run: FloorRun, vehicle: Vehicle) -> str | None:
    """Return the label at which the vehicle may go on now, if there is one."""
    traffic = traffic_of(run.state)
    if is_idle(traffic, vehicle) and vehicle in run.holds[WAY]:
        return VEHICLE
    if not vehicle.path:
        return None
    trip, plan = traffic.trips[vehicle.number], traffic.schedule.plans[vehicle.number]
    trip.known, trip.has_stopped = len(vehicle.path), False
    if vehicle.outage or vehicle.path[0] in traffic.blocked:
        # It drives on to the end of the nodes that it knows.
        return MOVE if trip.rolling and len(vehicle.path) > 1 else None
    charge, errand = traffic.batteries[vehicle.number], plan[0].errands and trip.errands[0][0]
    stays = errand == "charge" or (len(plan) == 1 and not errand)
    if charge.since is not None:
        must_restart = charge.broken_off and (charge.needed or ground.batteries.is_filling(charge))
        return None if stays and not must_restart else SWITCH
    if stays:
        return SWITCH if vehicle.path[0] in ground.site.chargers and not has(charge, FULL) else None
    if errand == "go":  # it is there already
        run.unsettled = True
        return None
    if errand:
        return HANDLE
    schedule.release(traffic.schedule, vehicle.number, ground.keys.base)
    if plan[1].released:
        vehicle.path = [visit.node for visit in plan[: schedule.count_released(plan)]]
        return MOVE
    if trip.held_up_since is None:
        trip.held_up_since = run.now
    return None


def _end_wait(run: FloorRun, vehicle: Vehicle) -> None:
    traffic = traffic_of(run.state)
    trip = traffic.trips[vehicle.number]
    since, trip.held_up_since = trip.held_up_since, None
    if since is not None and since < run.now:
        here = nodes_of(vehicle)[0]
        traffic.waited[here] = traffic.waited.get(here, 0.0) + run.now - max(since, run.since)
        trace(run, "wait", vehicle.name, since, vehicle.load, here, vehicle.path[:2][-1])


def _set_timer(run: FloorRun, time: float) -> None:
    """Make the floor decide again at this time. A timer that is earlier stays."""
    traffic = traffic_of(run.state)
    if (timer := traffic.timer) and (time < timer.attrs["until"] or time == math.inf):
        run.dispose(timer)
        traffic.timer = None
    if traffic.timer is None and time < math.inf:
        traffic.timer = run.create(until=time)
        launch(run, traffic.timer, TIMER)
