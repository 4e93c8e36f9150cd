"""Choosing the best points of a sweep, from the rows of its file."""

import math
from collections.abc import Callable, Iterable, Sequence
from heapq import nsmallest
from typing import Any

from controller.errors import BadInput, unknown
from models.plant.orders import Order
from models.plant.schema import Plant
from shopfloor.common.text import float_or_nan

Row = dict[str, str]  # by heading

SHOWN = 5
NEAR = 0.01  # a point is nearly as good as the best within this share, or within its interval
# For the other measures, a low value is good.
_HIGHEST = (
    "throughput", "fill_rate", "on_time", "utilization", "vehicle_utilization", "lowest_battery",
)  # fmt: skip


def default_measure(plant: Plant, orders: Sequence[Order]) -> str:
    """Return the measure that shows best how well the plant serves its customers.

    If customers wait, every point that keeps up has the same throughput, so their wait decides.
    """
    if any(order.due is not None for order in orders):
        return "weighted_tardiness"
    if orders:
        return "makespan"
    waiting = (each.unmet == "backorder" and not each.unlimited for each in plant.demand.values())
    return "delay" if all(waiting) else "throughput"


def check_measure(measure: str, measures: Sequence[str]) -> None:
    """Refuse a measure that the sweep's file does not have."""
    if measure not in measures:
        raise BadInput(f"--best: {unknown('measure', measure, measures)}")


def best_points(rows: Callable[[], Iterable[Row]], measure: str) -> dict[str, Any]:
    """Return the best rows, and of those that are nearly as good, the one with the least inventory.

    A point that cannot keep up comes after all others, and the lower inventory breaks a tie.
    """
    highest = measure.rpartition(".")[2] in _HIGHEST
    shown = dict.fromkeys([measure, "makespan", "throughput", "cycle_time", "inventory"])

    def inventory(row: Row) -> float:
        return _number(row, "inventory") or 0.0

    def rank(row: Row) -> tuple[bool, float, float]:
        value = float(row[measure])
        return row["status"] != "ok", -value if highest else value, inventory(row)

    def measured() -> Iterable[Row]:
        return (row for row in rows() if _number(row, measure) is not None)

    def entry(row: Row) -> dict[str, Any]:
        estimates = {
            name: {"mean": _number(row, name), "ci95": _number(row, f"{name}_ci95")}
            for name in shown
            if name in row
        }
        return {"point": int(row["point"]), "status": row["status"], "measures": estimates}

    best, leanest = nsmallest(SHOWN, measured(), key=rank), None
    if best and best[0]["status"] == "ok":
        value = rank(best[0])[1]
        limit = value + max(NEAR * abs(value), _number(best[0], f"{measure}_ci95") or 0.0)
        near = (row for row in measured() if rank(row)[:2] <= (False, limit))
        leanest = entry(min(near, key=lambda row: (inventory(row), rank(row))))
    points = [entry(row) for row in best]
    return {"measure": measure, "highest": highest, "points": points, "leanest": leanest}


def _number(row: Row, heading: str) -> float | None:
    value = float_or_nan(row.get(heading, ""))
    return value if math.isfinite(value) else None
