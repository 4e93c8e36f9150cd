"""Propose another shift for a calendar."""

from collections import defaultdict

from models.analysis.advisor.changes import Change, listed
from models.plant.calendars import WEEK_S, open_hours
from models.plant.schema import Plant
from models.plant.value_types.periods import DAY_S, WEEKDAYS

_SHIFT_S = 8 * 3600


def another_shift(plant: Plant, name: str | None) -> list[Change]:
    """Propose up to eight more hours after each working day, if the calendar has room for them."""
    if name is None or (periods := plant.calendars[name].open) is None:
        return []
    weekly = plant.calendars[name].model_copy(update={"closed": []})
    hours = open_hours(plant.model_copy(update={"calendars": {name: weekly}}), [name], None)
    week = WEEK_S / plant.unit_s
    gaps: dict[int, tuple[int, int]] = {}  # the longest closed time that begins on each day
    for _, end in hours.intervals(0, 2 * week):
        start_s = round(end * plant.unit_s)
        if start_s <= WEEK_S:
            length_s = round((hours.next_open(end) - end) * plant.unit_s)
            day = (start_s - 1) // DAY_S
            gaps[day] = max(gaps.get(day, (0, 0)), (length_s, start_s))
    days = defaultdict(list)  # by their new hours
    for length_s, start_s in gaps.values():
        clock = f"{_clock(start_s)}-{_clock(start_s + min(length_s, _SHIFT_S))}"
        days[clock].append(WEEKDAYS[start_s // DAY_S % 7][:3])
    if not days:
        return []
    added = [f"{','.join(names)} {clock}" for clock, names in days.items()]
    return [
        Change(
            f"add a shift for {_users(plant, name)} to the calendar {name}: {' and '.join(added)}",
            {("calendars", name, "open"): [*(period.text for period in periods), *added]},
        )
    ]


def _users(plant: Plant, calendar: str) -> str:
    """Name the stations, the resources and the vehicles that follow a calendar."""
    groups = [
        listed(names, kind)
        for kind, section in (("stations", plant.stations), ("resources", plant.resources))
        if (names := [name for name, each in section.items() if each.calendar == calendar])
    ]
    if plant.transport and plant.transport.calendar == calendar:
        groups.append("the vehicles")
    return " and ".join(groups)


def _clock(seconds: int) -> str:
    return f"{seconds % DAY_S // 3600:02}:{seconds % 3600 // 60:02}"
