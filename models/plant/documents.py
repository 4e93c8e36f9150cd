"""TOML documents, such as the plant and the config: parsing, and errors that people can act on."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from controller.errors import BadInput, unknown
from models.plant import limits
from models.plant.names import dotted, printable, shown
from models.plant.text import FilePath, check_size, read_text, tidy

FORMAT = 1  # of plants and configs. A file without the key is of format 1, for ever

Model = TypeVar("Model", bound=BaseModel)
Location = tuple[str | int, ...]

_SECRET = re.compile("password|secret|token", re.IGNORECASE)  # never echoed into a log
_LONG_KEY = re.compile(  # tomllib takes quadratic time over one
    rf"""^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{limits.NESTING}}}""",
    re.MULTILINE,
)
_SYNTAX_REMEDIES = (
    (r"[“”„‘’]", 'use straight quotes: "'),
    (r"[\xa0\u200b\u202f]", "replace the no-break or invisible space with a plain one"),
    (r'"[^"]*\\', "write a path with / or put it in 'single quotes'"),
    (r"=\s*\d+,\d", "write decimals with a point: 1.5"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*(?!true|false)[^\W\d]", 'put text in quotes: "text"'),
    (r'^[^="]*[^\x00-\x7f]|^\s*\[[^"\]]*\w \w', 'put a name with accents or spaces in "quotes"'),
)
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
    "less_than_equal": "{le:,.15g} or less",
    "too_short": "one with {min_length} or more items",
    "too_long": "one with {max_length} items at most",
    "literal_error": "{expected}",
}


def refuse(source: str, problems: Iterable[str]) -> None:
    """Raise all the problems at once, one a line, if there are any."""
    if lines := [f"{source}: {problem}" for problem in dict.fromkeys(problems)]:
        raise BadInput("\n".join(lines))


def read_toml(path: FilePath) -> dict[str, Any]:
    return parse_toml(read_text(path, limits.TOML_BYTES), str(path))


def parse_toml(text: str, source: str) -> dict[str, Any]:
    check_size(len(text), source, limits.TOML_BYTES)
    text = tidy(text)
    too_deep = BadInput(f"{source}: nested more than {limits.NESTING} deep; check its brackets")
    if _LONG_KEY.search(text):
        raise too_deep
    try:
        data = tomllib.loads(text, parse_float=_number)
    except tomllib.TOMLDecodeError as error:
        raise BadInput(f"{source}: {_syntax_problem(str(error), text)}") from None
    except RecursionError:
        raise too_deep from None
    except ValueError:
        raise BadInput(f"{source}: a number has thousands of digits; shorten it") from None
    if _depth(data) > limits.NESTING:
        raise too_deep
    return data


def check_format(data: dict[str, Any], source: str) -> None:
    """Before any other check, since a later format's keys would only be called unknown."""
    written = data.get("format")
    if isinstance(written, int | float) and written > FORMAT:
        raise BadInput(
            f"{source}: format: this file is for a newer Shopfloor, and this one reads "
            f"format {FORMAT}; upgrade Shopfloor"
        )


def _number(text: str) -> float | int:
    """2.0 will do wherever 2 would."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _depth(data: dict[str, Any]) -> int:
    depth = 0
    level: list[Any] = [data]
    while level:
        depth += 1
        inside = (item for it in level for item in (it.values() if isinstance(it, dict) else it))
        level = [item for item in inside if isinstance(item, dict | list)]
    return depth


def _syntax_problem(message: str, text: str) -> str:
    cause, _, place = message.rpartition(" (at ")
    cause = printable(cause[:1].lower() + cause[1:], 200)
    if not (found := re.match(r"line (\d+)", place)):
        return f"the file ends too early ({cause}); finish the value, or close its quote or bracket"
    line = text.split("\n")[int(found[1]) - 1][:1000]
    remedies = (remedy for pattern, remedy in _SYNTAX_REMEDIES if re.search(pattern, line))
    remedy = next(remedies, "check the quotes, commas and brackets here and just above")
    if "twice" in cause or "overwrite" in cause or "duplicate" in cause:
        remedy = "this key is given twice, so remove or rename one"
    quoted = "" if _SECRET.search(line) else f" in `{printable(line.strip(), 100)}`"
    return f"{found[0]}: not valid TOML ({cause}){quoted}; {remedy}"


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
    secret = bool(location and _SECRET.search(str(location[-1])))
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
