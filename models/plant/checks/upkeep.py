"""Checks of planned maintenance, and of the crews that repair and maintain machines."""

from collections.abc import Iterator

from controller.errors import BadInput
from models.files.names import dotted
from models.plant.calendars import with_offset, zone_of
from models.plant.checks.calendars import ever_opens
from models.plant.schema import Maintenance, Plant


def maintenance_problems(plant: Plant) -> Iterator[str]:
    """Check that each entry of a station's `maintenance` says clearly when it is due."""
    for name, station in plant.stations.items():
        names = [entry.name for entry in station.maintenance]
        for index, entry in enumerate(station.maintenance):
            key = dotted("stations", name, "maintenance", index)
            yield from _entry_problems(plant, key, entry)
            if entry.name is not None and entry.name in names[:index]:
                yield f"{key}.name: An earlier entry has the same name. Give each its own name."


def _entry_problems(plant: Plant, key: str, entry: Maintenance) -> Iterator[str]:
    if (entry.every is None) == (entry.at is None):
        yield f"{key}: A maintenance is due by use or by date. Give either `every` or `at`."
    elif entry.at and entry.clock != "busy":
        yield f"{key}.clock: Only `every` is counted on a clock. Remove this key."
    elif entry.every and entry.clock == "pieces" and entry.every % 1:
        yield f"{key}.every: A machine counts whole pieces. Give a whole number."
    for number, date in enumerate(entry.at or (), 1):
        try:
            with_offset(date, zone_of(plant))
        except BadInput as error:
            yield f"{key}.at[{number}]: {error}"


def crew_time_problems(plant: Plant) -> Iterator[str]:
    """Check that the members of each crew are at work together at some time."""
    for key, crew in plant.crews():
        names = tuple(sorted({name for each in crew if (name := plant.resources[each].calendar)}))
        if len(names) > 1 and not ever_opens(plant, names):
            yield (
                f"{key}: This crew needs the calendars {' and '.join(map(repr, names))}, which are"
                " never open at the same time. Change one of them."
            )
