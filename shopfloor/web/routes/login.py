"""The routes that need no token: the health check, and logging in and out."""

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
from shopfloor.web.http.guard import CONTENT_POLICY, cookie_name, peer, refusal
from shopfloor.web.http.tokens import LOGIN_S, Caller
from shopfloor.web.routes.bodies import parsed
from shopfloor.web.shared.context import context_of

router = APIRouter()
log = structlog.get_logger()

# The page holds its own script and style, so that no other file has to be public.
_PAGE = (files("shopfloor.web") / "login.html").read_text("utf-8")
_POLICY = CONTENT_POLICY + "".join(
    f"; {tag}-src 'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"
    for tag, text in re.findall(r"<(script|style)>(.*?)</\1>", _PAGE, re.DOTALL)
)


class Login(Section):
    """The body of a login. The operator's actions are recorded under `name`."""

    token: Annotated[str, Field(max_length=1000)]
    name: Annotated[str, Field(max_length=60)] = ""


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def health(request: Request) -> Response:
    """Return 200 while the controller runs and can write its journal, and otherwise 503."""
    cell = context_of(request).cell
    executive = cell.executive
    await cell.started.wait()
    if executive.stopping.is_set():
        cause = "The controller is stopping. Try again after its restart."
    elif executive.journal.failure or executive.engine.difference:
        cause = "The journal cannot be used. Run `shopfloor status` to see the cause."
    else:
        return JSONResponse({"ok": True})
    return refusal(503, cause, ok=False)


@router.get("/login", include_in_schema=False)
async def login_page() -> Response:
    """Return the login page."""
    return HTMLResponse(_PAGE, headers={"Content-Security-Policy": _POLICY})


@router.post("/login", include_in_schema=False)
async def log_in(request: Request) -> Response:
    """Check the token, and set the login cookie."""
    tokens, login = context_of(request).tokens, await parsed(request, Login)
    if (role := tokens.role(login.token.strip())) is None:
        log.warning("a login was refused", address=peer(request))
        return refusal(401, "This is not one of the cell's tokens.")
    name = login.name.strip() or "console"
    if problem := name_problem(name, "Your name"):
        raise BadInput(problem)
    if any(secret in name for secret in tokens.secrets.values()):
        raise BadInput("The name is written to the log, so it must not be a token. Give your name.")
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
    """Delete the login cookie."""
    response = Response(status_code=204)
    response.delete_cookie(cookie_name(request))
    return response
