"""The JSON that HTTP and MQTT both send, so that an integrator meets one shape of each."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from controller.errors import ShopfloorError
from models.files.table import BadRows

if TYPE_CHECKING:
    from controller.live.history import Event

LISTED_MISTAKES = 100

Payload = dict[str, Any]


def event_payload(event: Event) -> Payload:
    payload = {"event": event.kind, "time": event.time, **event.data}
    if event.kind == "job":
        payload["started"] = payload.pop("start")  # as in the journal
    return payload


def taken_payload(added: list[str], sent: int) -> Payload:
    return {"added": added, "known": sent - len(added)}


def error_payload(error: ShopfloorError) -> Payload:
    if not isinstance(error, BadRows):
        return {"error": str(error)}
    count, first = len(error.rows), str(error).partition("\n")[0]
    more = f" (and {count - 1:,} more)" if count > 1 else ""
    return {
        "error": f"no order was taken: {first}{more}",
        "rows": [{"row": row, "error": text} for row, text in error.rows[:LISTED_MISTAKES]],
        "mistake_count": count,
    }
