"""Forecasts and what-ifs. Another process works them out, for one request at a time."""

from functools import partial
from typing import Annotated, Any
from weakref import WeakKeyDictionary

from fastapi import APIRouter, Query, Request, Response

from controller.errors import ShopfloorError
from controller.journal.records import to_json
from controller.live.history import Event
from shopfloor.daemon.running_cell import RunningCell
from shopfloor.daemon.workers import Workers
from shopfloor.web.http.throttle import Shared
from shopfloor.web.shared.context import cell_of, json_text
from shopfloor.web.workers.client import answer_in, ask, workers_of

router = APIRouter(prefix="/api")

FRESH_S = 5.0
SHARE = 0.5  # of one core, at most, for those who keep asking the same
QUESTIONS = 4  # different ones, being answered or waiting for that

Demand = Annotated[bool, Query(description="Let the plant's [demand] bring further orders")]


@router.get("/forecast")
async def forecast(request: Request, demand: Demand = False) -> Response:
    """When each open order will be done, and the risk that it is late."""
    return await _ask(request, {"suppose": None, "demand": demand})


@router.get("/what-if")
async def what_if(
    request: Request,
    down: Annotated[list[str] | None, Query(description="NAME=TIME")] = None,
    rush: Annotated[list[str] | None, Query(description="PART=QUANTITY")] = None,
    changes: Annotated[list[str] | None, Query(alias="set", description="KEY=VALUE")] = None,
    demand: Demand = False,
) -> Response:
    """The same beside a course with these suppositions. Nothing is changed."""
    words = {"down": down or [], "rush": rush or [], "set": changes or []}
    return await _ask(request, {"suppose": words, "demand": demand})


class _Forecaster:
    def __init__(self, cell: RunningCell) -> None:
        self._answers = Shared[bytes](FRESH_S, SHARE)
        self._workers = workers_of(cell, "forecast")
        self._asking: list[str] = []
        self._acts = 0  # an answer from before an order or an act is not given after it
        cell.executive.history.listeners.append(self._hear)

    def _hear(self, event: Event) -> None:
        self._acts += event.kind == "act"

    async def answer(self, cell: RunningCell, question: str) -> bytes:
        if len({*self._asking, question}) > QUESTIONS:
            raise ShopfloorError(f"{QUESTIONS} forecasts are being made; try again shortly")
        self._asking.append(question)
        try:
            work = partial(_work_out, cell, self._workers, question)
            return await self._answers.get(work, (question, self._acts))
        finally:
            self._asking.remove(question)


_forecasters: WeakKeyDictionary[RunningCell, _Forecaster] = WeakKeyDictionary()


async def _ask(request: Request, asked: dict[str, Any]) -> Response:
    cell = cell_of(request)
    cell.require_plant()
    await cell.started.wait()
    if cell not in _forecasters:
        _forecasters[cell] = _Forecaster(cell)
    cell_info = {"folder": str(cell.folder)}
    reply = await _forecasters[cell].answer(cell, to_json(asked | cell_info))
    return json_text(answer_in(reply))


async def _work_out(cell: RunningCell, workers: Workers, question: str) -> bytes:
    await cell.wait_for_commit()
    return await ask(workers, question)
