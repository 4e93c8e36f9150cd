"""The routes that show the cell's present state."""

import asyncio
from collections.abc import AsyncGenerator
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from controller.kernel.waits import waits
from shopfloor.web.shared.context import WebContext, context_of, json_text
from shopfloor.web.shared.event_streams import KEEP_ALIVE_S, EventStream
from shopfloor.web.shared.metrics import Metrics

router = APIRouter()

_STREAM: dict[int | str, Any] = {200: {"content": {EventStream.media_type: {}}}}


@router.get("/api/status")
async def status(request: Request) -> Response:
    """Return the state, alarms, tasks, devices and floor, as `shopfloor status --json` does."""
    return json_text((await context_of(request).status()).json)


@router.get("/console/status", include_in_schema=False)
async def status_stream(request: Request) -> Response:
    """Stream a `status` event up to four times a second. A slow client skips some events."""
    context = context_of(request)
    return EventStream(_statuses(context), context.streams)


async def _statuses(context: WebContext) -> AsyncGenerator[bytes, None]:
    sent = None
    while True:
        status = await context.status()
        yield b": still here\n\n" if status is sent else status.event
        sent = status
        await asyncio.sleep(min(context.statuses.left_s(), KEEP_ALIVE_S / 5))
        await context.throttle.wait()


@router.get("/api/events", response_class=Response, responses=_STREAM)
async def events(request: Request) -> Response:
    """Stream each order, job, task, alarm and action from now on, once it is in the journal."""
    context = context_of(request)
    return EventStream(context.events.follow(), context.streams)


@router.get("/api/jobs/{number}")
async def job(request: Request, number: int) -> dict[str, Any]:
    """Explain why a job waits: its block, its return stack, what it needs, and who holds that."""
    context = context_of(request)
    context.cell.require_plant()
    await context.cell.started.wait()
    run = context.cell.executive.run
    if (found := run.state.jobs.get(number)) is None:
        raise HTTPException(404, f"Job {number} is not on the floor. The job may have ended.")
    order = found.order and found.order.name
    facts = {"job": number, "part": found.store.part.name, "order": order}
    return facts | waits(run, [found])[0].data()


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(request: Request) -> Response:
    """Return the metrics in Prometheus' text format."""
    context = context_of(request)
    found = Metrics(
        (await context.status()).data, context.counters, context.streams.open, context.cell.pauses
    )
    return Response(found.text(), media_type=CONTENT_TYPE_LATEST)
