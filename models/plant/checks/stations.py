"""Checks of the stations: their failures, carousels, batches and queues."""

from collections.abc import Iterator

from models.files.names import Names, dotted
from models.plant.checks.deadlock import CertainDeadlock
from models.plant.schema import Part, Plant, Station


def station_problems(plant: Plant, parts: Names) -> Iterator[str]:
    """Check that each station can take its jobs, process them and pass them on."""
    on_track = bool(plant.transport and plant.transport.track)
    avoids_deadlock = plant.control.admission == "safe" and any(
        map(_has_limited_room, plant.stations.values())
    )
    for name, station in plant.stations.items():
        key = dotted("stations", name)
        if station.failures and station.failures.uptime.moments()[0] <= 0:
            yield f"{key}.failures.uptime: The machine would never work. Give a mean above 0."
        yield from _carousel_problems(key, station, on_track)
        yield from _batch_problems(key, station)
        yield from _queue_problems(key, station, parts)
        if avoids_deadlock:
            yield from _deadlock_problems(key, station)
    for name, part in plant.parts.items():
        for _, step in part.steps():
            if visited := plant.stations.get(step.station):
                yield from _entry_problems(dotted("stations", step.station), visited, name, part)


def _has_limited_room(station: Station) -> bool:
    return station.room is not None or station.carousel is not None


def _carousel_problems(key: str, station: Station, on_track: bool) -> Iterator[str]:
    if (carousel := station.carousel) is None:
        if on_track:
            yield f"{key}.carousel: On a track, every station needs a carousel. Add this key."
        return
    if not on_track:
        yield (
            f"{key}.carousel: A carousel needs a track. Add [transport.track], or use the key room"
            " instead of a carousel."
        )
    if station.room is not None:
        yield f"{key}.room: The carousel's slots already set this station's room. Remove this key."
    given = (bool(carousel.dock), bool(carousel.inbound), bool(carousel.outbound))
    if given not in ((True, False, False), (False, True, True)):
        yield (
            f"{key}.carousel: Vehicles need exactly one place to deliver jobs and one to fetch"
            " them. Give either dock, or both inbound and outbound."
        )


def _batch_problems(key: str, station: Station) -> Iterator[str]:
    if (batch := station.batch) is None:
        return
    if batch.least > batch.size:
        yield (
            f"{key}.batch.least: {batch.least} jobs never fit in a batch of size {batch.size}."
            " Lower this value."
        )
    if station.carousel:
        yield (
            f"{key}.batch: A carousel loads a machine with one job, and unloads that job before it"
            " loads the next. Remove this key, or let one job represent a full basket."
        )


def _queue_problems(key: str, station: Station, parts: Names) -> Iterator[str]:
    if station.input.capacity == 0:
        yield f"{key}.input.capacity: No job could ever enter. Give 1 or more, or use room = 0."
    if station.carousel and station.output.checks_adding:
        yield (
            f"{key}.output: On a carousel, a finished job always returns to its own slot. Remove"
            " the limits of this queue."
        )
    for side, queue in (("input", station.input), ("output", station.output)):
        for name in queue.parts or ():
            if problem := parts.problem(name):
                yield f"{key}.{dotted(side, 'parts', name)}: {problem}"


def _deadlock_problems(key: str, station: Station) -> Iterator[str]:
    """Deadlock avoidance assumes that a job that has a place can go on without other jobs."""
    entry, output = station.input, station.output
    can_stall = entry.checks_removing or output.checks_adding or station.waits_for_a_batch
    if _has_limited_room(station):
        unsafe = can_stall or entry.checks_adding or output.checks_removing
    else:
        unsafe = entry.add != "always" or (entry.checks_adding and can_stall)
    if unsafe:
        yield (
            f"{key}: The station's queue checks, or a batch with the key least but no wait, could"
            " keep a job in a limited room or on a carousel for ever, and so deadlock the floor."
            ' Remove those keys, or accept the risk with control.admission = "free".'
        )


def _entry_problems(key: str, station: Station, name: str, part: Part) -> Iterator[str]:
    """The input queue must be able to hold the jobs that a machine needs to start."""
    entry = station.input
    least = station.batch.least if station.batch and station.waits_for_a_batch else 1
    jobs = f"A job of {name!r}" if least == 1 else f"A batch of {least} jobs of {name!r}"
    for limit, too_small in (
        ("capacity", entry.capacity and entry.capacity < least),
        ("size", entry.size and entry.size * (1 + 1e-9) < least * part.size),
        ("parts", entry.parts is not None and entry.parts.get(name, 0) < least),
    ):
        if too_small:
            yield CertainDeadlock(
                f"{key}.input.{limit}: {jobs} does not fit in the queue, and would wait for ever."
                " Raise this limit."
            )
