"""The operators' acts, each with a route of its own, and a dry run's faults."""

from typing import Any, Literal

from fastapi import APIRouter, Request, Response

from controller.errors import Refused, ShopfloorError, unknown
from controller.live import actions
from emulator.plcs.mailbox import Plc
from models.files.validation import Section
from shopfloor.config.faults import FaultEvent
from shopfloor.daemon.running_cell import RunningCell
from shopfloor.web.routes.bodies import json_of, parsed, takes
from shopfloor.web.routes.rows import Count, rows
from shopfloor.web.shared.context import cell_of, who

router = APIRouter(prefix="/api")


class Fault(Section):
    """Make the emulator misbehave. Only a dry run allows it."""

    resource: actions.Name
    fault: Literal["jam", "freeze", "thaw", "warm-restart", "cold-start"]


def _add_route(name: str, kind: type[actions.Request]) -> None:
    async def perform(request: Request) -> dict[str, Any]:
        act = actions.parse_request(name, await json_of(request))
        await cell_of(request).perform(act, who(request))
        return {"act": name, "args": act.model_dump()}

    body = takes(kind.model_json_schema())
    router.post(f"/acts/{name}", name=name, description=kind.__doc__, openapi_extra=body)(perform)


for _name, _kind in actions.REQUESTS.items():
    _add_route(_name, _kind)


@router.get("/acts")
async def list_acts(request: Request, limit: Count = 100) -> Response:
    """The latest acts, newest first, with who asked and any refusal."""
    keys = {key: key for key in ("who", "act", "refusal", "time", "at")} | {"args": "json(args)"}
    sql = "SELECT * FROM acts ORDER BY rowid DESC LIMIT :limit"
    await cell_of(request).wait_for_commit()  # a refusal is answered before that
    return await rows(request, sql, keys, {"limit": limit})


@router.post("/faults", description=Fault.__doc__, openapi_extra=takes(Fault.model_json_schema()))
async def inject(request: Request) -> dict[str, Any]:
    cell, fault = cell_of(request), await parsed(request, Fault)
    executive, args, refusal = cell.executive, fault.model_dump(), None
    await cell.started.wait()
    if executive.stopping.is_set() or executive.journal.failure:
        raise ShopfloorError("the act could not be recorded, so nothing was done; try again")
    try:
        event = FaultEvent(after_s=0, device=fault.resource, fault=fault.fault)
        event.strike(_plc(cell, fault.resource))
    except Refused as error:
        refusal = error
    executive.history.act(who(request), "inject", args, str(refusal) if refusal else None)
    await executive.journal.flush()
    if refusal:
        raise refusal
    return {"act": "inject", "args": args}


def _plc(cell: RunningCell, resource: str) -> Plc:
    if cell.emulator is None:
        raise Refused("faults are injected only in a dry run, and this cell controls real machines")
    channels = cell.executive.channels
    if (channel := channels.get(resource)) is None:
        raise Refused(unknown("device", resource, channels))
    if cell.drivers.get(channel.name) == "timed":
        raise Refused(f"{resource} is only waited for, and has no PLC to fail; choose another")
    return cell.emulator.plc(channel.name, channel.machine)
