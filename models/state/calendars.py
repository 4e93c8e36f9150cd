"""The record of the closed time of workers, tools and vehicles. It is part of the floor's state."""

from dataclasses import dataclass, field

from controller.kernel.statistics import Level


@dataclass(slots=True, eq=False)
class Attendance:
    """When a resource, or the vehicles, were closed since the warm-up. See floor/attendance.py."""

    closed: Level = field(default_factory=Level)  # 1 in closed time, and 0 in open time
    overtime: float = 0.0  # the busy time up to each opening, minus that up to each close
