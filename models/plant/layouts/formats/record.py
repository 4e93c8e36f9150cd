"""The values of one JSON object or XML element, read as real tools write them."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from controller.errors import BadInput
from models.files.names import name_problem, shown, the_value
from models.files.text import tidy

_NOTHING = frozenset({"", "none", "null", "nan"})  # what tools write for a value that is not set
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_FLAGS = {"true": True, "1": True, "false": False, "0": False}


@dataclass(frozen=True)
class Record:
    """Values by key. A number or a flag may be in quotes, and "None" or "NaN" means no value."""

    values: Mapping[str, Any]
    place: str  # begins each message, such as "floor.json: node 'N1'"

    def error(self, key: str, problem: str) -> BadInput:
        """Return the error to raise for a problem with one key."""
        return BadInput(f"{self.place}: {key}: {problem}")

    def _invalid(self, key: str, value: object, expected: str) -> BadInput:
        return self.error(key, f"{the_value(value)} is not valid. Give {expected}.")

    def get(self, key: str) -> Any:
        """Return the value as it is written, or None if it is not set."""
        value = self.values.get(key)
        unset = isinstance(value, str | float) and str(value).strip().lower() in _NOTHING
        return None if unset else value

    def named(self, place: str) -> "Record":
        """Return the same values, with another beginning for messages."""
        return Record(self.values, place)

    def name(self, key: str) -> str:
        """Return an id, which must be given."""
        if self.values.get(key) is None:
            raise self.error(key, "This key is missing. Add it.")
        return self._as_name(key, self.values[key])

    def names(self, key: str) -> list[str]:
        """Return a list of ids."""
        return list(dict.fromkeys(self._as_name(key, item) for item in self._list(key)))

    def _as_name(self, key: str, value: object) -> str:
        if type(value) not in (str, int):
            raise self._invalid(key, value, "a name")
        if problem := name_problem(str(value).strip(" ")):
            raise self.error(key, problem)
        return tidy(str(value))

    def text(self, key: str) -> str | None:
        """Return a name that need not be given."""
        return None if self.get(key) is None else self.name(key)

    def word(self, key: str) -> str | None:
        """Return one of a format's fixed words, in capitals."""
        return (self.text(key) or "").strip().upper() or None

    def number(self, key: str) -> float | None:
        """Return a number that need not be given."""
        return None if (value := self.get(key)) is None else self._as_number(key, value)

    def required_number(self, key: str) -> float:
        """Return a number, which must be given."""
        if (number := self.number(key)) is None:
            raise self.error(key, "This number is missing. Add it.")
        return number

    def numbers(self, key: str) -> list[float]:
        """Return a list of numbers."""
        return [self._as_number(key, item) for item in self._list(key)]

    def _as_number(self, key: str, value: object) -> float:
        text = str(value).strip() if type(value) in (str, int, float) else ""
        if len(text) < 100 and _NUMBER.fullmatch(text):
            number = float(text.replace(",", "."))
            if math.isfinite(number):
                return number
        raise self._invalid(key, value, "a finite number")

    def flag(self, key: str) -> bool | None:
        """Return true or false, if it is given."""
        if (value := self.get(key)) is None:
            return None
        if isinstance(value, dict | list) or (text := str(value).strip().lower()) not in _FLAGS:
            raise self._invalid(key, value, "true or false")
        return _FLAGS[text]

    def record(self, key: str) -> "Record":
        """Return an inner object, which is empty if it is not given."""
        if not isinstance(value := self.get(key) or {}, dict):
            raise self._invalid(key, value, "an object in { }")
        return Record(value, f"{self.place}: {key}")

    def records(self, key: str) -> list["Record"]:
        """Return a list of inner objects."""
        records = []
        for number, item in enumerate(self._list(key), 1):
            if not isinstance(item, dict):
                raise self._invalid(f"{key}[{number}]", item, "an object in { }")
            records.append(Record(item, f"{self.place}: {key}[{number}]"))
        return records

    def _list(self, key: str) -> list[Any]:
        """Return a list. Some tools write a list of one item as that item."""
        value = self.get(key)
        return value if isinstance(value, list) else [] if value in (None, {}) else [value]


def given(**fields: Any) -> dict[str, Any]:
    """Return the fields that have a value."""
    return {key: value for key, value in fields.items() if value not in (None, [], {})}


def place_of(source: str, kind: str, name: str) -> str:
    """Return the beginning of a message about one named element of a file."""
    return f"{source}: {kind} {shown(name)}"
