"""Users' names: which are allowed, how a message shows one, and which one was meant."""

import re
from collections.abc import Collection

from controller.errors import unknown
from models.files import limits

SECRET = re.compile("password|secret|token", re.IGNORECASE)  # such a key's value is never shown
# Control characters, halves of surrogate pairs, and what breaks or reorders a line of text.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_BARE_KEY = re.compile(r"[\w-]{1,60}")


def name_problem(name: str) -> str | None:
    if not name.strip():
        return "is empty; fill it in"
    if len(name) > limits.NAME_LENGTH:
        return f"has {len(name):,} characters; shorten it to {limits.NAME_LENGTH}"
    if found := _UNPRINTABLE.search(name):
        return f"holds the control character {found[0]!r}; remove it"
    if name != name.strip():
        return "starts or ends with a space; remove it"
    return None


def printable(text: str, length: int = 60) -> str:
    """Text cut short, and harmless on a terminal."""
    cut = text if len(text) <= length else text[:length] + "..."
    return (
        cut if cut.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in cut)
    )


def shown(value: object) -> str:
    """A user's value as a message quotes it."""
    if isinstance(value, str):
        return f"'{printable(value)}'"
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge number"
    return printable(str(value))


def dotted(*path: str | int) -> str:
    """A key as TOML writes it. Places in a list are given from 0 and shown from 1."""
    pieces = []
    for key in path:
        if isinstance(key, int):
            pieces.append(f"[{key + 1}]")
        else:
            pieces.append(f".{key}" if _BARE_KEY.fullmatch(key) else f'."{printable(key)}"')
    return "".join(pieces).removeprefix(".")


class Names:
    """The right names of one kind.

    Finding the nearest reads them all, so only so many wrong names get that help: a long list
    of wrong ones would take quadratic time.
    """

    COMPARISONS = 100_000

    def __init__(self, kind: str, known: Collection[str]) -> None:
        self._kind = kind
        self._known = known
        self._helped: dict[str, str] = {}

    def problem(self, name: str) -> str | None:
        if name in self._known:
            return None
        name = name[: limits.NAME_LENGTH + 1]
        if name not in self._helped:
            if len(self._helped) * max(len(self._known), 100) > self.COMPARISONS:
                return f"there is no {self._kind} {name!r}; check its spelling"
            self._helped[name] = printable(unknown(self._kind, name, self._known), 1000)
        return self._helped[name]
