"""Returns rows of the journal as JSON. SQLite writes the text, so Python builds no objects."""

from collections.abc import Mapping
from typing import Annotated

from fastapi import Request, Response
from pydantic import Field

from shopfloor.web.shared.context import cell_of, json_text

Count = Annotated[int, Field(ge=0, lt=2**63)]


async def rows(
    request: Request, sql: str, keys: Mapping[str, str], given: Mapping[str, object]
) -> Response:
    """Return the rows of `sql` as a JSON list. `keys` has the SQL expression for each JSON key."""
    pairs = ", ".join(f"'{key}', {value}" for key, value in keys.items())
    whole = f"SELECT CAST(json_group_array(json_object({pairs})) AS BLOB) FROM ({sql})"
    return json_text(
        await cell_of(request).read_journal(
            lambda database: database.execute(whole, given).fetchone()[0]
        )
    )
