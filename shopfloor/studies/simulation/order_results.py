"""The result of each listed order: when it ends, and how late it is."""

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from models.files.text import FilePath
from models.plant.calendars import origin_of, zone_of
from models.plant.lateness import time_late
from models.plant.schema import Plant
from models.state.floor import OpenOrder
from shopfloor.common.dates import date_text, local_date, zone_note
from shopfloor.common.spreadsheets import text_cell
from shopfloor.common.text import NO_VALUE, counted
from shopfloor.common.units import duration_unit
from shopfloor.common.writing import cannot_write

WORST = 10  # the number of orders in the printed table and in the report
# Without the byte-order mark, Excel assumes the local code page.
HEADING = "\ufeffid,part,quantity,release,due,end,tardiness,on_time,release_at,due_at,end_at"


class OrderResult(NamedTuple):
    """One order in the plant's time. The last three values are means over the replications.

    Each of them is None unless every replication has it, because the others would bias the mean.
    """

    id: str
    part: str
    quantity: int
    release: float | None
    due: float | None
    end: float | None
    tardiness: float | None
    on_time: float | None


class OrderTable(NamedTuple):
    """Some orders as text for people."""

    caption: str
    headings: list[str]
    rows: list[list[str]]


@dataclass(slots=True)
class _Sums:
    """The sums of one order over the replications. A sum is NaN once a value was missing."""

    end: float = 0.0
    tardiness: float = 0.0
    on_time: float = 0.0


class OrderResults:
    """Collects the ends of the orders from each replication. The plant has the date of time 0."""

    def __init__(self, plant: Plant, orders: list[dict[str, Any]]) -> None:
        self._plant, self._orders = plant, orders
        self._origin, self._zone = origin_of(plant), zone_of(plant)
        self._sums = [_Sums() for _ in orders]
        self._replications = 0

    def add(self, booked: Iterable[OpenOrder], now: float) -> None:
        """Add a replication that stopped at `now`. An order not in `booked` was done at time 0."""
        ends = {order.name: order.ended for order in booked}
        self._replications += 1
        for order, sums in zip(self._orders, self._sums, strict=True):
            end = ends.get(order["id"], 0.0)
            late = None if order["due"] is None else time_late(order["due"], end, now)
            sums.end += math.nan if end is None else end
            sums.tardiness += math.nan if late is None else late
            sums.on_time += math.nan if late is None else not late

    def __iter__(self) -> Iterator[OrderResult]:
        for order, sums in zip(self._orders, self._sums, strict=True):
            given = (order[key] for key in ("id", "part", "quantity", "release", "due"))
            totals = sums.end, sums.tardiness, sums.on_time
            means = (None if math.isnan(each) else each / self._replications for each in totals)
            yield OrderResult._make((*given, *means))

    def worst(self) -> OrderTable | None:
        """Return the orders that are latest, or None if no order is listed."""
        if not (worst := heapq.nlargest(WORST, self, key=_badness)):
            return None
        late = duration_unit((order.tardiness for order in worst), self._plant.time_unit)
        times = (time for order in worst for time in (order.release, order.due, order.end))
        unit, is_dated = duration_unit(times, self._plant.time_unit), self._origin is not None

        def moment(time: float | None) -> str:
            return date_text(self._at(time), self._zone) if is_dated else unit.figure(time)

        mean = "mean " * (self._replications > 1)
        headings = ["order", "part", "quantity"]
        for name in "release", "due", f"{mean}end":
            headings.append(name if is_dated else unit.heading(name))
        headings += [late.heading(f"{mean}tardiness"), "on time"]
        rows = [
            [
                *(order.id, order.part, f"{order.quantity:,}"),
                *(moment(order.release), moment(order.due)),
                "open" if order.end is None else moment(order.end),
                late.figure(order.tardiness),
                NO_VALUE if order.on_time is None else f"{100 * order.on_time:.4g}%",
            ]
            for order in worst
        ]
        columns = len(headings) - (not mean)  # one replication has no share
        caption = self._caption() + f" {zone_note(self._zone)}" * is_dated
        return OrderTable(caption, headings[:columns], [row[:columns] for row in rows])

    def _caption(self) -> str:
        count, late = len(self._orders), sum(sums.tardiness > 0 for sums in self._sums)
        text = f"{late:,} of {counted(count, 'order')} {'was' if late == 1 else 'were'} late"
        text += " in at least one replication." if self._replications > 1 else "."
        if not late:
            text = "No order was late."
        if all(order["due"] is None for order in self._orders):
            text = "No order has a due time."
        if count > WORST:
            text += f" These are the {WORST} latest. --order-results FILE.csv writes all orders."
        return text

    def write(self, path: FilePath) -> None:
        """Write all orders as CSV, in the order of their list."""
        try:
            with open(path, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
                file.write(f"{HEADING}\r\n")
                file.writelines(f"{','.join(self._cells(order))}\r\n" for order in self)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise cannot_write(path, error) from None

    def _cells(self, order: OrderResult) -> Iterator[str]:
        yield from map(text_cell, order[:2])
        yield from ("" if number is None else f"{number:.15g}" for number in order[2:])
        for at in map(self._at, (order.release, order.due, order.end)):
            yield "" if at is None else str(local_date(at, self._zone) or "")

    def _at(self, time: float | None) -> float | None:
        if time is None or self._origin is None:
            return None
        return self._origin + time * self._plant.unit_s


def _badness(order: OrderResult) -> tuple[float, float, float]:
    """Rank by tardiness, then by the least time to spare, and without a due time by the end."""
    end = math.inf if order.end is None else order.end
    return order.tardiness or 0.0, -math.inf if order.due is None else end - order.due, end
