"""What every request passes before any route sees it, so that a new route cannot forget to."""

import asyncio
from collections.abc import Collection
from ipaddress import ip_address

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from shopfloor.config.http import split_address
from shopfloor.web.http import limits
from shopfloor.web.http.throttle import Throttle
from shopfloor.web.http.tokens import Caller, Tokens

OPEN = "/healthz", "/login"
LOOKING = "GET", "HEAD"
POLICY = "default-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
POLICY += "; connect-src 'self'; img-src data:; require-trusted-types-for 'script'"
_HEADERS = {
    b"content-security-policy": f"{POLICY}; script-src 'self'; style-src 'self'".encode(),
    b"cache-control": b"no-store",
    b"cross-origin-opener-policy": b"same-origin",
    b"cross-origin-resource-policy": b"same-origin",
    b"referrer-policy": b"no-referrer",
    b"x-content-type-options": b"nosniff",
    b"x-frame-options": b"DENY",
}


def refusal(status: int, text: str, **more: object) -> Response:
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    printable = text.encode(errors="backslashreplace").decode()
    return JSONResponse({"error": printable, **more}, status, headers)


def cookie_name(request: Request) -> str:
    """Cookies know no ports, and one computer may run several cells."""
    _, port = split_address(request.headers["host"]) or ("", None)
    return f"shopfloor-{port}" if port else "shopfloor"


def peer(request: Request) -> str:
    return request.client.host if request.client else "an unknown address"


class Guard:
    def __init__(
        self, app: ASGIApp, tokens: Tokens, hosts: Collection[str], throttle: Throttle
    ) -> None:
        self._app, self._tokens, self._hosts, self._throttle = app, tokens, hosts, throttle

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = list((_HEADERS | dict(message["headers"])).items())
            await send(message)

        await self._throttle.wait()
        request = Request(scope)
        app = self._foreign(request) or self._unentitled(request) or self._app
        await app(scope, _limited(request, receive), send_guarded)

    def _foreign(self, request: Request) -> Response | None:
        """Refuse what another site has made a browser send."""
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        probe = not host and request.scope["path"] == "/healthz"  # a browser always names a host
        if not (probe or self._is_ours(host)):
            return refusal(403, "this is not one of the cell's names; add it to `hosts` in [http]")
        # A proxy may have taken TLS off.
        ours = {f"{scheme}://{host}".lower() for scheme in (request.scope["scheme"], "https")}
        if origin is not None and origin.lower() not in ours:
            return refusal(403, "a page of another site may not use this cell")
        return None

    def _is_ours(self, host: str) -> bool:
        name, _ = split_address(host) or ("", None)
        try:
            ip_address(name)  # only a name can be rebound
        except ValueError:
            return name in self._hosts
        return True

    def _unentitled(self, request: Request) -> Response | None:
        path, headers = request.scope["path"], request.headers
        if path in OPEN:
            return None
        if (caller := self._caller(request)) is None:
            if path == "/" and request.method in LOOKING:
                return RedirectResponse("/login", 303)
            return refusal(401, "log in, or send the header `Authorization: Bearer TOKEN`")
        if request.method not in LOOKING:
            if caller.role != "operate":
                return refusal(403, "this token can only look; use the operator's")
            if "authorization" not in headers and "origin" not in headers:
                return refusal(403, "a login acts only from the console; send the token instead")
        request.state.caller = caller
        return None

    def _caller(self, request: Request) -> Caller | None:
        if (authorization := request.headers.get("authorization")) is None:
            return self._tokens.logged_in(request.cookies.get(cookie_name(request), ""))
        scheme, _, token = authorization.partition(" ")
        role = self._tokens.role(token.strip()) if scheme.lower() == "bearer" else None
        return role and Caller(role, "api")


def _limited(request: Request, receive: Receive) -> Receive:
    """Counts what arrives, since a chunked body declares no length."""
    orders = request.scope["path"].startswith("/api/orders")
    most = limits.ORDERS_BYTES if orders else limits.BODY_BYTES
    allowed_s = limits.ORDERS_BODY_S if orders else limits.BODY_S
    deadline: float | None = asyncio.get_running_loop().time() + allowed_s
    too_large = HTTPException(413, f"the body is over {most:,} bytes; send less at a time")
    count = 0

    async def limited() -> Message:
        nonlocal count, deadline
        if int(request.headers.get("content-length", 0)) > most:
            raise too_large
        try:
            async with asyncio.timeout_at(deadline):
                message = await receive()
        except TimeoutError:
            raise HTTPException(408, f"the body took over {allowed_s:g} s; send it again") from None
        if (count := count + len(message.get("body", b""))) > most:
            raise too_large
        if not message.get("more_body"):
            deadline = None  # a stream now listens for its client to leave
        return message

    return limited
