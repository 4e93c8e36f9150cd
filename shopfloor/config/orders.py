"""The config's `[orders]` section, which keeps the options for reading files of orders."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller.errors import BadInput
from models.files.text import known_encoding
from models.files.validation import Section
from models.plant.order_format import OrderFormat

_Value = Annotated[
    str,
    BeforeValidator(
        lambda value: str(value) if type(value) is int else value, json_schema_input_type=str | int
    ),
]
_ValueList = Annotated[list[_Value], Field(min_length=1)]
_Values = Annotated[
    _ValueList,
    BeforeValidator(
        lambda values: values if isinstance(values, list) else [values],
        json_schema_input_type=_Value | _ValueList,
    ),
]


class OrdersTable(Section):
    """How the cell reads a file of orders, unless a command or an upload says otherwise."""

    columns: dict[str, str] = Field(default_factory=dict)
    only: dict[str, _Values] = Field(default_factory=dict)
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: Annotated[str, AfterValidator(known_encoding)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        try:
            self.order_format()
        except BadInput as error:
            text = str(error).replace("--column:", "columns:").replace("--only:", "only:")
            raise BadInput(text) from None
        return self

    def order_format(self) -> OrderFormat:
        """Return the options as the reader takes them."""
        return OrderFormat(**self.model_dump())
