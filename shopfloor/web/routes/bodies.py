"""Reads JSON bodies, whatever their Content-Type. An error never quotes a body or its token."""

import json
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from fastapi import Request
from pydantic import BaseModel, ValidationError

from controller.errors import BadInput

M = TypeVar("M", bound=BaseModel)


async def json_of(request: Request) -> Any:
    """Return the body's JSON. An empty body counts as an empty object."""
    try:
        return json.loads(await request.body() or b"{}")
    except (ValueError, RecursionError):
        raise BadInput("The body is not JSON. Send an object, such as {}.") from None


async def parsed(request: Request, kind: type[M]) -> M:
    """Return the body as an instance of the pydantic model `kind`."""
    try:
        return kind.model_validate(await json_of(request))
    except ValidationError as error:
        raise BadInput(explain_problems(error.errors())) from None


def explain_problems(problems: Iterable[Mapping[str, Any]]) -> str:
    """Return pydantic's problems with a body or with parameters, as a sentence for each."""
    return " ".join(map(_explain, problems))


def _explain(problem: Mapping[str, Any]) -> str:
    if not problem["loc"]:
        return "The body is not a JSON object. Send an object, such as {}."
    text = "A value is required" if problem["type"] == "missing" else problem["msg"]
    return f"{problem['loc'][-1]}: {text.replace('Input should', 'The value must')}."


def takes(schema: dict[str, Any], media_type: str = "application/json") -> dict[str, Any]:
    """Return the OpenAPI description of a route's body."""
    return {"requestBody": {"content": {media_type: {"schema": schema}}}}
