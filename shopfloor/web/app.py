"""The FastAPI application. A new group of routes is a module in `routes/`, and a name here."""

from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import structlog
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from controller.errors import BadInput, Refused, ShopfloorError
from controller.live.records import to_json
from shopfloor.web.guard import OPEN, refusal
from shopfloor.web.routes import acts, forecast, history, login, orders, pages, watching
from shopfloor.web.site import Site, json_text
from shopfloor.web.uploads import BadOrders

ROUTES = login, pages, watching, orders, acts, history, forecast

log = structlog.get_logger()


def build_app(site: Site | None) -> FastAPI:
    app = FastAPI(
        title="Shopfloor",
        version=version("shopfloor"),
        openapi_url=None,  # and with it the pages that load their scripts from the internet
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    app.state.site = site
    for module in ROUTES:
        app.include_router(module.router)
    for kind in (
        ShopfloorError,
        HTTPException,
        RequestValidationError,
        ClientDisconnect,
        Exception,
    ):
        app.add_exception_handler(kind, _explain)
    app.add_api_route("/api/openapi.json", _described(app), include_in_schema=False)
    return app


def _described(app: FastAPI) -> Callable[[], Any]:
    """Made now, since making it takes as long as several polls."""
    description = app.openapi()
    components = description.setdefault("components", {})
    components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    error = {"type": "object", "properties": {"error": {"type": "string"}}, "required": ["error"]}
    refused = {"description": "Refused", "content": {"application/json": {"schema": error}}}
    for path, methods in description["paths"].items():
        for operation in methods.values():
            operation["security"] = [] if path in OPEN else [{"token": []}]
            operation["responses"].pop("422", None)  # FastAPI's own shape, which we do not use
            operation["responses"]["default"] = refused
    for unused in ("HTTPValidationError", "ValidationError"):
        components.get("schemas", {}).pop(unused, None)
    text = to_json(description)

    async def openapi() -> Response:
        return json_text(text)

    return openapi


async def _explain(request: Request, error: Exception) -> Response:
    match error:
        case BadOrders():
            return Response(to_json(error.answer), 422, media_type="application/json")
        case Refused():
            return refusal(409, str(error))
        case BadInput():
            return refusal(422, str(error))
        case ShopfloorError():
            return refusal(503, str(error))
        case HTTPException():
            return refusal(error.status_code, error.detail)
        case RequestValidationError():
            return refusal(422, "; ".join(f"{it['loc'][-1]}: {it['msg']}" for it in error.errors()))
        case ClientDisconnect():
            return refusal(400, "the body was cut short")
    log.error("a request failed", path=request.scope["path"], exc_info=error)
    return refusal(500, "a bug in Shopfloor; please report it, with the daemon's log")
