"""What the routes share: the running cell, and all that is worked out once for every client."""

import asyncio
import sqlite3
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from fastapi import Request, Response

from controller.errors import ShopfloorError
from controller.journal.records import to_json
from controller.live.history import Event
from shopfloor.daemon.running_cell import RunningCell
from shopfloor.web.drawing import draw
from shopfloor.web.http.guard import peer
from shopfloor.web.http.throttle import Shared, Throttle
from shopfloor.web.http.tokens import Tokens
from shopfloor.web.shared.event_streams import Events, Streams
from shopfloor.web.shared.metrics import Counters
from shopfloor.web.shared.uploads import Uploads
from shopfloor.web.workers.client import workers_of

T = TypeVar("T")

STATUS_S = 0.25
STATUS_SHARE = 0.02  # of the loop's time
OLDEST_STATUS_S = 2.0  # or an alarm could go unseen
HISTORY_S = 2.0
HISTORY_SHARE = 0.2  # of the journal's reader, which new orders need too


@dataclass(frozen=True, slots=True)
class Status:
    data: dict[str, Any]
    json: bytes
    event: bytes


class WebContext:
    def __init__(self, cell: RunningCell, tokens: Tokens) -> None:
        self.cell, self.tokens = cell, tokens
        journal = cell.executive.journal
        self.throttle = Throttle(lambda: journal.durable < journal.added and not journal.failure)
        self.streams = Streams()
        self.events = Events(self.throttle)
        self.counters = Counters(cell.plant)
        self.uploads = Uploads(cell, self.throttle)
        self.downloading = asyncio.Lock()
        self.download_workers = workers_of(cell, "download")
        self.statuses = Shared[Status](STATUS_S, STATUS_SHARE, OLDEST_STATUS_S)
        self.histories = Shared[str](HISTORY_S, HISTORY_SHARE)
        self.drawing = to_json(draw(cell.model))  # now, before any command can wait
        cell.executive.history.listeners.append(self._hear)

    def _hear(self, event: Event) -> None:
        self.events.hear(event)
        self.counters.hear(event)
        if event.kind == "act":  # so that whoever acted sees the effect
            self.statuses.forget()

    async def status(self) -> Status:
        await self.cell.started.wait()
        if self.statuses.left_s() <= 0:
            await self.throttle.wait()
        return await self.statuses.get(self._status)

    async def _status(self) -> Status:
        data = self.cell.status()
        text = to_json(data).encode()
        return Status(data, text, b"event: status\ndata: %b\n\n" % text)

    async def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        await self.cell.started.wait()
        try:
            return await self.cell.executive.journal.read(query)
        except (sqlite3.Error, RuntimeError) as error:  # the second, once it has been closed
            raise ShopfloorError(f"the journal cannot be read ({error}); try again") from None


def context_of(request: Request) -> WebContext:
    context: WebContext = request.app.state.context
    return context


def cell_of(request: Request) -> RunningCell:
    return context_of(request).cell


def who(request: Request) -> str:
    return f"{request.state.caller.name} at {peer(request)}"


def json_text(text: str | bytes) -> Response:
    """FastAPI would walk every value of a result, in Python and on the loop."""
    return Response(text, media_type="application/json")
