"""The rows below a header that hold no data: a drawn line, a row of units, and a total."""

import re
from collections.abc import Mapping, Sequence

from models.files.cells import Cell
from models.files.dates import order_in_pattern
from models.files.units import is_pieces, unit_in

_RULE = re.compile(r"[-–—=_:+| ]+")
_NO_UNIT = re.compile(r"[-–—#/]?|[$€£¥]|eur|usd|n/a|text|date|datum", re.IGNORECASE)
_TOTAL = re.compile(
    r"\*+|(.+ )?((sub-?)?totals?|sum|summe|gesamt(summe)?|zwischensumme|totale|totaal|合计|合計)"
    r"([:.]| .*|: .*)?",
    re.IGNORECASE,
)
_LONGEST_LABEL = 300


def is_rule(cells: Sequence[Cell]) -> bool:
    """Return whether the row has only dashes, as a drawn line has."""
    for cell in cells:  # a plain loop is quicker than `all`, and this runs for every row
        if cell is not None and not (isinstance(cell, str) and _RULE.fullmatch(cell)):
            return False
    return True


def is_total(cells: Sequence[Cell]) -> bool:
    """Return whether the cells start with a label such as `Total`, or with SAP's `*`."""
    label = next((cell for cell in cells if cell is not None), None)
    return isinstance(label, str) and bool(_TOTAL.fullmatch(label[:_LONGEST_LABEL]))


def units_in(row: Mapping[str, Cell], keys: Sequence[str]) -> dict[str, str] | None:
    """Return the units by column if this is a row of units, and otherwise None.

    Such a row has nothing but units, and it has no value in the columns `keys`.
    """
    texts = {name: str("" if cell is None else cell).strip("()[] ") for name, cell in row.items()}
    units = {name: text for name, text in texts.items() if not _NO_UNIT.fullmatch(text)}
    known = (unit_in(text) or is_pieces(text) or order_in_pattern(text) for text in units.values())
    return units if any(texts.values()) and units.keys().isdisjoint(keys) and all(known) else None
