"""An order: a quantity of one part, perhaps with a release time, a due time and a priority.

How it works: `order_files.py` reads orders from a file or from JSON. A time in an order is either
a number, in the plant's unit from the start of the run, or a date. A date stays a date until the
start of the run is known, and then `Order.in_plant_time` converts it.

A controller may receive the same order twice. It compares fingerprints to tell a repeated order
from a different order with the same id.
"""

import hashlib
import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

When = float | datetime | None


@dataclass(frozen=True, slots=True)
class Order:
    """One order, as the user gave it."""

    id: str
    part: str
    quantity: int = 1
    release: When = None
    due: When = None
    priority: int = 0  # a higher priority goes first

    def to_json(self) -> dict[str, Any]:
        """Return the JSON object that `orders_from_json` reads back as this order."""
        return self._fields(lambda date: (date if date.tzinfo else date.astimezone()).isoformat())

    def fingerprint(self) -> str:
        """Return a hash that is the same for equal orders, however they were written.

        Journals store this hash, so its calculation must never change.
        """
        fields = self._fields(lambda date: date.astimezone(UTC).isoformat())
        return hashlib.sha256(json.dumps(list(fields.values())).encode()).hexdigest()[:32]

    def in_plant_time(self, start: datetime, unit_s: float) -> dict[str, Any]:
        """Return the fields, with dates as times since `start`. An earlier release becomes 0."""
        fields = self._fields(lambda date: (date.timestamp() - start.timestamp()) / unit_s)
        if fields["release"] is not None:
            fields["release"] = max(0.0, fields["release"])
        return fields

    def _fields(self, convert_date: Callable[[datetime], object]) -> dict[str, Any]:
        def value(when: When) -> object:
            if isinstance(when, datetime):
                return convert_date(when)
            return None if when is None else when + 0.0  # turns 5 into 5.0, and -0.0 into 0.0

        return {
            "id": self.id,
            "part": self.part,
            "quantity": self.quantity,
            "release": value(self.release),
            "due": value(self.due),
            "priority": self.priority,
        }


def earliest_date(orders: Iterable[Order]) -> datetime | None:
    """Return the earliest release date or due date, or None if no order has a date."""
    times = (when for order in orders for when in (order.release, order.due))
    dates = (when for when in times if isinstance(when, datetime))
    return min(dates, key=datetime.timestamp, default=None)
