"""A parsed document as a model, with pydantic's errors put into words that people can act on."""

import re
from collections.abc import Iterator
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from controller.errors import BadInput, unknown
from models.files import limits
from models.files.names import SECRET, dotted, shown

Model = TypeVar("Model", bound=BaseModel)
Location = tuple[str | int, ...]

_EXPECTED = {
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "float_type": "a number",
    "float_parsing": "a number",
    "finite_number": "a finite number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "list_type": "a list in [ ]",
    "dict_type": "a table of keys",
    "model_type": "a table of keys",
    "model_attributes_type": "a table of keys",
    "greater_than": "a number above {gt:,.15g}",
    "greater_than_equal": "{ge:,.15g} or more",
    "less_than": "a number below {lt:,.15g}",
    "less_than_equal": "{le:,.16g} or less",
    "too_short": "one with {min_length} or more items",
    "too_long": "one with {max_length} items at most",
    "literal_error": "{expected}",
}


class Section(BaseModel):
    """The keys of one section of a TOML file. An unknown key or a wrong type is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


def validate(model: type[Model], data: object, source: str) -> Model:
    """`data` as a `model`, or BadInput with a line for everything that is wrong."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        details = error.errors(include_url=False)
    causes = [(it["loc"], it["type"], _cause(it, model)) for it in details]
    # A misspelt key is one mistake, although the right key is then missing as well.
    meant = {
        (*location[:-1], found[1])
        for location, kind, cause in causes
        if kind == "extra_forbidden" and (found := re.search(r"did you mean '(\w+)'\?$", cause))
    }
    lines = []
    for location, kind, cause in causes:
        if kind != "missing" or location not in meant:
            key = dotted(*_as_written(location, data, kind == "missing"))
            lines += [": ".join(filter(None, (source, key, it))) for it in cause.split("\n")]
    raise BadInput("\n".join(dict.fromkeys(lines)))


def _cause(error: ErrorDetails, model: type[BaseModel]) -> str:
    kind, location, value = error["type"], error["loc"], error["input"]
    context = error.get("ctx", {})
    if kind == "extra_forbidden":
        key = str(location[-1])[: limits.NAME_LENGTH]
        return unknown("key", key, _keys_at(model, location[:-1]))
    if kind == "missing":
        return "this key is missing; add it"
    if kind in ("value_error", "assertion_error"):
        return str(context.get("error", error["msg"]))
    if kind == "union_tag_not_found":
        return f"the key {context['discriminator']} is missing; add it"
    if kind == "union_tag_invalid":
        tags = re.findall("'([^']*)'", context["expected_tags"])
        return unknown(context["discriminator"].strip("'"), context["tag"], tags)
    secret = bool(location and SECRET.search(str(location[-1])))
    given = "this value" if secret else shown(value)
    if kind == "literal_error" and isinstance(value, str) and not secret:
        choices = re.findall("'([^']*)'", context["expected"])
        if choices:
            return unknown("choice", value[: limits.NAME_LENGTH], choices)
    if kind not in _EXPECTED:
        return f"{given} will not do; {error['msg'][:1].lower()}{error['msg'][1:]}"
    quoted = isinstance(value, str) and kind in ("int_type", "float_type", "bool_type")
    return f"{given} will not do; give {_EXPECTED[kind].format(**context)}" + quoted * ", unquoted"


def _as_written(location: Location, data: Any, missing: bool) -> Iterator[str | int]:
    """The location without the names that pydantic adds for the members of a union."""
    for place, key in enumerate(location, 1):
        keys: Any = range(len(data)) if isinstance(data, list) else data
        if isinstance(keys, dict | range) and key in keys:
            data = data[key]
            yield key
        elif missing and place == len(location):
            yield key


def _keys_at(model: type[BaseModel], location: Location) -> list[str]:
    kinds: list[Any] = [model]
    for key in location:
        inner = [member for kind in kinds for member in _members(_inside(kind, key))]
        kinds = inner or [kind for kind in kinds if _is_tagged(kind, key)] or kinds
    return list(dict.fromkeys(key for kind in kinds for key in _fields(kind)))


def _fields(kind: Any) -> dict[str, Any]:
    fields = getattr(kind, "model_fields", {})
    return {field.alias or name: field.annotation for name, field in fields.items()}


def _inside(kind: Any, key: str | int) -> Any:
    if get_origin(kind) in (dict, list):
        return get_args(kind)[-1]
    return _fields(kind).get(str(key))


def _members(kind: Any) -> list[Any]:
    """The models, tables and lists behind a union or an `Annotated`."""
    if get_origin(kind) in (dict, list) or _fields(kind if isinstance(kind, type) else None):
        return [kind]
    return [member for argument in get_args(kind) for member in _members(argument)]


def _is_tagged(kind: Any, tag: str | int) -> bool:
    named = getattr(kind, "__name__", None) == tag
    return named or any(tag in get_args(field) for field in _fields(kind).values())
