"""Orders, from a file or from JSON. Both pass the same checks, and a bad one loads nothing."""

import hashlib
import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

When = float | datetime | None  # a number counts the plant's unit from the start


@dataclass(frozen=True, slots=True)
class Order:
    id: str
    part: str
    quantity: int = 1
    release: When = None
    due: When = None
    priority: int = 0  # the higher goes first

    def to_json(self) -> dict[str, Any]:
        """What `orders_from_json` reads back as this order."""
        return self._with_dates(
            lambda date: (date if date.tzinfo else date.astimezone()).isoformat()
        )

    def fingerprint(self) -> str:
        """Equal for the same order, however it was spelt. Journals keep it, so it cannot change."""
        fields = self._with_dates(lambda date: date.astimezone(UTC).isoformat())
        return hashlib.sha256(json.dumps(list(fields.values())).encode()).hexdigest()[:32]

    def in_plant_time(self, start: datetime, unit_s: float) -> dict[str, Any]:
        """With times in the plant's unit from `start`. A release before it is one at 0."""
        fields = self._with_dates(lambda date: (date.timestamp() - start.timestamp()) / unit_s)
        if fields["release"] is not None:
            fields["release"] = max(0.0, fields["release"])
        return fields

    def _with_dates(self, convert: Callable[[datetime], object]) -> dict[str, Any]:
        def value(when: When) -> object:
            if isinstance(when, datetime):
                return convert(when)
            return None if when is None else when + 0.0  # neither 5 nor -0.0

        return {
            "id": self.id,
            "part": self.part,
            "quantity": self.quantity,
            "release": value(self.release),
            "due": value(self.due),
            "priority": self.priority,
        }


def earliest_date(orders: Iterable[Order]) -> datetime | None:
    """The first release or due date, if any order has one."""
    times = (when for order in orders for when in (order.release, order.due))
    dates = (when for when in times if isinstance(when, datetime))
    return min(dates, key=datetime.timestamp, default=None)
