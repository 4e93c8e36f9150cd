"""Users' names and values: which names are allowed, and how a message shows them."""

import re
from collections.abc import Collection, Iterable
from functools import cached_property
from itertools import islice

from controller.errors import unknown
from models.files import limits

SECRET = re.compile("password|secret|token", re.IGNORECASE)  # keys whose values are never shown
# Control characters, halves of surrogate pairs, and characters that break or reorder a line.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_BARE_KEY = re.compile(r"[\w-]{1,60}")


def name_problem(name: str, subject: str = "The name") -> str | None:
    """Return a message that says why the name is not allowed, or None if it is allowed."""
    if not name.strip():
        return f"{subject} is empty. Fill it in."
    if len(name) > limits.NAME_LENGTH:
        return f"{subject} has {len(name):,} characters. Shorten it to {limits.NAME_LENGTH}."
    if found := _UNPRINTABLE.search(name):
        return f"{subject} contains the control character {found[0]!r}. Remove that character."
    if name != name.strip():
        return f"{subject} starts or ends with a space. Remove the space."
    return None


def printable(text: str, length: int = 60) -> str:
    """Shorten the text, and escape the characters that a terminal would not simply print."""
    cut = text if len(text) <= length else text[:length] + "..."
    return (
        cut if cut.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in cut)
    )


def shown(value: object) -> str:
    """Return a user's value as a message quotes it."""
    if isinstance(value, str):
        return f"'{printable(value)}'"
    if isinstance(value, bool):
        return str(value).lower()
    return _described(value) or printable(str(value))


def listed(names: Collection[str], most: int = 8) -> str:
    """Return the first names as a message quotes them, and the number of the others."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(shown, islice(names, most))) + rest


def the_value(value: object) -> str:
    """Return a user's value as the subject of a sentence, such as "The value 0" or "A list"."""
    return _described(value).capitalize() or f"The value {shown(value)}"


def _described(value: object) -> str:
    """Return words for a value that is too large to quote, or "" for any other value."""
    if isinstance(value, dict | list):
        return "a group of keys" if isinstance(value, dict) else "a list"
    return "a huge number" if isinstance(value, int) and value.bit_length() > 200 else ""


def dotted(*path: str | int) -> str:
    """Return a key as TOML writes it. A list index counts from 0 in `path`, and is shown from 1."""
    pieces = []
    for key in path:
        if isinstance(key, int):
            pieces.append(f"[{key + 1}]")
        else:
            pieces.append(f".{key}" if _BARE_KEY.fullmatch(key) else f'."{printable(key)}"')
    return "".join(pieces).removeprefix(".")


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    """Return the message of `unknown` for a name of any length, with any characters."""
    return printable(unknown(kind, name[: limits.NAME_LENGTH + 1], known), 1000)


def _any_spelling(name: str) -> str:
    return name.lstrip("0") if name.isdecimal() else name.casefold()


class Names:
    """The valid names of one kind, such as the stations of a plant.

    The search for the closest name reads all valid names. So only the first wrong names get that
    hint, because a long list of wrong names would take quadratic time.
    """

    COMPARISONS = 100_000

    def __init__(self, kind: str, known: Collection[str]) -> None:
        self._kind = kind
        self._known = known
        self._messages: dict[str, str] = {}

    @cached_property
    def _by_spelling(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name in self._known:
            found.setdefault(_any_spelling(name), []).append(name)
        return found

    def find(self, name: str) -> str | None:
        """Return the only valid name that differs at most in letter case or in leading zeros."""
        if name in self._known:
            return name
        similar = self._by_spelling.get(_any_spelling(name), ())
        return similar[0] if len(similar) == 1 else None

    def problem(self, name: str) -> str | None:
        """Return a message if the name is not valid, with the closest valid name as a hint."""
        if name in self._known:
            return None
        name = name[: limits.NAME_LENGTH + 1]
        if name not in self._messages:
            if len(self._messages) * max(len(self._known), 100) > self.COMPARISONS:
                return f"There is no {self._kind} {name!r}. Check its spelling."
            self._messages[name] = unknown_name(self._kind, name, self._known)
        return self._messages[name]
