"""What it means that an order is late. Simulations, reports and the console use this definition.

Only an order that has a due time, and that was not cancelled, can be late or on time.
"""

from collections.abc import Iterable
from dataclasses import dataclass

MEASURES = ("tardiness", "weighted_tardiness", "on_time")
_ROUNDING = 1e-12  # of the clock's value; 0.1 + 0.2 is not later than 0.3


def time_late(due: float, ended: float | None, now: float) -> float | None:
    """Return the time by which an order is late, which is 0 if it was on time.

    `ended` is None while the order is open. An open order that is overdue is late by the time up
    to `now`. For any other open order the answer is not known yet, and the result is None.
    """
    end = now if ended is None else ended
    if end - due > _ROUNDING * abs(end):
        return end - due
    return None if ended is None else 0.0


@dataclass(slots=True, eq=False)
class Lateness:
    """The sums over some orders, from which the measures of lateness follow."""

    orders: int = 0
    on_time: int = 0
    late: int = 0
    tardiness: float = 0.0
    weighted_tardiness: float = 0.0

    def add(self, due: float, ended: float | None, now: float, late_cost: float = 1.0) -> None:
        """Count one order. The arguments are those of `time_late`, and the order's weight."""
        self.orders += 1
        if late := time_late(due, ended, now):
            self.late += 1
            self.tardiness += late
            self.weighted_tardiness += late_cost * late
        elif late is not None:
            self.on_time += 1


def lateness_measures(sums: Iterable[Lateness]) -> dict[str, float | None]:
    """Return the measures of all the counted orders. A measure without any order is None."""
    counted = [each for each in sums if each.orders]
    if not counted:
        return dict.fromkeys(MEASURES)
    on_time, late = sum(each.on_time for each in counted), sum(each.late for each in counted)
    return {
        "tardiness": sum(each.tardiness for each in counted),
        "weighted_tardiness": sum(each.weighted_tardiness for each in counted),
        "on_time": on_time / (on_time + late) if on_time + late else None,
    }
