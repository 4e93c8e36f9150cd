"""Writes the computer's time zone into the text of a plant that depends on it.

The journal keeps that text. So a replay uses the zone in which the steps were made, and a change of
the computer's zone counts as an edit of the plant.
"""

import os
from zoneinfo import available_timezones

from models.plant.reader import parse_plant


def with_time_zone(text: str, source: str) -> str:
    """Return the plant's text, with the key `time_zone` if calendars or dates need the key."""
    if "calendars" not in text and "maintenance" not in text:
        return text
    plant = parse_plant(text, source, trusted=True)
    entries = (entry for station in plant.stations.values() for entry in station.maintenance)
    if plant.time_zone or not (plant.calendars_in_use() or any(entry.at for entry in entries)):
        return text
    name = _computers_zone()
    return f'time_zone = "{name}"\n{text}' if name else text


def _computers_zone() -> str | None:
    """Return the name of the computer's zone, or None if the zone has no name in the IANA list."""
    name = os.environ.get("TZ", "/etc/localtime").removeprefix(":")
    if os.path.isabs(name):
        name = os.path.realpath(name).rpartition("zoneinfo/")[2]
    return name if name in available_timezones() - {"localtime"} else None
