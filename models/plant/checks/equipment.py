"""Checks of batch machines, queues, shared resources and inspected steps."""

from collections.abc import Iterator

from models.files.names import Names, dotted, name_problem
from models.plant.schema import Part, Plant, Station, Step


def equipment_problems(plant: Plant, parts: Names) -> Iterator[str]:
    resources = Names("resource", plant.resources)
    held = {name for part in plant.parts.values() for name in part.holds}
    for name in plant.resources:
        if problem := name_problem(name):
            yield f"{dotted('resources', name)}: the name {problem}"
        elif name in plant.stations or name == "vehicle":
            yield f"{dotted('resources', name)}: this name is a device's; choose another"
    limited = any(_is_limited(station) for station in plant.stations.values())
    for name, station in plant.stations.items():
        key = dotted("stations", name)
        yield from _batch(key, station)
        yield from _queues(key, station, parts)
        if limited and plant.control.admission == "safe":
            yield from _safety(key, station)
    for name, part in plant.parts.items():
        if part.holds and not part.route:
            yield f"{dotted('parts', name, 'holds')}: raw material is no job; remove this key"
        yield from _counts(plant, resources, part.holds, "parts", name, "holds")
        for place, step in enumerate(part.route):
            path = "parts", name, "route", place
            yield from _counts(plant, resources, step.uses, *path, "uses")
            for resource in sorted(held & step.uses.keys()):
                yield (
                    f"{dotted(*path, 'uses', resource)}: jobs also hold this resource, and could"
                    " wait for each other for ever; list it under holds or under uses, not both"
                )
            yield from _inspection(dotted(*path), step, place + 1)
            if station_there := plant.stations.get(step.station):
                yield from _entry(dotted("stations", step.station), station_there, name, part)


def _is_limited(station: Station) -> bool:
    return station.room is not None or station.carousel is not None


def _batch(key: str, station: Station) -> Iterator[str]:
    if (batch := station.batch) is None:
        return
    if batch.least > batch.size:
        yield f"{key}.batch.least: {batch.least} jobs never fit a size of {batch.size}; lower it"
    if station.carousel:
        yield (
            f"{key}.batch: a carousel loads a machine with one job, and unloads that before the"
            " next; remove batch, or let one job stand for a full basket"
        )


def _queues(key: str, station: Station, parts: Names) -> Iterator[str]:
    if station.input.capacity == 0:
        yield f"{key}.input.capacity: no job could ever enter; give 1 or more, or use room = 0"
    if station.carousel and station.output.checks_adding:
        yield f"{key}.output: a finished job always has its slot to go back to; remove the limits"
    for side, queue in (("input", station.input), ("output", station.output)):
        for name in queue.parts or ():
            if problem := parts.problem(name):
                yield f"{key}.{dotted(side, 'parts', name)}: {problem}"


def _safety(key: str, station: Station) -> Iterator[str]:
    """The rule for places counts on each job that has a place being able to go on alone."""
    entry, output = station.input, station.output
    stalls = entry.checks_removing or output.checks_adding or station.waits_for_a_batch
    if _is_limited(station):
        unsafe = stalls or entry.checks_adding or output.checks_removing
    else:
        unsafe = entry.add != "always" or (entry.checks_adding and stalls)
    if unsafe:
        yield (
            f"{key}: its queue checks, or a batch with least but no wait, could keep a job in a"
            " room or on a carousel for ever, and so deadlock the floor; remove them, or take"
            ' that risk with control.admission = "free"'
        )


def _counts(
    plant: Plant, resources: Names, wanted: dict[str, int], *path: str | int
) -> Iterator[str]:
    for name, count in wanted.items():
        if problem := resources.problem(name):
            yield f"{dotted(*path, name)}: {problem}"
        elif count > (there := plant.resources[name].count):
            yield (
                f"{dotted(*path, name)}: a job would wait for ever for {count}, of only {there};"
                f" lower this, or raise {dotted('resources', name, 'count')}"
            )


def _inspection(key: str, step: Step, number: int) -> Iterator[str]:
    if (step.scrap or 0) + (step.rework or 0) >= 1:
        yield f"{key}: scrap and rework leave no good job; keep their sum below 1"
    if step.rework_from and step.rework is None:
        yield f"{key}.rework_from: nothing is sent back; add rework, the share of jobs that are"
    if step.rework_from and step.rework_from > number:
        yield f"{key}.rework_from: rework goes back, not on; give a step from 1 to {number}"


def _entry(key: str, station: Station, name: str, part: Part) -> Iterator[str]:
    """The input queue must be able to hold the jobs that a machine needs to start."""
    entry = station.input
    least = station.batch.least if station.batch and station.waits_for_a_batch else 1
    jobs = f"a job of {name!r}" if least == 1 else f"a batch of {least} jobs of {name!r}"
    for limit, short in (
        ("capacity", entry.capacity and entry.capacity < least),
        ("size", entry.size and entry.size * (1 + 1e-9) < least * part.size),
        ("parts", entry.parts is not None and entry.parts.get(name, 0) < least),
    ):
        if short:
            yield f"{key}.input.{limit}: {jobs} would wait for ever to get in; make room for it"
