"""Forecasts and what-ifs. Another process works them out, for one request at a time."""

from functools import partial
from typing import Annotated, Any
from weakref import WeakKeyDictionary

from fastapi import APIRouter, Query, Request, Response

from controller.errors import ShopfloorError
from controller.journal.records import to_json
from controller.live.history import Event
from shopfloor.daemon.running import Service
from shopfloor.daemon.workers import Workers
from shopfloor.web.pacing import Shared
from shopfloor.web.site import json_text, on_disk, site_of
from shopfloor.web.workers.asking import answer_in, ask, workers_of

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
    def __init__(self, service: Service) -> None:
        self._answers = Shared[bytes](FRESH_S, SHARE)
        self._workers = workers_of(service, "forecast")
        self._asking: list[str] = []
        self._acts = 0  # an answer from before an order or an act is not given after it
        service.executive.history.listeners.append(self._hear)

    def _hear(self, event: Event) -> None:
        self._acts += event.kind == "act"

    async def answer(self, service: Service, question: str) -> bytes:
        if len({*self._asking, question}) > QUESTIONS:
            raise ShopfloorError(f"{QUESTIONS} forecasts are being made; try again shortly")
        self._asking.append(question)
        try:
            work = partial(_work_out, service, self._workers, question)
            return await self._answers.get(work, (question, self._acts))
        finally:
            self._asking.remove(question)


_forecasters: WeakKeyDictionary[Service, _Forecaster] = WeakKeyDictionary()


async def _ask(request: Request, asked: dict[str, Any]) -> Response:
    service = site_of(request).service
    service.plant  # noqa: B018  (it refuses for a block model)
    await service.started.wait()
    if service not in _forecasters:
        _forecasters[service] = _Forecaster(service)
    cell = {"folder": str(service.setup.folder)}
    reply = await _forecasters[service].answer(service, to_json(asked | cell))
    return json_text(answer_in(reply))


async def _work_out(service: Service, workers: Workers, question: str) -> bytes:
    await on_disk(service.executive)
    return await ask(workers, question)
