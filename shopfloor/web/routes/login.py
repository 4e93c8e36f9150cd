"""All that is open to a caller with no token: the health check, and logging in and out."""

import re
from base64 import b64encode
from hashlib import sha256
from importlib.resources import files
from typing import Annotated

import structlog
from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse
from pydantic import Field

from controller.errors import BadInput
from models.files.names import name_problem
from models.files.validation import Section
from shopfloor.web.http.guard import POLICY, cookie_name, peer, refusal
from shopfloor.web.http.tokens import LOGIN_S, Caller
from shopfloor.web.routes.bodies import parsed
from shopfloor.web.shared.context import context_of

router = APIRouter()
log = structlog.get_logger()

# One file with its own script and style, so that nothing else need be open.
_PAGE = (files("shopfloor.web") / "login.html").read_text("utf-8")
_POLICY = POLICY + "".join(
    f"; {tag}-src 'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"
    for tag, text in re.findall(r"<(script|style)>(.*?)</\1>", _PAGE, re.DOTALL)
)


class Login(Section):
    token: Annotated[str, Field(max_length=1000)]
    name: Annotated[str, Field(max_length=60)] = ""


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def health(request: Request) -> Response:
    """200 while the controller runs and can write its journal, and otherwise 503."""
    cell = context_of(request).cell
    executive = cell.executive
    await cell.started.wait()
    if executive.stopping.is_set():
        cause = "the controller is stopping; try again once it is back"
    elif executive.journal.failure or executive.engine.difference:
        cause = "the journal cannot be used; see `shopfloor status`"
    else:
        return JSONResponse({"ok": True})
    return refusal(503, cause, ok=False)


@router.get("/login", include_in_schema=False)
async def login_page() -> Response:
    return HTMLResponse(_PAGE, headers={"Content-Security-Policy": _POLICY})


@router.post("/login", include_in_schema=False)
async def log_in(request: Request) -> Response:
    tokens, login = context_of(request).tokens, await parsed(request, Login)
    if (role := tokens.role(login.token.strip())) is None:
        log.warning("a login was refused", address=peer(request))
        return refusal(401, "this is not one of the cell's tokens")
    name = login.name.strip() or "console"
    if problem := name_problem(name, "Your name"):
        raise BadInput(problem)
    if any(secret in name for secret in tokens.secrets.values()):
        raise BadInput("the name goes into the log, so it cannot be a token; give your own")
    log.info("login", name=name, role=role, address=peer(request))
    response = Response(status_code=204)
    response.set_cookie(
        cookie_name(request),
        tokens.login(Caller(role, name)),
        LOGIN_S[role],
        httponly=True,
        samesite="strict",
        secure=request.headers.get("origin", request.scope["scheme"]).startswith("https"),
    )
    return response


@router.delete("/login", include_in_schema=False)
async def log_out(request: Request) -> Response:
    response = Response(status_code=204)
    response.delete_cookie(cookie_name(request))
    return response
