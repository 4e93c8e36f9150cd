"""Parsing TOML files, such as the plant and the config, with advice for each syntax error."""

import re
import tomllib
from collections.abc import Iterable
from typing import Any

from controller.errors import BadInput
from models.files import limits
from models.files.names import SECRET, printable
from models.files.text import FilePath, check_size, read_text, tidy

FORMAT = 1  # of plants and configs. A file without the key `format` always has format 1

_LONG_KEY = re.compile(  # tomllib takes quadratic time for a key with many dots
    rf"""^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{limits.NESTING}}}""",
    re.MULTILINE,
)
_SYNTAX_REMEDIES = (
    (r"[“”„‘’]", 'Use straight quotes ("), not curly quotes.'),
    (r"[\xa0\u200b\u202f]", "Replace the no-break or invisible space with a plain space."),
    (r'"[^"]*\\', "Write a path with /, or put it in 'single quotes'."),
    (r"=\s*\d+,\d", "Write decimals with a point, as in 1.5."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*\d+\.\d+\.\d", 'Put an address in quotes, as in "192.168.0.10".'),
    (r"=\s*(?!true|false)[^\W\d]", 'Put text in quotes, as in "text".'),
    (r'^[^="]*[^\x00-\x7f]|^\s*\[[^"\]]*\w \w', 'Put a name with accents or spaces in "quotes".'),
)


def refuse(source: str, problems: Iterable[str]) -> None:
    """Raise BadInput with one line for each problem, if there is any problem."""
    if lines := [f"{source}: {problem}" for problem in dict.fromkeys(problems)]:
        raise BadInput("\n".join(lines))


def read_toml(path: FilePath) -> dict[str, Any]:
    """Return the keys of a TOML file."""
    return parse_toml(read_text(path, limits.TOML_BYTES), str(path))


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """Return the keys of a TOML text. Messages call the text `source`."""
    check_size(len(text), source, limits.TOML_BYTES)
    text = tidy(text)
    too_deep = BadInput(
        f"{source}: The file is nested more than {limits.NESTING} levels deep. Check its brackets."
    )
    if _LONG_KEY.search(text):
        raise too_deep
    try:
        data = tomllib.loads(text, parse_float=as_toml_number)
    except tomllib.TOMLDecodeError as error:
        raise BadInput(f"{source}: {_syntax_problem(str(error), text)}") from None
    except RecursionError:
        raise too_deep from None
    except ValueError:
        raise BadInput(f"{source}: A number has thousands of digits. Shorten it.") from None
    if _depth(data) > limits.NESTING:
        raise too_deep
    return data


def is_plant(data: dict[str, Any]) -> bool:
    """Return whether the keys belong to a plant and not to a config, even if they have mistakes."""
    return "stations" in data or "parts" in data


def check_format(data: dict[str, Any], source: str) -> None:
    """Refuse a file of a later format. Call this first, or its new keys are called unknown."""
    written = data.get("format")
    if isinstance(written, int | float) and written > FORMAT:
        raise BadInput(
            f"{source}: format: This file is for a newer Shopfloor. The installed version reads "
            f"format {FORMAT}. Upgrade Shopfloor."
        )


def as_toml_number(text: str) -> float | int:
    """Read 2.0 as 2, so that it is valid where a whole number is needed."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _depth(data: dict[str, Any]) -> int:
    depth = 0
    level: list[Any] = [data]
    while level:
        depth += 1
        contents = (node.values() if isinstance(node, dict) else node for node in level)
        level = [item for items in contents for item in items if isinstance(item, dict | list)]
    return depth


def _syntax_problem(message: str, text: str) -> str:
    cause, _, place = message.rpartition(" (at ")
    cause = printable(cause[:1].lower() + cause[1:], 200)
    if not (found := re.match(r"line (\d+)", place)):
        return (
            f"The file ends too early ({cause}). Finish the last value, or close its quote or"
            " bracket."
        )
    line = text.split("\n")[int(found[1]) - 1][:1000]
    remedies = (remedy for pattern, remedy in _SYNTAX_REMEDIES if re.search(pattern, line))
    remedy = next(remedies, "Check the quotes, commas and brackets in this line and just above.")
    if "twice" in cause or "overwrite" in cause or "duplicate" in cause:
        remedy = "This key is given twice. Remove or rename one of the two."
    quoted = "" if SECRET.search(line) else f" `{printable(line.strip(), 100)}`"
    return f"{found[0]}: The line{quoted} is not valid TOML ({cause}). {remedy}"
