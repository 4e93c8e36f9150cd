"""Rows of the journal as JSON. SQLite writes the text, so no row is ever a Python object."""

from collections.abc import Mapping
from typing import Annotated

from fastapi import Request, Response
from pydantic import Field

from shopfloor.web.shared.context import context_of, json_text

Count = Annotated[int, Field(ge=0, lt=2**63)]


async def rows(
    request: Request, sql: str, keys: Mapping[str, str], given: Mapping[str, object]
) -> Response:
    """`keys` has the expression for each key of a row's object."""
    pairs = ", ".join(f"'{key}', {value}" for key, value in keys.items())
    whole = f"SELECT CAST(json_group_array(json_object({pairs})) AS BLOB) FROM ({sql})"
    return json_text(
        await context_of(request).read(lambda it: it.execute(whole, given).fetchone()[0])
    )
