"""The JSON that HTTP, MQTT and the operator socket share, so that each has only one shape."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from controller.errors import ShopfloorError
from models.files.table import BadRows

if TYPE_CHECKING:
    from controller.live.history import Event

LISTED_MISTAKES = 100

Payload = dict[str, Any]


def event_payload(event: Event) -> Payload:
    """Return an event as subscribers receive it."""
    payload = {"event": event.kind, "time": event.time, **event.data}
    if event.kind == "job":
        payload["started"] = payload.pop("start")  # as in the journal
    return payload


def taken_payload(added: list[str], sent: int) -> Payload:
    """Return the answer to `sent` orders, of which those with the ids in `added` were new."""
    return {"added": added, "known": sent - len(added)}


def bug_text(error: Exception) -> str:
    """Return the message for an exception that no request should cause."""
    return f"This is a bug in Shopfloor. Please report it: {error!r}"


def error_payload(error: ShopfloorError) -> Payload:
    """Return the answer to a refused request. For bad orders, it lists the mistakes by row."""
    if not isinstance(error, BadRows):
        return {"error": str(error)}
    count, first = len(error.rows), str(error).partition("\n")[0]
    which = f"There are {count:,} mistakes, and this is the first: " if count > 1 else ""
    return {
        "error": f"No order was taken. {which}{first}",
        "rows": [{"row": row, "error": text} for row, text in error.rows[:LISTED_MISTAKES]],
        "mistake_count": count,
    }
