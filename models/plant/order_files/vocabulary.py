"""The content of `vocabulary.toml`, with its words in the form in which they are compared."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from models.files.header import folded

OPEN, FINISHED, CANCELLED = "open", "finished", "cancelled"

_NEVER = "(?!)"
_DATA = tomllib.loads((files(__package__) / "vocabulary.toml").read_text("utf-8"))


def _meanings(words: Mapping[str, Sequence[str]]) -> dict[str, str]:
    return {folded(word): meaning for meaning, listed in words.items() for word in listed}


ALIASES: dict[str, list[str]] = _DATA["aliases"]
LIKELY: dict[str, str] = _DATA["likely"]
PATTERNS = {name: re.compile(text) for name, text in _DATA["patterns"].items()}
TIMES_OF_DAY = {
    re.compile(text): {folded(heading) for heading in headings}
    for text, headings in _DATA["times_of_day"].items()
}
PRIORITIES: dict[str, int] = {folded(word): value for word, value in _DATA["priorities"].items()}
UNITS: dict[str, int] = _DATA["units"]
STATUSES = _meanings(_DATA["statuses"])
CODES = _meanings(_DATA["codes"])
CODE_RANKS: list[str] = list(_DATA["codes"])


@dataclass(frozen=True)
class Export:
    """The export of one ERP system. `vocabulary.toml` explains the fields."""

    system: str
    columns: Mapping[str, Sequence[str]]
    unread: re.Pattern[str]
    no_order: re.Pattern[str]
    empty: frozenset[str]
    id: re.Pattern[str]
    grouping: re.Pattern[str]
    statuses: Mapping[str, str]


def _export(system: str, keys: dict[str, Any]) -> Export:
    return Export(
        system,
        {name: [folded(heading) for heading in listed] for name, listed in keys["columns"].items()},
        re.compile(keys["unread"]),
        re.compile(keys.get("no_order", _NEVER)),
        frozenset(keys.get("empty", ())),
        re.compile(keys.get("id", _NEVER)),
        re.compile(keys.get("grouping", _NEVER)),
        STATUSES | _meanings(keys.get("statuses", {})),
    )


EXPORTS = [_export(system, keys) for system, keys in _DATA["exports"].items()]
