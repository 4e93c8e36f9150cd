"""The utilization of workers, tools and vehicles, which counts only their open time.

Their levels `busy` run on in closed time. So the area that those gain in closed time is recorded
here, and is taken off again.
"""

from controller.kernel.statistics import Level
from models.state.calendars import Attendance
from models.state.floor import FloorRun


def record(run: FloorRun, name: str, busy: list[Level], *, closed: bool) -> None:
    """Record whether a resource, or the vehicles, are closed from now on."""
    attendance = run.state.attendance
    if change := closed - (attendance[name].closed.value if name in attendance else 0):
        own = attendance.setdefault(name, Attendance())
        own.closed.add(change, run.now)
        own.overtime -= change * _area(run, busy)


def restart(run: FloorRun) -> None:
    """Discard the times so far, at the end of the warm-up."""
    for own in run.state.attendance.values():
        own.closed.restart(run.now)
        own.overtime = 0.0


def utilization(run: FloorRun, name: str, busy: list[Level], count: int) -> float | None:
    """Return the share of their open time in which `count` units were busy, or None without any."""
    whole = run.now - run.since
    if (own := run.state.attendance.get(name)) is None or not whole:
        # Rounding can put the mean of a level that stayed at 0 slightly below 0.
        return max(0.0, sum(level.mean(run.since, run.now) for level in busy)) / count
    if (open_time := whole - _area(run, [own.closed])) <= 1e-9 * whole:
        return None
    worked = _area(run, busy) * (1 - own.closed.value) - own.overtime
    return min(max(0.0, worked / open_time / count), 1.0)


def _area(run: FloorRun, levels: list[Level]) -> float:
    return sum(level.value * run.now - level.moment for level in levels)
