"""The cells of a table: reading a cell as text, as a name or as a number."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from controller.errors import BadInput
from models.files.names import Names, name_problem, shown, the_value

Cell = object  # None for an empty cell, or else text or any value from a workbook or from JSON

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 could be 1.234 or 1234
_WITH_MARK = {
    mark: re.compile(
        rf"[+-]?(?=[.,]?\d)(\d*|[1-9]\d{{0,2}}([{other} '’\xa0\u202f\u2009]\d{{3}})+)"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_MARK_NAMES = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_TO_ASCII = str.maketrans("−－０１２３４５６７８９．，", "--0123456789.,")
_LONGEST_NUMBER = 60


@dataclass(frozen=True)
class Unreadable:
    """A cell with no usable value. It causes an error only if its column is read."""

    message: str


def safe_cell(text: str) -> str:
    """Return text for a CSV file, escaped so that a spreadsheet does not run it as a formula."""
    risky = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r", "\n"))
    return "'" + text if risky else text


def clean(text: str) -> str | None:
    """Remove the padding of a cell, and the escapes that keep a spreadsheet from changing it."""
    text = text.strip()
    if not text.isascii():
        text = text.strip("\u200b\u200e\u200f\u2060\ufeff").strip()
    if text[:1] == "=" and text[1:2] == '"' == text[-1]:
        return text[2:-1].strip() or None
    if text[:1] == "'" and text[1:].startswith(_FORMULA_STARTS):
        return text[1:]
    return text or None


def as_text(cell: Cell) -> str:
    """Return the text of a cell. A number becomes its digits, and an empty cell becomes ""."""
    if isinstance(cell, str):
        return cell
    if cell is None:
        return ""
    if isinstance(cell, int | float) and not isinstance(cell, bool) and abs(cell) < 1e15:
        return f"{cell:.15g}"
    raise bad_cell(cell, "is not text. Enter it as text.")


def as_name(cell: Cell, known: Names | None = None) -> str:
    """Return the name in a cell. Raise BadInput if it is not allowed, or not among the `known`."""
    name = as_text(cell)
    name = (known and name and known.find(name)) or name
    if problem := name_problem(name, "The value") or (known and known.problem(name)):
        raise BadInput(problem)
    return name


def bad_cell(cell: Cell, complaint: str) -> BadInput:
    """Return the error for a cell. `complaint` continues a sentence that starts with its value."""
    if isinstance(cell, Unreadable):
        return BadInput(cell.message)
    if cell is None:
        return BadInput("The value is empty. Fill it in.")
    return BadInput(f"{the_value(cell)} {complaint}")


class Numbers:
    """Reads the numbers of one file, which may have decimal points or decimal commas.

    Only a number such as 1,234 is ambiguous. Then `decimal` decides, or else the file's other
    `cells`. If they do not, and commas separate the columns, a point is a decimal mark.
    """

    def __init__(
        self,
        cells: Iterable[Cell] = (),
        decimal: str | None = None,
        *,
        comma_separated: bool = False,
        option: str = "--decimal",
        remedy: str = "Give --decimal point or --decimal comma.",
    ) -> None:
        if decimal is not None and decimal not in _MARK_NAMES:
            raise BadInput(
                f"{option}: The value {shown(decimal)} is not a decimal mark. Give point or comma."
            )
        self._given = _MARK_NAMES.get(decimal or "")
        self._cells = cells
        self._comma_separated = comma_separated
        self._option = option
        self._remedy = remedy

    @cached_property
    def _marks_seen(self) -> set[str]:
        texts = {_unquoted(cell) for cell in self._cells if isinstance(cell, str)}
        return {marks[0] for text in texts if len(marks := _possible_marks(text)) == 1}

    def read(self, cell: Cell) -> float | None:
        """Return the number in a cell, or None if the cell holds something else."""
        if isinstance(cell, str):
            return self._from_text(_unquoted(cell).translate(_TO_ASCII))
        if isinstance(cell, bool) or not isinstance(cell, int | float):
            return None
        return float(cell) if abs(cell) < 1e300 else None

    def whole(self, cell: Cell, low: int, high: int) -> int:
        """Return the whole number in a cell. Raise BadInput unless it is from `low` to `high`."""
        value = self.read(cell)
        if value is not None and abs(value - round(value)) < 1e-9 and low <= round(value) <= high:
            return round(value)  # a formula may give 3.0000000000000004 for 3
        raise bad_cell(cell, f"is not valid. Give a whole number from {low:,} to {high:,}.")

    def _from_text(self, text: str) -> float | None:
        if len(text) > _LONGEST_NUMBER:
            return None
        if self._given == "," or not _PLAIN.fullmatch(text) or _AMBIGUOUS.fullmatch(text):
            if not (marks := _possible_marks(text)):
                return None
            mark = self._mark(text, marks)
            text = re.sub(rf"[^\deE{mark}+-]", "", text).replace(",", ".")
        return value if math.isfinite(value := float(text)) else None

    def _mark(self, text: str, marks: list[str]) -> str:
        if self._given and self._given not in marks:
            raise bad_cell(
                text,
                f"does not have the decimal mark that {self._option} gives. Correct the value or"
                f" {self._option}.",
            )
        if self._given or not _AMBIGUOUS.fullmatch(text):
            return self._given or marks[0]
        if len(self._marks_seen) == 1:
            return next(iter(self._marks_seen))
        if self._comma_separated and "." in text and not self._marks_seen:
            return "."
        small, large = float(text.replace(",", ".")), re.sub("[.,]", "", text)
        raise bad_cell(text, f"could be {small:g} or {large}. {self._remedy}")


def _unquoted(text: str) -> str:
    """Remove the quotes, or the one apostrophe, with which people mark a number as text."""
    return text[1:-1] if text[:1] == '"' == text[-1:] else text.strip("'")


def _possible_marks(text: str) -> list[str]:
    return [mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(text)]
