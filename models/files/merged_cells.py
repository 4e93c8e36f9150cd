"""Merged cells of a sheet, which openpyxl leaves out when it streams one."""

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
_LONGEST_TAG = 1000
_ACROSS = Unreadable("is merged with the cell to its left; unmerge them, and fill in each")


class Merge(NamedTuple):
    """Rows count from 1 and columns from 0."""

    top: int
    bottom: int
    left: int
    right: int


def read_merges(sheet_xml: IO[bytes]) -> Iterator[Merge]:
    rest = b""
    while chunk := sheet_xml.read(limits.MEGABYTE):
        whole, _, rest = (rest + chunk).rpartition(b">")
        rest = rest[-_LONGEST_TAG:]
        for left, top, right, bottom in _MERGE.findall(whole) if b"mergeCell" in whole else ():
            places = (column_index_from_string(it.decode()) - 1 for it in (left, right))
            yield Merge(int(top), int(bottom), *places)


def filled(rows: Iterable[Row], merges: Iterable[Merge], places: Collection[int]) -> Iterator[Row]:
    """A value merged down belongs to each of its rows. Only the columns at `places` matter."""
    waiting = sorted(merges, reverse=True)
    covered: dict[int, tuple[int, Cell]] = {}  # by place: down to which row, and with what
    for number, written in rows:
        cells = list(written)
        above = {at for at, (bottom, _) in covered.items() if bottom >= number}
        while waiting and waiting[-1].top <= number:
            top, bottom, left, right = waiting.pop()
            value = written[left] if top == number and left < len(written) else None
            for at in (at for at in places if left <= at <= right):
                covered[at] = bottom, value if at == left or value is None else _ACROSS
        covered = {at: it for at, it in covered.items() if it[0] >= number}
        for at, (_, value) in covered.items():
            cells[at] = value
        # With nothing of its own, it is only the lower part of a tall row.
        if not above or any(cells[at] is not None for at in places if at not in above):
            yield number, cells
