"""Dates as the clock on the plant's wall shows them."""

from datetime import datetime, tzinfo

from models.files.limits import YEARS
from shopfloor.common.text import NO_VALUE


def local_date(at: float, zone: tzinfo | None) -> datetime | None:
    """Convert a Unix time to the clock of a zone, or of this computer. None is out of range."""
    try:
        date = datetime.fromtimestamp(round(at), zone).replace(tzinfo=None)
    except (OverflowError, ValueError, OSError):
        return None
    return date if date.year in YEARS else None


def date_text(at: float | None, zone: tzinfo | None) -> str:
    """Format a Unix time for a table. The seconds are left out if they are 0."""
    date = None if at is None else local_date(at, zone)
    return str(date).removesuffix(":00") if date else NO_VALUE


def zone_note(zone: tzinfo | None) -> str:
    """Return the sentence that says in which zone the dates of a table are."""
    return f"Dates are in the time zone {zone or 'of this computer'}."
