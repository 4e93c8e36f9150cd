"""Checks of the vehicles that load machines directly.

The controller must know how each job leaves such a machine. Otherwise it would load a full machine.
"""

from collections.abc import Iterator

from models.files.names import Names, dotted
from models.plant.schema import NO_TIME, Plant, Transport


def robot_problems(plant: Plant, stations: Names) -> Iterator[str]:
    """Check the keys `grippers`, `handling`, `scrap_to` and `rework_via`."""
    if (transport := plant.transport) is None:
        return
    side_stations = {"scrap_to": transport.scrap_to, "rework_via": transport.rework_via}
    for key, name in side_stations.items():
        if name is None:
            continue
        if problem := stations.problem(name):
            yield f"transport.{key}: {problem}"
        elif key == "rework_via" and plant.stations[name].room is not None:
            yield f"transport.{key}: Any number of jobs may wait at {name}. Remove its `room`."
    if transport.times is None:
        handling = transport.handling != NO_TIME and not transport.layout
        given = {"grippers": transport.grippers, "handling": handling}
        for key, value in (given | side_stations).items():
            if value:
                needs = "[transport.times]" + " or a layout" * (key == "handling")
                yield f"transport.{key}: This key needs {needs}. Remove the key."
    elif transport.grippers:
        if transport.capacity > 1:
            yield "transport.capacity: A robot holds one job in each gripper. Remove this key."
        yield from _jobs_left_behind(plant, transport)
    elif transport.handling != NO_TIME and transport.capacity == 1:
        yield (
            "transport.handling: This vehicle gets one command for a whole trip. Add `grippers`, or"
            " include the handling in the times of the trips."
        )


def robot_warnings(plant: Plant) -> Iterator[str]:
    """Warn of what probably does not work as intended at the tended stations."""
    if not ((transport := plant.transport) and transport.times):
        return
    if not transport.grippers:  # for a robot this is refused; other machines may unload themselves
        yield from _jobs_left_behind(plant, transport)
    if plant.control.admission == "safe" and not transport.rework_via:
        yield from _machines_kept_for_rework(plant)


def _machines_kept_for_rework(plant: Plant) -> Iterator[str]:
    tended = plant.tended_stations()
    for key, part, number, step in plant.keyed_steps():
        back = (option.station for option in plant.parts[part].first_rework(number, step))
        goal = next((name for name in back if name in tended and name != step.station), None)
        if goal and step.may_rework and step.station in tended:
            yield (
                f"{key}: Rework goes straight back to {goal}, so a machine must be kept empty for"
                " it. This can halve the output. Set transport.rework_via to a station where such"
                " jobs can wait."
            )


def _jobs_left_behind(plant: Plant, transport: Transport) -> Iterator[str]:
    """Yield each step after which a job would still be in a machine that counts as empty."""
    tended = plant.tended_stations()
    by_itself = "If the station removes the job itself, give the station a `room` of 1 or more."
    for key, part, number, step in plant.keyed_steps():
        if step.station not in tended:
            continue
        is_last = number == len(plant.parts[part].route)
        if is_last and not transport.return_home and step.station != transport.home:
            yield (
                f"{key}: The route ends in a machine of {step.station}, and no vehicle takes the"
                f" job out. Set transport.return_home = true. {by_itself}"
            )
        if step.may_scrap and not transport.scrap_station:
            yield (
                f"{key}: No vehicle takes a scrapped job out of a machine of {step.station}. Set"
                f" transport.scrap_to. {by_itself}"
            )
    for name, station in plant.stations.items():
        if station.batch and station.room == 0:
            yield (
                f"{dotted('stations', name, 'room')}: A vehicle cannot load a batch machine"
                " directly, so the machine may start while finished jobs are still at the station."
                " Give the station a `room`, from which it loads its machines itself."
            )
