"""The routes for the recent past: the figures, the Gantt chart and the downloads."""

import sqlite3
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import islice
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response

from controller.errors import ShopfloorError
from controller.journal.records import to_json
from shopfloor.daemon.live_state import present_state, present_state_with_jobs
from shopfloor.history.cell_state import CellState
from shopfloor.history.figures import figures
from shopfloor.history.gantt import bars, readable
from shopfloor.history.ledger import BLOCKED, closed_spans
from shopfloor.history.ongoing import delayed_jobs
from shopfloor.history.period import unpruned
from shopfloor.history.stoppages import maintenance, stoppages
from shopfloor.history.window import Window
from shopfloor.web.shared.context import WebContext, context_of, json_text
from shopfloor.web.workers.client import ask
from shopfloor.web.workers.replies import decode_reply

router = APIRouter()

HOUR_S = 3600
BARS = 3000
FILES = {"report": ("html", "text/html"), "export": ("zip", "application/zip")}

Length = Annotated[
    float | None,
    Query(
        gt=0,
        allow_inf_nan=False,
        description="The length of the period, in the plant's time unit. The default is one hour.",
    ),
]
ShiftName = Annotated[
    str,
    Query(
        max_length=100,
        description='An id from /api/shifts, a name for its latest shift, "current" or "last".',
    ),
]


@router.get("/api/figures")
async def recent_figures(request: Request, window: Length = None) -> Response:
    """Return the throughput, WIP, cycle time, load, OEE and lateness of the period up to now."""
    context = context_of(request)
    return json_text(
        await context.histories.get(partial(_figures, context, window), ("figures", window))
    )


@router.get("/console/gantt", include_in_schema=False)
async def gantt(request: Request, window: Length = None) -> Response:
    """Return what each machine and vehicle did in the period, and when it was stopped."""
    context = context_of(request)
    return json_text(
        await context.histories.get(partial(_gantt, context, window), ("gantt", window))
    )


@router.get("/console/download", include_in_schema=False)
async def download(
    request: Request,
    kind: Literal["report", "export"],
    window: Length = None,
    decimal: Literal["point", "comma"] = "point",
    shift: ShiftName = "",
) -> Response:
    """Return the file that `shopfloor report` or `shopfloor export` would write for the period."""
    context = context_of(request)
    cell, executive = context.cell, context.cell.executive
    await context.cell.started.wait()
    if context.downloading.locked():
        raise ShopfloorError("Another download is being made. Try again shortly.")
    question = {
        "kind": kind,
        "folder": cell.folder,
        "plant": cell.model_path,
        "mode": cell.mode,
        "start": recent(present_state(executive), window).start or None,
        "shift": shift,
        "shifts": cell.shifts,
        "decimal": decimal,
    }
    async with context.downloading:
        # The journal's period ends at the last such note, which an idle cell seldom writes.
        executive.note_alive()
        await context.cell.wait_for_commit()
        data = decode_reply(await ask(context.download_launcher, question))
    suffix, media_type = FILES[kind]
    name = f"{cell.mode}-{kind}-{datetime.now().astimezone():%Y-%m-%d-%H%M}.{suffix}"
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(data, media_type=media_type, headers=headers)


def recent(state: CellState, length: float | None) -> Window:
    """Return the last part of the history. Its `length` is one hour by default."""
    history, length = state.history, length or HOUR_S / state.model.unit_s
    return replace(history, start=max(history.start, history.end - length))


async def _figures(context: WebContext, length: float | None) -> str:
    plant = context.cell.require_plant()
    state = await present_state_with_jobs(context.cell.executive, context.throttle.wait)
    window = recent(state, length)
    await context.cell.wait_for_commit()
    return await context.cell.read_journal(
        lambda database: to_json(figures(database, plant, unpruned(database, window), state.now))
    )


async def _gantt(context: WebContext, length: float | None) -> str:
    executive, plant = context.cell.executive, context.cell.plant
    state = present_state(executive)
    asked, now = recent(state, length), state.now
    delayed = list(islice(delayed_jobs(executive.run), BARS))
    running = [task[:3] for task in now.tasks]
    running += [(machine, BLOCKED, since) for machine, since in now.blocked.items()]
    running += [(each.resource, each.kind, each.since) for each in now.standing]
    layout = bool(plant and plant.transport and plant.transport.layout)

    def query(database: sqlite3.Connection) -> str:
        whole = unpruned(database, asked)
        window = readable(database, whole) if layout else whole
        chart = {
            "start": window.start,
            "shortened": window.start > whole.start,
            "end": window.end,
            "limit": BARS,
            "running": running,
            "delayed": [
                (each.station, "delay", each.job, each.since, window.end) for each in delayed
            ],
            "stopped": stoppages(database, executive.channels, window, now),
            "maintenance": maintenance(database, window, now),
            "closed": closed_spans(plant, now.origin, window.start, window.end) if plant else {},
        }
        drawn = bars(database, window, BARS, plant=plant is not None, layout=layout)
        return f'{to_json(chart)[:-1]},"bars":{drawn}}}'

    await context.cell.wait_for_commit()
    return await context.cell.read_journal(query)
