"""Checks of the calendars, and of the steps that must find enough open time in them."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime

from controller.errors import BadInput
from models.files.names import Names, dotted, name_problem
from models.plant.calendars import open_hours, origin_of, step_calendars
from models.plant.schema import NO_TIME, Plant


def calendar_problems(plant: Plant) -> Iterator[str]:
    """Check the date of time 0, and that each calendar that is named exists and opens."""
    try:
        origin_of(plant)
    except BadInput as error:
        yield f"start: {error}"
    for name in plant.calendars:
        if problem := name_problem(name):
            yield f"{dotted('calendars', name)}: {problem}"
        elif not _opens(plant, (name,)):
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
    for name, part in plant.parts.items():
        ordered = plant.demand[name].quantity if name in plant.demand else 1
        yield from job_size_problems(plant, name, ordered if part.lot == "order" else part.lot or 1)


def job_size_problems(plant: Plant, name: str, lot: int) -> Iterator[str]:
    """Yield each step of the part at which a lot with this many pieces could never start."""
    part = plant.parts[name]
    pieces = min(lot, part.transfer or lot)
    for number, step in part.steps():
        key, names = dotted("parts", name, "route", number - 1), step_calendars(plant, name, step)
        station = plant.stations[step.station]
        setups = [row.get(step.family or name, NO_TIME) for row in station.setups.values()]
        needed = max(setup.moments()[0] for setup in (step.setup, *setups))
        needed += step.time.moments()[0] * (1 if station.batch else pieces)
        if len(names) > 1 and not _opens(plant, names):
            yield (
                f"{key}: This step needs the calendars {' and '.join(map(repr, names))}, which"
                " are never open at the same time. Change one of them."
            )
        elif station.at_close == "fit" and not _opens(plant, names, needed):
            longest = open_hours(plant, names, None).longest
            several = pieces > 1 and not station.batch
            yield (
                f"{key}: This step takes {needed:g} {plant.time_unit}"
                f"{f' for {pieces:,} pieces' * several}, but the longest open period of"
                f" {step.station!r} has {longest:g}, so it would never start."
                f" {'Make the lot smaller, or set' if several else 'Set'}"
                f' {dotted("stations", step.station, "at_close")} to "finish" or "pause".'
            )


def _opens(plant: Plant, names: tuple[str, ...], duration: float = 0) -> bool:
    """Return whether the calendars are ever open together for this long."""
    if open_hours(plant, names, None).next_fit(0, duration) < math.inf:
        return True
    dates = (period.dates for name in names for period in plant.calendars[name].open or ())
    if (first := min((days.start for days in dates if days), default=None)) is None:
        return False
    origin = datetime.fromordinal(first - 1).replace(tzinfo=UTC).timestamp()
    return open_hours(plant, names, origin).next_fit(0, duration) < math.inf
