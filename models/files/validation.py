"""Checking the keys of a parsed TOML file with pydantic, and explaining each error to the user.

A class derived from `Section` declares the keys of a section. `validate` rewrites each error of
pydantic as `FILE: key: Cause. Remedy.` For an unknown key, it follows the model's type
annotations to the section with the error, to suggest the closest valid key. A value that can
have only one meaning is no error: a number in quotes, or a choice in another letter case.
"""

import re
from collections.abc import Iterator
from copy import deepcopy
from functools import reduce
from operator import getitem
from typing import Any, TypeVar, cast, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from controller.errors import BadInput
from models.files.documents import as_toml_number
from models.files.names import SECRET, dotted, the_value, unknown_name

Model = TypeVar("Model", bound=BaseModel)
Location = tuple[str | int, ...]

_EXPECTED = {  # what the user must give, by the type of pydantic's error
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
    "dict_type": "a section with keys",
    "model_type": "a section with keys",
    "model_attributes_type": "a section with keys",
    "greater_than": "a number above {gt:,.15g}",
    "greater_than_equal": "{ge:,.15g} or more",
    "less_than": "a number below {lt:,.15g}",
    "less_than_equal": "{le:,.16g} or less",
    "too_short": "a list with {min_length} or more items",
    "too_long": "a list with at most {max_length} items",
    "literal_error": "{expected}",
}
_CAUSES = {  # for the errors where there is more to say than "is not valid"
    "greater_than": "is too small",
    "greater_than_equal": "is too small",
    "less_than": "is too large",
    "less_than_equal": "is too large",
    "too_short": "is too short",
    "too_long": "is too long",
}

_NUMBER = re.compile(r"-?(0|[1-9]\d{0,17})(\.\d{1,17})?", re.ASCII)


class Section(BaseModel):
    """The keys of one section of a TOML file. An unknown key or a wrong type is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


def validate(model: type[Model], data: object, source: str) -> Model:
    """Return `data` as a `model`. Raise BadInput with one line for each mistake."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        details = error.errors(include_url=False)
    if (corrected := _corrected(data, details)) is not None:
        return validate(model, corrected, source)
    causes = [(detail["loc"], detail["type"], _message(detail, model)) for detail in details]
    # A misspelt key is one mistake, although the right key is then missing as well.
    meant = {
        (*location[:-1], found[1])
        for location, kind, cause in causes
        if kind == "extra_forbidden" and (found := re.search(r"[Dd]id you mean '(\w+)'\?$", cause))
    }
    lines = []
    for location, kind, cause in causes:
        if kind != "missing" or location not in meant:
            key = dotted(*_as_written(location, data, kind == "missing"))
            lines += [": ".join(filter(None, (source, key, line))) for line in cause.split("\n")]
    raise BadInput("\n".join(dict.fromkeys(lines)))


def _corrected(data: object, details: list[ErrorDetails]) -> object:
    """Return a copy of `data` with the values that were clearly meant, or None if there is none."""
    meant, refused = {}, set()
    for detail in details:
        path = tuple(_as_written(detail["loc"], data, False))
        if detail["type"] == "value_error":  # another member of a union has its own objection
            refused.add(path)
        elif path and (value := _meant(detail)) is not None:
            meant[path] = detail["input"], value
    copy, changed = deepcopy(data) if meant else data, False
    for path in meant.keys() - refused:
        section = reduce(getitem, path[:-1], cast(Any, copy))
        if section[path[-1]] == meant[path][0]:
            section[path[-1]], changed = meant[path][1], True
    return copy if changed else None


def _meant(error: ErrorDetails) -> str | float | None:
    """Return the number in a refused text, or the choice that it names in another letter case."""
    kind, text = error["type"], error["input"]
    if not isinstance(text, str) or kind not in ("int_type", "float_type", "literal_error"):
        return None
    expected = error.get("ctx", {}).get("expected", "")
    if _NUMBER.fullmatch(text) and "'" not in expected:
        return int(text) if text.lstrip("-").isdigit() else as_toml_number(text)
    choices = [it for it in re.findall("'([^']*)'", expected) if it.casefold() == text.casefold()]
    return choices[0] if len(choices) == 1 and choices != [text] else None


def _message(error: ErrorDetails, model: type[BaseModel]) -> str:
    kind, location, value = error["type"], error["loc"], error["input"]
    context = error.get("ctx", {})
    if kind == "extra_forbidden":
        return unknown_name("key", str(location[-1]), _keys_at(model, location[:-1]))
    if kind == "missing":
        return "This key is missing. Add it."
    if kind in ("value_error", "assertion_error"):
        return str(context.get("error", error["msg"]))
    if kind == "union_tag_not_found":
        return f"The key {context['discriminator']} is missing. Add it."
    if kind == "union_tag_invalid":
        choices = re.findall("'([^']*)'", context["expected_tags"])
        return unknown_name(context["discriminator"].strip("'"), context["tag"], choices)
    secret = bool(location and SECRET.search(str(location[-1])))
    given = "This value" if secret else the_value(value)
    if kind in ("too_short", "too_long") and isinstance(value, list):
        given = "The list"
    if kind == "literal_error" and isinstance(value, str) and not secret:
        choices = re.findall("'([^']*)'", context["expected"])
        if choices:
            return unknown_name("choice", value, choices)
    if kind not in _EXPECTED:
        return f"{given} is not valid. {error['msg']}."
    quoted = isinstance(value, str) and kind in ("int_type", "float_type", "bool_type")
    expected = _EXPECTED[kind].format(**context) + quoted * ", without quotes"
    return f"{given} {_CAUSES.get(kind, 'is not valid')}. Give {expected}."


def _as_written(location: Location, data: Any, missing: bool) -> Iterator[str | int]:
    """Yield the location without the names that pydantic adds for the members of a union."""
    for place, key in enumerate(location, 1):
        keys: Any = range(len(data)) if isinstance(data, list) else data
        if isinstance(keys, dict | range) and key in keys:
            data = data[key]
            yield key
        elif missing and place == len(location):
            yield key


def _keys_at(model: type[BaseModel], location: Location) -> list[str]:
    """Return the valid keys of the section at `location`."""
    kinds: list[Any] = [model]
    for key in location:
        inner = [member for kind in kinds for member in _members(_inside(kind, key))]
        kinds = inner or [kind for kind in kinds if _is_union_member(kind, key)] or kinds
    return list(dict.fromkeys(key for kind in kinds for key in _fields(kind)))


def _fields(kind: Any) -> dict[str, Any]:
    fields = getattr(kind, "model_fields", {})
    return {field.alias or name: field.annotation for name, field in fields.items()}


def _inside(kind: Any, key: str | int) -> Any:
    if get_origin(kind) in (dict, list):
        return get_args(kind)[-1]
    return _fields(kind).get(str(key))


def _members(kind: Any) -> list[Any]:
    """Return the models, dicts and lists inside a union or an `Annotated`."""
    if get_origin(kind) in (dict, list) or _fields(kind if isinstance(kind, type) else None):
        return [kind]
    return [member for argument in get_args(kind) for member in _members(argument)]


def _is_union_member(kind: Any, label: str | int) -> bool:
    named = getattr(kind, "__name__", None) == label
    return named or any(label in get_args(field) for field in _fields(kind).values())
