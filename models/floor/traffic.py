"""Who may drive where on the track.

A vehicle reserves free segments ahead, drives to the last, and frees the rest. So one that waits
holds a single segment. Waiting vehicles are served in turn, and an idle one that is in the way
is sent on. docs/model/transport.md shows why this cannot deadlock.
"""

from itertools import takewhile

from controller.kernel.entity import Task
from controller.kernel.run import Run
from models.plant.transport.track import Blocked, TrackMap
from models.state.floor import Floor, Vehicle

WAY = "way"
PARKED = "parked"


def blocked_segments(floor: Floor) -> Blocked:
    """Those of vehicles that will not move until an operator acts. Others drive round them."""
    return frozenset(
        segment
        for vehicle in floor.vehicles
        if not vehicle.in_service or (isinstance(vehicle.wait, Task) and vehicle.wait.stopped)
        for segment in vehicle.path
    )


def route(track: TrackMap, vehicle: Vehicle, blocked: Blocked) -> list[int]:
    goal = vehicle.detour or vehicle.goal
    return track.route(vehicle.path[-1], goal, blocked) if goal and vehicle.path else []


def direct(run: Run, track: TrackMap) -> None:
    """Give each waiting vehicle what it can have of its route."""
    floor: Floor = run.state
    blocked = blocked_segments(floor)
    for vehicle in list(run.holds[WAY]):
        assert isinstance(vehicle, Vehicle)
        if not vehicle.in_service:
            continue
        if len(vehicle.path) > 1:  # a move that stopped on the way is made again
            run.proceed(vehicle)
        elif ahead := route(track, vehicle, blocked)[: track.reach]:
            if leg := list(takewhile(lambda segment: segment not in floor.segments, ahead)):
                stand(floor, vehicle, vehicle.path + leg)
                run.proceed(vehicle)
            # Better now than when we are on its heels.
            if len(leg) < len(ahead):
                _ask_to_make_way(run, track, floor.segments[ahead[len(leg)]], blocked)
        elif vehicle.detour:  # the way to it has closed since
            vehicle.detour = None
            run.insert(vehicle, "next move")


def stand(floor: Floor, vehicle: Vehicle, path: list[int]) -> None:
    """Let the vehicle hold exactly these segments."""
    for segment in vehicle.path:
        del floor.segments[segment]
    vehicle.path = path
    floor.segments.update(dict.fromkeys(path, vehicle))


def _ask_to_make_way(run: Run, track: TrackMap, vehicle: Vehicle, blocked: Blocked) -> None:
    floor: Floor = run.state
    parked = vehicle in run.holds[PARKED]
    stranded = vehicle in run.holds[WAY] and not route(track, vehicle, blocked)
    if vehicle.detour or not (parked or stranded):
        return
    unwanted = {it.plan.dock for it in floor.carousels.values() if it.plan.dock} | set(
        floor.segments
    )
    for other in floor.vehicles:
        unwanted.update(route(track, other, blocked))
    vehicle.detour = track.nearest_other(vehicle.path[0], unwanted, blocked)
    if vehicle.detour:
        run.unsettled = True
        if parked:
            run.proceed(vehicle)


def why_waiting(track: TrackMap, vehicle: Vehicle, run: Run) -> str:
    floor: Floor = run.state
    if ahead := route(track, vehicle, blocked_segments(floor)):
        return f"segment {ahead[0]}, held by {floor.segments.get(ahead[0], 'nobody')}"
    return f"a way to segment {vehicle.goal}, which a stopped vehicle blocks"
