"""The merged cells of an xlsx sheet. openpyxl does not report them in its read-only mode."""

import re
from collections.abc import Collection, Iterable, Iterator
from typing import IO, NamedTuple

from openpyxl.utils import column_index_from_string

from models.files import limits
from models.files.cells import Cell, Unreadable
from models.files.header import Row

_MERGE = re.compile(
    rb"""<(?:\w+:)?mergeCell\s[^<>]*?ref\s*=\s*["']\$?([A-Z]+)\$?(\d+):\$?([A-Z]+)\$?(\d+)"""
)
_LONGEST_ELEMENT = 1000
_ACROSS = Unreadable(
    "The cell is merged with the cell to its left. Unmerge the cells, and fill in each cell."
)


class Merge(NamedTuple):
    """A range of merged cells. Rows count from 1, and columns from 0."""

    top: int
    bottom: int
    left: int
    right: int


def read_merges(sheet_xml: IO[bytes]) -> Iterator[Merge]:
    """Yield the merged ranges of a sheet, without loading all the sheet's XML at once."""
    rest = b""
    while chunk := sheet_xml.read(limits.MEGABYTE):
        whole, _, rest = (rest + chunk).rpartition(b">")
        rest = rest[-_LONGEST_ELEMENT:]
        for left, top, right, bottom in _MERGE.findall(whole) if b"mergeCell" in whole else ():
            places = (column_index_from_string(letters.decode()) - 1 for letters in (left, right))
            yield Merge(int(top), int(bottom), *places)


def fill_merged(
    rows: Iterable[Row], merges: Iterable[Merge], width: int, places: Collection[int]
) -> Iterator[Row]:
    """Yield the rows, with a value that is merged downwards copied to each of its rows.

    Only the first `width` columns are filled. `places` are those of the wanted columns.
    """
    waiting = sorted(merges, reverse=True)
    covered: dict[int, tuple[int, Cell]] = {}  # by column: the last row of its merge, and the value
    for number, written in rows:
        cells = list(written)
        above = {place for place, (bottom, _) in covered.items() if bottom >= number}
        while waiting and waiting[-1].top <= number:
            top, bottom, left, right = waiting.pop()
            value = written[left] if top == number and left < len(written) else None
            for place in range(left, min(right + 1, width)):
                covered[place] = bottom, value if place == left or value is None else _ACROSS
        covered = {place: merge for place, merge in covered.items() if merge[0] >= number}
        for place, (_, value) in covered.items():
            cells[place] = value
        # A row with no value of its own is only the lower half of a tall row.
        if not above or any(cells[place] is not None for place in places if place not in above):
            yield number, cells
