"""Requests' JSON, read whatever the Content-Type says, and refused without being quoted."""

import json
from typing import Any, TypeVar

from fastapi import Request
from pydantic import BaseModel, ValidationError

from controller.errors import BadInput

M = TypeVar("M", bound=BaseModel)


async def json_of(request: Request) -> Any:
    try:
        return json.loads(await request.body() or b"{}")
    except (ValueError, RecursionError):
        raise BadInput("the body is not JSON; send an object, such as {}") from None


async def parsed(request: Request, kind: type[M]) -> M:
    try:
        return kind.model_validate(await json_of(request))
    except ValidationError as error:
        problems = (f"{'.'.join(map(str, it['loc']))}: {it['msg']}" for it in error.errors())
        raise BadInput("; ".join(problems)) from None


def takes(schema: dict[str, Any], media_type: str = "application/json") -> dict[str, Any]:
    """For the OpenAPI description."""
    return {"requestBody": {"content": {media_type: {"schema": schema}}}}
