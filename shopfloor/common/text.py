"""Formatting text and numbers for people. A user's text never acts as markup or an escape."""

import math
import re
from typing import TextIO

# Control characters, and what breaks or reorders a line.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
NO_VALUE = "-"


def plain(text: object) -> str:
    """Return the text as one line, with its control characters escaped."""
    return _UNSAFE.sub(lambda found: repr(found[0])[1:-1], str(text))


def say(text: str = "", *, file: TextIO | None = None) -> None:
    """Print the text with its control characters escaped, but keep its line breaks."""
    print("\n".join(map(plain, text.split("\n"))), file=file, flush=True)


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 order" or "1,200 orders"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def figure(value: float | None, ci95: float | None = None) -> str:
    """Format a number with four digits, or with the digits that its interval makes meaningful."""
    if value is None or not math.isfinite(value):
        return NO_VALUE
    decimals = _decimals(value, 4)
    if not ci95 or not math.isfinite(ci95):
        text = f"{value:,.{decimals}f}"
        return text.rstrip("0").rstrip(".") if decimals else text
    decimals = min(_decimals(ci95, 2), decimals + 2)
    return f"{value:,.{decimals}f} ± {ci95:,.{decimals}f}"


def float_or_nan(text: str) -> float:
    """Parse a number. Other text gives NaN, which fails the caller's check of the range."""
    try:
        return float(text)
    except ValueError:
        return math.nan


def _decimals(value: float, digits: int) -> int:
    return min(9, max(0, digits - 1 - math.floor(math.log10(abs(value))))) if value else 0
