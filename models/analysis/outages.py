"""Calculate the time that breakdowns, maintenance and calendars take from a station.

`shopfloor check` imports this module, so it must not load NumPy.
"""

from collections.abc import Iterator

from models.plant.calendars import open_hours
from models.plant.schema import Failures, Plant, Station

Moments = tuple[float, float]  # mean and variance


def open_share(plant: Plant, calendar: str | None) -> float:
    """Return the share of an ordinary week in which the calendar is open.

    A calendar that opens only on some dates has no ordinary week, and counts as always open.
    """
    return (open_hours(plant, [calendar], None).share or 1.0) if calendar else 1.0


def availability(failures: Failures) -> float:
    """Return the share of time in which a machine is up: MTBF / (MTBF + MTTR)."""
    uptime = failures.uptime.moments()[0]
    return uptime / (uptime + failures.repair.moments()[0])


def repair_time(station: Station, work: Moments, setup: float) -> Moments:
    """Return the mean repair time during a job, and the variance that repairs add to the job."""
    if not (failures := station.failures):
        return 0.0, 0.0
    exposed = work[0] + setup * (failures.clock == "calendar")
    (up, up_variance), (down, down_variance) = failures.uptime.moments(), failures.repair.moments()
    stretched = work[1] * (1 / availability(failures) ** 2 - 1)
    breakdowns = exposed / up
    return breakdowns * down, stretched + breakdowns * (
        down_variance + down**2 * up_variance / up**2
    )


def maintenance_time(station: Station, work: float, besides: float, pieces: float) -> Moments:
    """Return the mean and the variance of the regular maintenance that follows a job.

    `work` is the job's processing time, and `besides` its time in setups and repairs.
    """
    mean = variance = 0.0
    for clock, every, (time, time_variance) in regular_maintenance(station):
        used = {"busy": work, "pieces": pieces, "calendar": work + besides}[clock]
        stops = used / every
        mean += stops * time
        variance += stops * time_variance + stops * max(1 - stops, 0) * time**2
    return mean, variance


def regular_maintenance(station: Station) -> Iterator[tuple[str, float, Moments]]:
    """Yield the clock, the interval and the time of each maintenance that repeats."""
    for plan in station.maintenance:
        if plan.every:
            yield plan.clock, plan.every, plan.time.moments()
