"""A time in a plant file: a number, or a distribution as text. The text is never run as code."""

import re
from dataclasses import fields
from typing import Annotated

from pydantic import Field, PlainSerializer, PlainValidator

from controller.errors import BadInput, unknown
from controller.kernel.distributions import BY_NAME, Constant, Distribution
from models.files import limits
from models.files.names import the_value

NO_TIME = Constant(0)

_CALL = re.compile(r"(\w+)\s*\((.*)\)", re.DOTALL)
_WRITTEN = (  # for the JSON Schema that editors use
    Annotated[float, Field(ge=0, le=limits.TIME)]
    | Annotated[str, Field(pattern=rf"^ *({'|'.join(BY_NAME)}) *\(.*\) *$")]
)


def parse_time(value: object) -> Distribution:
    """Return the distribution for a number, or for a text such as "exponential(5)"."""
    if isinstance(value, Distribution):
        return value
    if isinstance(value, str) and (call := _CALL.fullmatch(value.strip())):
        return _distribution(*call.groups())
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise BadInput(
            f'{the_value(value)} is not a time. Give a number, or a text such as "exponential(5)".'
        )
    return Constant(_number(value))


def with_decimal_points(text: str) -> str:
    """Convert a distribution with decimal commas, "normal(4; 0,5)", to "normal(4, 0.5)"."""
    if ";" in text and _CALL.fullmatch(text):
        return text.replace(",", ".").replace(";", ",")
    return text


def _number(text: str | float) -> float:
    try:
        return float(text)
    except (ValueError, OverflowError):
        raise BadInput(
            f'{the_value(text)} is not a number. Write a time as 1.5 or as "exponential(5)".'
            " Write no unit, because all times are in the plant's `time_unit`."
        ) from None


def _distribution(name: str, arguments: str) -> Distribution:
    if (kind := BY_NAME.get(name.lower())) is None:
        raise BadInput(unknown("distribution", name, BY_NAME))
    usage = ", ".join(field.name + "=" * bool(field.kw_only) for field in fields(kind))
    wrong_arguments = BadInput(
        f"The time {name}({arguments}) has the wrong arguments. Write {name.lower()}({usage})."
    )
    positional: list[float] = []
    named: dict[str, float] = {}
    for argument in arguments.split(",") if arguments.strip() else []:
        key, _, text = (piece.strip() for piece in argument.rpartition("="))
        if key in named or (named and not key):
            raise wrong_arguments
        if key:
            named[key] = _number(text)
        else:
            positional.append(_number(text))
    try:
        return kind(*positional, **named)
    except TypeError:
        raise wrong_arguments from None


def _as_written(time: Distribution) -> float | str:
    return time.value if isinstance(time, Constant) else repr(time)


Time = Annotated[
    Distribution,
    PlainValidator(parse_time, json_schema_input_type=_WRITTEN),
    PlainSerializer(_as_written),
]
