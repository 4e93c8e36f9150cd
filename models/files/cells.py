"""What one cell of a table holds, and how it is read as text or as a number."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from controller.errors import BadInput
from models.files.names import shown

Cell = object  # None if empty, text, or what a workbook or JSON holds

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: about one, or a thousand
_WITH_MARK = {
    mark: re.compile(
        rf"[+-]?(?=[.,]?\d)(\d*|[1-9]\d{{0,2}}([{other} '’\xa0\u202f\u2009]\d{{3}})+)"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_MARK_NAMES = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_LONGEST_NUMBER = 60


@dataclass(frozen=True)
class Unreadable:
    """A cell that is only an error if its column is used."""

    why: str


def safe_cell(text: str) -> str:
    """Text for a CSV file that we write, such that a spreadsheet does not run it as a formula."""
    risky = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r", "\n"))
    return "'" + text if risky else text


def clean(text: str) -> str | None:
    """Without padding, or the wrapping that keeps a spreadsheet from changing it."""
    text = text.strip()
    if not text.isascii():
        text = text.strip("\u200b\u200e\u200f\u2060\ufeff").strip()
    if text[:1] == "=" and text[1:2] == '"' == text[-1]:
        return text[2:-1].strip() or None
    if text[:1] == "'" and text[1:].startswith(_FORMULA_STARTS):
        return text[1:]
    return text or None


def as_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if cell is None:
        return ""
    if isinstance(cell, int | float) and not isinstance(cell, bool) and abs(cell) < 1e15:
        return f"{cell:.15g}"
    raise wrong(cell, "is not text; enter it as text")


def wrong(cell: Cell, complaint: str) -> BadInput:
    if isinstance(cell, Unreadable):
        return BadInput(cell.why)
    return BadInput("is empty; fill it in" if cell is None else f"{shown(cell)} {complaint}")


class Numbers:
    """Reads the numbers of one file.

    Only one like 1,234 is in doubt. `decimal` settles it, else the file's other `cells`, else
    commas between the columns, which leave the point to mark decimals.
    """

    def __init__(
        self,
        cells: Iterable[Cell] = (),
        decimal: str | None = None,
        *,
        comma_separated: bool = False,
        option: str = "--decimal",
        remedy: str = "give --decimal point or --decimal comma",
    ) -> None:
        if decimal is not None and decimal not in _MARK_NAMES:
            raise BadInput(f"{option}: {shown(decimal)} will not do; give point or comma")
        self._given = _MARK_NAMES.get(decimal or "")
        self._cells = cells
        self._comma_separated = comma_separated
        self._option = option
        self._remedy = remedy

    @cached_property
    def _marks_seen(self) -> set[str]:
        texts = {cell for cell in self._cells if isinstance(cell, str)}
        return {marks[0] for text in texts if len(marks := _possible_marks(text)) == 1}

    def read(self, cell: Cell) -> float | None:
        """The number, or None if the cell holds something else."""
        if isinstance(cell, str):
            return self._from_text(cell.replace("−", "-"))
        if isinstance(cell, bool) or not isinstance(cell, int | float):
            return None
        return float(cell) if abs(cell) < 1e300 else None

    def whole(self, cell: Cell, low: int, high: int) -> int:
        value = self.read(cell)
        if value is not None and abs(value - round(value)) < 1e-9 and low <= round(value) <= high:
            return round(value)  # a formula's 3 may be 3.0000000000000004
        raise wrong(cell, f"will not do; give a whole number from {low:,} to {high:,}")

    def _from_text(self, text: str) -> float | None:
        if len(text) > _LONGEST_NUMBER:
            return None
        if self._given == "," or not _PLAIN.fullmatch(text) or _EITHER_MARK.fullmatch(text):
            if not (marks := _possible_marks(text)):
                return None
            mark = self._mark(text, marks)
            text = re.sub(rf"[^\deE{mark}+-]", "", text).replace(",", ".")
        return value if math.isfinite(value := float(text)) else None

    def _mark(self, text: str, marks: list[str]) -> str:
        if self._given and self._given not in marks:
            raise wrong(text, f"lacks the mark given with {self._option}; correct one of them")
        if self._given or not _EITHER_MARK.fullmatch(text):
            return self._given or marks[0]
        if len(self._marks_seen) == 1:
            return next(iter(self._marks_seen))
        if self._comma_separated and "." in text and not self._marks_seen:
            return "."
        small, large = float(text.replace(",", ".")), re.sub("[.,]", "", text)
        raise wrong(text, f"could be {small:g} or {large}; {self._remedy}")


def _possible_marks(text: str) -> list[str]:
    return [mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(text)]
