"""Which rows of a table are open orders. A finished or cancelled order must never become work.

How it works: a row must pass each `--only`, and each status column must say that it is open. A
status that is not understood refuses the file, unless `--only` names it as a value to take. So does
a column that may or may not be the order's status, unless its values make no difference.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping

from controller.errors import BadInput
from models.files.cells import Cell, Unreadable
from models.files.header import folded
from models.files.names import printable, shown
from models.files.table import Sheet
from models.plant.order_files.headings import Layout
from models.plant.order_files.vocabulary import (
    CANCELLED,
    CODE_RANKS,
    CODES,
    FINISHED,
    OPEN,
    PATTERNS,
    STATUSES,
)

NOT_CHOSEN = "left out by --only"

_CODE_LIST = re.compile(r"\w{2,4}(\s+\w{2,4})*(\s+\w{0,3})?\s*\*?")  # SAP cuts off a long list
_UNMARKED = {"", "no", "n", "false", "0", "nein", "falsch", "-", "00.00.0000"}
_VALUES_SHOWN = 12


def text_of(cell: Cell) -> str:
    """Return a cell of any type as the text that `--only` compares."""
    if isinstance(cell, Unreadable):
        return "#ERROR"
    return "" if cell is None else f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def _key(text: str) -> str:
    """Return a value without its case and spacing, and a number without its padding of zeros."""
    number = re.fullmatch(r"0*(\d+?)([.,]00?)?", text)
    return number[1] if number else " ".join(text.casefold().split())


def _codes(text: str) -> list[str]:
    """Return the codes in a status such as `REL PCNF`, or nothing if it is no list of codes."""
    codes = text.casefold().rstrip("*").split() if _CODE_LIST.fullmatch(text[:200]) else []
    is_list = codes and (codes[0] in CODES or (text.isupper() and min(map(len, codes)) > 2))
    return codes if is_list and not {"not", "non"} & set(codes) else []


def _meaning(text: str, words: Mapping[str, str], chosen: Collection[str] = ()) -> str | None:
    """Return what a status means, or None if it is not understood.

    The `chosen` values of `--only` count as open, unless the order is finished or cancelled.
    """
    meaning = words.get(folded(text))
    if meaning is None and (codes := [code for code in _codes(text) if code in CODES]):
        ranked = (
            OPEN if code in chosen and CODES[code] not in (FINISHED, CANCELLED) else CODES[code]
            for code in codes
        )
        meaning = min(ranked, key=CODE_RANKS.index)
    if meaning in (FINISHED, CANCELLED):
        return meaning
    if _key(text) in chosen or (meaning is None and not set(_codes(text)).isdisjoint(chosen)):
        return OPEN
    return meaning


class Statuses:
    """Sorts the rows of one sheet into open rows and skipped rows."""

    def __init__(self, sheet: Sheet, layout: Layout) -> None:
        self._sheet, self._layout = sheet, layout
        self._words = layout.export.statuses if layout.export else STATUSES
        self._chosen = {place: set(map(_key, values)) for place, values in layout.only.items()}

    def skipped(self, numbers: list[int]) -> dict[int, str]:
        """Return why each of these rows is skipped, if it is. Raise BadInput if that is unclear."""
        reasons: dict[int, str] = {}
        for place, chosen in self._chosen.items():
            texts = dict(self._texts(place, numbers))
            passing = {text for text in set(texts.values()) if chosen & self._names(text, place)}
            reasons |= {row: NOT_CHOSEN for row, text in texts.items() if text not in passing}
        unclear = []
        for place in self._layout.status_places:
            texts = dict(self._texts(place, numbers))
            meanings = {text: self._status(text, place) for text in set(texts.values())}
            for row, text in texts.items():
                if (meaning := meanings[text]) is None:
                    unclear.append((row, place))
                elif meaning in (FINISHED, CANCELLED) or (meaning != OPEN and row not in reasons):
                    reasons[row] = meaning
        for row, place in unclear:
            if row not in reasons:
                raise self._refusal(row, place, "is a status that is not understood", numbers)
        if "status" not in self._layout.form.columns:
            self._check_other_columns(numbers, [row for row in numbers if row not in reasons])
        return reasons

    def _texts(self, place: int, numbers: Iterable[int]) -> Iterator[tuple[int, str]]:
        return ((row, text_of(self._sheet.cell(row, place))) for row in numbers)

    def _names(self, text: str, place: int) -> set[str]:
        """Return the values of `--only` that choose this cell: itself, or one of its codes."""
        has_codes = place in self._layout.status_places and folded(text) not in self._words
        return {_key(text), *(_codes(text) if has_codes else ())}

    def _status(self, text: str, place: int) -> str | None:
        if not text and not self._layout.export:  # people leave the status empty until it is done
            return OPEN
        return _meaning(text, self._words, self._chosen.get(place, ()))

    def _check_other_columns(self, numbers: list[int], taken: list[int]) -> None:
        """Refuse a column that may say that one of the `taken` rows is not open."""
        layout = self._layout
        for place in sorted(layout.others.keys() - {*layout.status_places, *self._chosen}):
            if doubtful := self._doubtful_values(place, taken):
                row = next(row for row, text in self._texts(place, taken) if text in doubtful)
                raise self._refusal(row, place, "may be the order's status", numbers)

    def _doubtful_values(self, place: int, taken: list[int]) -> set[str]:
        key, has_status = self._layout.others[place], bool(self._layout.status_places)
        values = (text for _, text in self._texts(place, taken) if text)
        if PATTERNS["open_flag"].search(key):
            return {text for text in values if _key(text) in _UNMARKED}
        if PATTERNS["flag"].search(key) or (not has_status and PATTERNS["ended_on"].search(key)):
            return {text for text in values if _key(text) not in _UNMARKED}
        if PATTERNS["like_status"].search(key):
            harmless = (OPEN, None) if has_status else (OPEN,)
            return {text for text in set(values) if _meaning(text, self._words) not in harmless}
        # Under any other heading, only a column that has nothing but statuses is doubtful.
        meanings: dict[str, str | None] = {}
        for text in () if has_status else values:
            if text not in meanings and not meanings.setdefault(text, _meaning(text, self._words)):
                return set()
        return {text for text, meaning in meanings.items() if meaning != OPEN}

    def values(self, place: int, numbers: Iterable[int]) -> str:
        """Return the different values of a column, as a message lists them."""
        values = list(dict.fromkeys(text for _, text in self._texts(place, numbers)))
        return ", ".join(map(shown, values[:_VALUES_SHOWN])) + ", ..." * (
            len(values) > _VALUES_SHOWN
        )

    def _refusal(self, row: int, place: int, cause: str, numbers: list[int]) -> BadInput:
        heading = printable(str(self._layout.cells[place]))
        value = shown(text_of(self._sheet.cell(row, place)))
        return BadInput(
            f"{self._sheet.source}: row {row}: The value {value} in the column '{heading}' {cause},"
            " so a finished order could become work. The column has the values"
            f" {self.values(place, numbers)}. Name the values of open orders with"
            f' --only "{heading}=VALUE,VALUE". If the column is not the status, name the right'
            " heading or no heading with --column status=HEADING."
        )
