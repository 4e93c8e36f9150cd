"""Checks of the calendars, and of the steps that must find enough open time in them."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache

from controller.errors import BadInput
from models.files.names import Names, dotted, name_problem
from models.plant.calendars import OpenHours, open_hours, origin_of, step_calendars
from models.plant.schema import Plant


def calendar_problems(plant: Plant) -> Iterator[str]:
    """Check the date of time 0, and that each calendar that is named exists and opens."""
    try:
        origin_of(plant)
    except BadInput as error:
        yield f"start: {error}"
    for name in plant.calendars:
        if problem := name_problem(name):
            yield f"{dotted('calendars', name)}: {problem}"
        elif not _opens(plant, (name,), open_hours(plant, [name], None)):
            yield (
                f"{dotted('calendars', name)}: This calendar never opens. Add a period to `open`"
                " that `closed` does not cover."
            )
    known = Names("calendar", plant.calendars)
    users = {dotted("stations", name): each.calendar for name, each in plant.stations.items()}
    users |= {dotted("resources", name): each.calendar for name, each in plant.resources.items()}
    users["transport"] = plant.transport.calendar if plant.transport else None
    for key, calendar in users.items():
        if calendar is not None and (problem := known.problem(calendar)):
            yield f"{key}.calendar: {problem}"


def working_time_problems(plant: Plant) -> Iterator[str]:
    """Check that each step's machine and workers are open together, and for long enough."""
    if not plant.calendars:
        return

    @cache
    def weekly(names: tuple[str, ...]) -> OpenHours:
        return open_hours(plant, names, None)

    for name, part in plant.parts.items():
        for index, step in enumerate(part.route):
            key, names = dotted("parts", name, "route", index), step_calendars(plant, name, step)
            hours, needed = weekly(names), step.setup.moments()[0] + step.time.moments()[0]
            if not _opens(plant, names, hours):
                yield (
                    f"{key}: This step needs the calendars {' and '.join(map(repr, names))}, which"
                    " are never open at the same time. Change one of them."
                )
            elif plant.stations[step.station].at_close == "fit" and not _opens(
                plant, names, hours, needed
            ):
                yield (
                    f"{key}: This step takes {needed:g} {plant.time_unit}, but the longest open"
                    f" period has {hours.longest:g}, so it would never start. Set"
                    f' {dotted("stations", step.station, "at_close")} to "finish" or "pause".'
                )


def _opens(plant: Plant, names: tuple[str, ...], weekly: OpenHours, duration: float = 0) -> bool:
    """Return whether the calendars are ever open together for this long."""
    if weekly.next_fit(0, duration) < math.inf:
        return True
    dates = (period.dates for name in names for period in plant.calendars[name].open or ())
    if (first := min((days.start for days in dates if days), default=None)) is None:
        return False
    origin = datetime.fromordinal(first - 1).replace(tzinfo=UTC).timestamp()
    return open_hours(plant, names, origin).next_fit(0, duration) < math.inf
