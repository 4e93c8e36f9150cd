"""TOML documents, such as the plant and the config: from their text to their keys."""

import re
import tomllib
from collections.abc import Iterable
from typing import Any

from controller.errors import BadInput
from models.files import limits
from models.files.names import SECRET, printable
from models.files.text import FilePath, check_size, read_text, tidy

FORMAT = 1  # of plants and configs. A file without the key is of format 1, for ever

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


def is_plant(data: dict[str, Any]) -> bool:
    """Tells a plant from a config, however wrong the rest of it is."""
    return "stations" in data or "parts" in data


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
    quoted = "" if SECRET.search(line) else f" in `{printable(line.strip(), 100)}`"
    return f"{found[0]}: not valid TOML ({cause}){quoted}; {remedy}"
