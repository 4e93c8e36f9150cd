"""Decide which vehicle may drive over which segments of the track.

A vehicle reserves the free segments ahead of it, up to the track's `reach`. It drives to the last
of them, and then frees the others. So a vehicle that waits holds a single segment. Waiting
vehicles are served in the order of their arrival. An idle vehicle that is in the way gets a
`detour`: the nearest segment that no other vehicle needs. A vehicle that only an operator can
start again blocks its segments, and the others drive around it.

docs/model/transport.md shows why this cannot deadlock.
"""

from itertools import takewhile

from models.floor.vehicles import PARKED
from models.plant.transport.track import Blocked, TrackMap
from models.state.floor import Floor, FloorRun, Vehicle
from models.transport.missions import WAY


def segments_of(vehicle: Vehicle) -> list[int]:
    """Return the vehicle's path. On a track, its places are numbers of segments."""
    return vehicle.path  # type: ignore[return-value]


def blocked_segments(floor: Floor) -> Blocked:
    """Return the segments of the vehicles that will not move until an operator acts."""
    return frozenset(
        segment for vehicle in floor.vehicles if vehicle.halted for segment in segments_of(vehicle)
    )


def direct(run: FloorRun, track: TrackMap) -> None:
    """Give each waiting vehicle the free part of its route, and let it go."""
    if not (waiting := run.holds[WAY]):
        return
    floor = run.state
    blocked = blocked_segments(floor)
    for vehicle in list(waiting):
        assert isinstance(vehicle, Vehicle)
        if vehicle.outage:
            continue
        if len(vehicle.path) > 1:  # a move that stopped on the way is made again
            run.proceed(vehicle)
        elif ahead := _route(track, vehicle, blocked)[: track.reach]:
            if free := list(takewhile(lambda segment: segment not in floor.segments, ahead)):
                occupy(floor, vehicle, segments_of(vehicle) + free)
                run.proceed(vehicle)
            # Ask now, so that the other vehicle is gone before this one reaches it.
            if len(free) < len(ahead):
                _ask_to_make_way(run, track, floor.segments[ahead[len(free)]], blocked)
        elif vehicle.detour:  # the way to the detour has been blocked since it was chosen
            vehicle.detour = None
            run.insert(vehicle, "next move")


def occupy(floor: Floor, vehicle: Vehicle, segments: list[int]) -> None:
    """Make the vehicle hold exactly these segments."""
    for segment in segments_of(vehicle):
        del floor.segments[segment]
    vehicle.path = [*segments]
    floor.segments.update(dict.fromkeys(segments, vehicle))


def explain_wait(track: TrackMap, vehicle: Vehicle, run: FloorRun) -> str:
    """Say which segment the vehicle waits for."""
    floor = run.state
    if ahead := _route(track, vehicle, blocked_segments(floor)):
        return f"segment {ahead[0]}, held by {floor.segments.get(ahead[0], 'nobody')}"
    return f"a way to segment {vehicle.goal}, which a stopped vehicle blocks"


def _route(track: TrackMap, vehicle: Vehicle, blocked: Blocked) -> list[int]:
    goal, path = vehicle.detour or vehicle.goal, vehicle.path
    return track.route(path[-1], goal, blocked) if goal and path else []  # type: ignore[arg-type]


def _ask_to_make_way(run: FloorRun, track: TrackMap, vehicle: Vehicle, blocked: Blocked) -> None:
    floor = run.state
    parked = vehicle in run.holds[PARKED]
    stranded = vehicle in run.holds[WAY] and not _route(track, vehicle, blocked)
    if vehicle.detour or not (parked or stranded):
        return
    unwanted = {carousel.plan.dock for carousel in floor.carousels.values() if carousel.plan.dock}
    unwanted.update(floor.segments)
    for other in floor.vehicles:
        unwanted.update(_route(track, other, blocked))
    vehicle.detour = track.nearest_other(segments_of(vehicle)[0], unwanted, blocked)
    if vehicle.detour:
        run.unsettled = True
        if parked:
            run.proceed(vehicle)
