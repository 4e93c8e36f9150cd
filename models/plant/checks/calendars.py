"""Checks of the calendars, and of the steps that must find enough open time in them."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime

from controller.errors import BadInput
from models.files.names import Names, dotted, name_problem
from models.plant.calendars import open_hours, step_calendars, with_offset, zone_of
from models.plant.schema import NO_TIME, Plant


def calendar_problems(plant: Plant) -> Iterator[str]:
    """Check the date of time 0, and that each calendar that is named exists and opens."""
    try:
        if plant.start:
            with_offset(plant.start, zone_of(plant))
    except BadInput as error:
        yield f"start: {error}"
    for name in plant.calendars:
        if problem := name_problem(name):
            yield f"{dotted('calendars', name)}: {problem}"
        elif not ever_opens(plant, (name,)):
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


def calendar_warnings(plant: Plant) -> Iterator[str]:
    """Yield the calendars and the values of `at_close` that have no effect."""
    in_use = plant.calendars_in_use()
    for name in plant.calendars:
        if name not in in_use:
            yield (
                f"{dotted('calendars', name)}: Nothing uses this calendar. Give a station, a"
                f" resource or the transport the key calendar = {name!r}."
            )
    closing = {
        step.station
        for name, part in plant.parts.items()
        for _, step in part.steps()
        if step_calendars(plant, name, step)
    }
    for name, station in plant.stations.items():
        if station.at_close != "finish" and not (station.calendar or name in closing):
            yield (
                f"{dotted('stations', name, 'at_close')}: This key has no effect, because neither"
                " the station nor its workers have a calendar. Add the key calendar."
            )


def undated_warnings(plant: Plant) -> Iterator[str]:
    """Yield a warning for each calendar whose dates a simulation without a date leaves out."""
    for name in plant.calendars_in_use():
        calendar = plant.calendars[name]
        if dated := [each for each in (*(calendar.open or ()), *calendar.closed) if each.dates]:
            yield (
                f"{dotted('calendars', name)}: Time 0 has no date, so the periods with dates, such"
                f" as {dated[0].text!r}, are left out. Give the date of time 0 with --start."
            )


def speed_warnings(plant: Plant, speed: float) -> Iterator[str]:
    """Yield the warning for a dry run at this speed whose orders have dates."""
    if speed != 1 and plant.calendars_in_use():
        yield (
            f"The calendars of this dry run follow its speed of {speed:g}, but the dates of the"
            " orders do not. So the lateness and the late risk are wrong. Use --speed 1, give the"
            " orders' times as numbers, or use `shopfloor simulate`."
        )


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
        if len(names) > 1 and not ever_opens(plant, names):
            yield (
                f"{key}: This step needs the calendars {' and '.join(map(repr, names))}, which"
                " are never open at the same time. Change one of them."
            )
        elif station.at_close == "fit" and not ever_opens(plant, names, needed):
            longest = open_hours(plant, names, None).longest
            several = pieces > 1 and not station.batch
            yield (
                f"{key}: This step takes {needed:g} {plant.time_unit}"
                f"{f' for {pieces:,} pieces' * several}, but the longest open period of"
                f" {step.station!r} has {longest:g}, so it would never start."
                f" {'Make the lot smaller, or set' if several else 'Set'}"
                f' {dotted("stations", step.station, "at_close")} to "finish" or "pause".'
            )


def ever_opens(plant: Plant, names: tuple[str, ...], duration: float = 0) -> bool:
    """Return whether the calendars are ever open together for this long."""
    if open_hours(plant, names, None).next_fit(0, duration) < math.inf:
        return True
    dates = (period.dates for name in names for period in plant.calendars[name].open or ())
    if (first := min((days.start for days in dates if days), default=None)) is None:
        return False
    origin = datetime.fromordinal(first - 1).replace(tzinfo=UTC).timestamp()
    return open_hours(plant, names, origin).next_fit(0, duration) < math.inf
