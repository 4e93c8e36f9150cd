"""The errors that users are meant to read. Each message names the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class ShopfloorError(Exception):
    """Shown without a traceback."""

    exit_code = 1


class BadInput(ShopfloorError, ValueError):
    """A file, an argument or a model that cannot be used."""

    exit_code = 2


class Refused(BadInput):
    """A request that does not fit the run as it stands. Nothing was changed."""


class ModelError(ShopfloorError):
    """A model did something impossible while it ran."""


class Deadlock(ShopfloorError):
    """A run can make no more progress. `waits` says who waits for what."""

    SHOWN = 20

    def __init__(self, time: float, waits: list[str]) -> None:
        super().__init__(time, waits)
        self.time = time
        self.waits = waits

    def __str__(self) -> str:
        lines = [f"deadlock at time {self.time:g}:", *self.waits[: self.SHOWN]]
        if len(self.waits) > self.SHOWN:
            lines.append(f"and {len(self.waits) - self.SHOWN} more")
        return "\n  ".join(lines)


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that there is no such name, with the nearest right one or else the choices."""
    choices = list(known)
    by_folded = {choice.casefold(): choice for choice in choices}
    if near := get_close_matches(str(name).casefold(), by_folded, n=1):
        return f"there is no {kind} {name!r}; did you mean {by_folded[near[0]]!r}?"
    if not choices:
        return f"there is no {kind} {name!r}, nor any other"
    more = ", ..." if len(choices) > 12 else ""
    return f"there is no {kind} {name!r}; choose from {', '.join(choices[:12])}{more}"
