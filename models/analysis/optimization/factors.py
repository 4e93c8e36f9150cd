"""The factors of a sweep. A factor is a key of the plant file with the values that it may take."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from controller.errors import BadInput
from models.files.names import shown

MOST_POINTS = 1_000_000

_NUMBER = r"\d{1,15}(?:\.\d+)?"
_RANGE = re.compile(rf"({_NUMBER})\s*\.\.\s*({_NUMBER})")


@dataclass(frozen=True)
class Factor:
    """One key and its values, which are text as a user would type it.

    A discrete factor has `levels`. A continuous factor has a `pattern` that contains a range.
    """

    key: str
    levels: tuple[str, ...] = ()
    pattern: str = ""

    @property
    def size(self) -> float:
        """Return the number of levels, or infinity for a continuous factor."""
        return len(self.levels) or math.inf

    def at(self, share: float) -> str:
        """Return the value at this position in the factor's range, from 0 to below 1."""
        if self.levels:
            return self.levels[int(share * len(self.levels))]

        def within(found: re.Match[str]) -> str:
            low, high = map(float, found.groups())
            return f"{low + share * (high - low):.6g}"

        return _RANGE.sub(within, self.pattern)


def parse_factor(key: str, written: str) -> Factor:
    """Parse values and ranges, such as `1..4,8`, `fifo,spt` or `exponential(0.5..1.5)`."""
    levels: list[str] = []
    pieces = list(_pieces(written))
    for piece in pieces:
        ranges = list(_RANGE.finditer(piece))
        if not piece or piece.count("..") != len(ranges) or len(ranges) > 1:
            raise BadInput(
                f"{key}: {shown(written)} is not a list of values or ranges. Write, for example,"
                " 1..5 or 2,4,8."
            )
        if not ranges:
            levels.append(piece)
            continue
        low, high = ranges[0].groups()
        if float(low) > float(high):
            raise BadInput(f"{key}: The range {low}..{high} runs backwards. Write {high}..{low}.")
        if "." in low + high:
            if len(pieces) > 1:
                raise BadInput(
                    f"{key}: {shown(piece)} is a range of decimals, which cannot be part of a"
                    " list. Give the range alone."
                )
            return Factor(key, pattern=piece)
        if len(levels) + int(high) - int(low) >= MOST_POINTS:
            raise BadInput(
                f"{key}: The range has more than {MOST_POINTS:,} values. Narrow the range."
            )
        levels += (_RANGE.sub(str(value), piece) for value in range(int(low), int(high) + 1))
    return Factor(key, tuple(dict.fromkeys(levels)))


def _pieces(written: str) -> Iterator[str]:
    """Split the text at each comma that is outside brackets and double quotes."""
    depth = start = 0
    for found in re.finditer(r'"[^"]*"|.', written, re.DOTALL):
        if len(mark := found[0]) > 1:
            continue
        at = found.start()
        depth += (mark in "([{") - (mark in ")]}")
        if mark == "," and not depth:
            yield written[start:at].strip()
            start = at + 1
    yield written[start:].strip()
