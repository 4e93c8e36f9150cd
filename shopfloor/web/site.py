"""What the routes share: the running cell, and all that is worked out once for every client."""

import asyncio
import sqlite3
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from fastapi import Request, Response

from controller.errors import ShopfloorError
from controller.journal.records import to_json
from controller.live.executive import Executive
from controller.live.history import Event
from shopfloor.daemon.running import Service
from shopfloor.web.drawing import draw
from shopfloor.web.feeds import Events, Streams
from shopfloor.web.guard import peer
from shopfloor.web.metrics import Counters
from shopfloor.web.pacing import Shared, Turns
from shopfloor.web.tokens import Tokens
from shopfloor.web.uploads import Uploads
from shopfloor.web.workers.asking import workers_of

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


class Site:
    def __init__(self, service: Service, tokens: Tokens) -> None:
        self.service, self.tokens = service, tokens
        journal = service.executive.journal
        self.turns = Turns(lambda: journal.durable < journal.added and not journal.failure)
        self.streams = Streams()
        self.events = Events(self.turns)
        self.counters = Counters(service.setup.plant)
        self.uploads = Uploads(service, self.turns)
        self.downloading = asyncio.Lock()
        self.download_workers = workers_of(service, "download")
        self.statuses = Shared[Status](STATUS_S, STATUS_SHARE, OLDEST_STATUS_S)
        self.histories = Shared[str](HISTORY_S, HISTORY_SHARE)
        self.drawing = to_json(draw(service.setup.model))  # now, before any command can wait
        service.executive.history.listeners.append(self._hear)

    def _hear(self, event: Event) -> None:
        self.events.hear(event)
        self.counters.hear(event)
        if event.kind == "act":  # so that whoever acted sees the effect
            self.statuses.forget()

    async def status(self) -> Status:
        await self.service.started.wait()
        if self.statuses.left_s() <= 0:
            await self.turns.wait()
        return await self.statuses.get(self._status)

    async def _status(self) -> Status:
        data = self.service.status()
        text = to_json(data).encode()
        return Status(data, text, b"event: status\ndata: %b\n\n" % text)

    async def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        await self.service.started.wait()
        try:
            return await self.service.executive.journal.read(query)
        except (sqlite3.Error, RuntimeError) as error:  # the second, once it has been closed
            raise ShopfloorError(f"the journal cannot be read ({error}); try again") from None


async def on_disk(executive: Executive) -> None:
    """So that a query sees what has just happened. It may go ahead if nothing can be written."""
    with suppress(TimeoutError, ShopfloorError):
        async with asyncio.timeout(1):
            await executive.journal.flush()


def site_of(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


def who(request: Request) -> str:
    return f"{request.state.caller.name} at {peer(request)}"


def json_text(text: str | bytes) -> Response:
    """FastAPI would walk every value of a result, in Python and on the loop."""
    return Response(text, media_type="application/json")
