"""Forecasts and what-ifs. Another process works them out, for one request at a time."""

import asyncio
import sys
from contextlib import suppress
from functools import partial
from subprocess import PIPE
from typing import Annotated, Any
from weakref import WeakKeyDictionary

from fastapi import APIRouter, Query, Request, Response

from controller.errors import BadInput, Refused, ShopfloorError
from controller.live.history import Event
from controller.live.records import to_json
from shopfloor.service.running import Service
from shopfloor.web.pacing import Shared
from shopfloor.web.site import json_text, on_disk, site_of

router = APIRouter(prefix="/api")

FRESH_S = 5.0
SHARE = 0.5  # of one core, at most, for those who keep asking the same
ANSWER_S = 60.0  # after which the process is killed
QUESTIONS = 4  # different ones, being answered or waiting for that

_ERRORS = {kind.__name__: kind for kind in (Refused, BadInput, ShopfloorError)}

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
            work = partial(_work_out, service, question)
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
    error, _, body = reply.partition(b"\n")
    if error:
        raise _ERRORS[error.decode()](body.decode())
    return json_text(body)


async def _work_out(service: Service, question: str) -> bytes:
    """A failure is a reply too, so that it is kept and not worked out again at once."""
    await on_disk(service.executive)
    try:
        async with asyncio.timeout(ANSWER_S):
            if reply := await _run_worker(question):
                return reply
        cause = "the process that forecasts failed; see the log"
    except TimeoutError:
        cause = f"it took over {ANSWER_S:g} s; `shopfloor forecast` and `what-if` have no limit"
    except OSError as error:
        cause = f"the process that forecasts did not start ({error.strerror}); try again"
    return f"{ShopfloorError.__name__}\n{cause}".encode()


async def _run_worker(question: str) -> bytes:
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", "shopfloor.forecasting.worker",
        stdin=PIPE, stdout=PIPE, process_group=0,
    )  # fmt: skip
    assert process.stdin
    assert process.stdout
    try:
        process.stdin.write(f"{question}\n".encode())
        reply = await process.stdout.read()
        return reply if await process.wait() == 0 else b""
    finally:
        process.stdin.close()
        with suppress(ProcessLookupError):
            process.kill()
        await process.communicate()
