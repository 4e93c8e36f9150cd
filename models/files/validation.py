"""Checking the keys of a parsed TOML file with pydantic, and explaining each error to the user.

A class derived from `Section` declares the keys of a section. `validate` rewrites each error of
pydantic as `FILE: key: Cause. Remedy.` For an unknown key, it follows the model's type
annotations to the section with the error, to suggest the closest valid key. A value that can
have only one meaning is no error: a number in quotes, or a choice in another letter case.
"""

import re
from collections.abc import Iterator
from copy import deepcopy
from difflib import get_close_matches
from functools import cache, reduce
from operator import getitem
from typing import Any, TypeVar, cast, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from controller.errors import BadInput
from models.files import limits
from models.files.documents import as_toml_number
from models.files.names import SECRET, dotted, shown, the_value, unknown_name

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
_PERCENT = re.compile(r"(\d{1,3}([.,]\d{1,6})?) ?%", re.ASCII)
_SEVERAL = re.compile(r"[\w-]{1,40}(, ?[\w-]{1,40}){1,20}")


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
        return _unknown_key(model, location)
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
    example = "" if secret else _as_share(error) or _as_section(error, model)
    return f"{given} {_CAUSES.get(kind, 'is not valid')}. Give {expected}.{example}"


def _unknown_key(model: type[BaseModel], location: Location) -> str:
    """Name the sections that have this key, and the key of this section that may be meant."""
    name, keys = str(location[-1]), _keys_at(model, location[:-1])
    folded = name[: limits.NAME_LENGTH].casefold()
    starts = [key for key in keys if folded.startswith(key) and len(key) > 2]
    if starts and not get_close_matches(folded, keys, 1, 0.8):  # a slip of the finger comes first
        message = f"There is no key {shown(name)}. Did you mean {max(starts, key=len)!r}?"
    else:
        message = unknown_name("key", name, keys)
    if name not in keys and (homes := _homes(model).get(name)):
        *others, last = homes
        places = f"{', '.join(others)} or {last}" if others else last
        return message.replace(". ", f". That key belongs {places}. ", 1)
    return message


@cache
def _homes(model: type[BaseModel]) -> dict[str, dict[str, None]]:
    """Return the places at which each key is valid, such as "in stations.NAME", in their order."""
    homes: dict[str, dict[str, None]] = {}

    def visit(kind: Any, path: tuple[str, ...], outer: tuple[Any, ...]) -> None:
        for member in _members(kind):
            if origin := get_origin(member):
                visit(get_args(member)[-1], (*path, "NAME") if origin is dict else path, outer)
            elif member not in outer:
                place = f"in {'.'.join(path)}" if path else "before the first section"
                for key, inner in _fields(member).items():
                    homes.setdefault(key, {})[place] = None
                    visit(inner, (*path, key), (*outer, member))

    visit(model, (), ())
    return homes


def _as_share(error: ErrorDetails) -> str:
    """Return a sentence that writes a percentage as a share, or "" if the value is none."""
    value, context = error["input"], error.get("ctx", {})
    limit = context.get("lt", context.get("le"))
    if error["type"] == "float_type" and (found := _PERCENT.fullmatch(str(value))):
        value = float(found[1].replace(",", "."))
    elif not (isinstance(limit, float) and limit == 1):
        return ""
    return f" For {value:g}%, write {value / 100:g}." if value < 100 else ""


def _as_section(error: ErrorDetails, model: type[BaseModel]) -> str:
    """Return a sentence with the form of the section that was expected, or "" if none was."""
    if _EXPECTED[error["type"]] != _EXPECTED["dict_type"]:
        return ""
    value, kind = error["input"], _kinds_at(model, error["loc"])[0]
    if fields := _fields(kind):
        required = [key for key, field in kind.model_fields.items() if field.is_required()]
        form = ", ".join(f"{key} = ..." for key in fields if key in (required or [*fields][:1]))
    else:
        item = get_args(kind)[-1] if get_origin(kind) is dict else None
        if int not in (item, *get_args(item)):
            form = "NAME = ..."
        elif isinstance(value, str):
            form = f"{dotted(value)} = 1"
        else:
            form = f"NAME = {shown(value) if type(value) is int else 1}"
    return f" Write it as {{ {form} }}."


def one_or_several(names: object) -> object:
    """Return a single name as a list. Refuse several names in one text, and show their list."""
    if isinstance(names, str) and _SEVERAL.fullmatch(names):
        written = ", ".join(f'"{name}"' for name in re.findall(r"[\w-]+", names))
        raise ValueError(
            f"{the_value(names)} has several names. Write them as a list: [{written}]. In a"
            " command, put single quotes around the whole KEY=VALUE."
        )
    return [names] if isinstance(names, str) else names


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
    return list(dict.fromkeys(key for kind in _kinds_at(model, location) for key in _fields(kind)))


def _kinds_at(model: type[BaseModel], location: Location) -> list[Any]:
    """Return the models, dicts and lists that the value at `location` may be."""
    kinds: list[Any] = [model]
    for key in location:
        inner = [member for kind in kinds for member in _members(_inside(kind, key))]
        kinds = inner or [kind for kind in kinds if _is_union_member(kind, key)] or kinds
    return kinds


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
