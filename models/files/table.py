"""The reader of all tables: CSV as any spreadsheet saves it, and xlsx.

How it works: the caller describes the columns that it wants with `Columns`.

1. The first bytes of the file decide between xlsx and CSV. The file's name does not matter.
2. For CSV, the reader tries each separator, and takes the one with which a header appears.
   `csv.Sniffer` cannot do this job, because title rows mislead it. For xlsx, the reader
   takes the sheet on which a header appears.
3. Rows above the header are titles, and are skipped. The rows below it are the `Sheet`. Each of
   them that holds data becomes a dict of cells in the `Table`. `other_rows.py` knows the others.
4. The caller gives `Table.parse_rows` a parser for each column. The problems of all rows are
   collected, so that `BadRows` shows the user every mistake at once.
"""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from controller.errors import BadInput
from models.files import limits
from models.files.cells import Cell, clean
from models.files.header import Columns, Row, check_row_count, filled, remark
from models.files.names import shown
from models.files.other_rows import is_rule, is_total, units_in
from models.files.text import ZIP, FilePath, check_size, decode, read_bytes
from models.files.units import unit_problem
from models.files.warning import warn

Parsers = Mapping[str, Callable[[Cell], Any]]  # by column; each raises BadInput for a bad cell

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"  # a workbook with a password starts with these bytes too
_SEPARATOR_LINE = re.compile(r'\s*"?sep=([^\w\n"])"?[,;\t ]*(?=\n)', re.IGNORECASE)
_SEPARATORS = ",;\t|"
_TOO_MANY_CELLS = (
    'The row has more cells than the header. Put "quotes" around each value that contains "{}".'
)


class BadRows(BadInput):
    """Some rows have mistakes, so nothing was loaded. `rows` has each row number and message."""

    def __init__(self, source: str, rows: list[tuple[int, str]], noun: str = "row") -> None:
        super().__init__(source, rows, noun)
        self.source = source
        self.rows = sorted(rows, key=lambda row: row[0])
        self._noun = noun

    def __str__(self) -> str:
        return "\n".join(f"{self.source}: {self._noun} {row}: {text}" for row, text in self.rows)


@dataclass(frozen=True)
class Sheet:
    """A header, and all the cells of the rows below it that are not empty, by row number."""

    source: str
    header: Row
    rows: Mapping[int, Sequence[Cell]]
    separator: str | None = None  # None for a workbook

    def cell(self, number: int, place: int) -> Cell:
        """Return the cell in this row and this column."""
        cells = self.rows[number]
        return cells[place] if place < len(cells) else None


@dataclass
class Table:
    """The rows that are not empty, each with its number in the file and its cells by column."""

    source: str
    headings: dict[str, Cell]  # the heading of each column that was found, as the file writes it
    comma_separated: bool = False
    header_row: int = 1
    rows: list[tuple[int, dict[str, Cell]]] = field(default_factory=list)
    problems: list[tuple[int, str]] = field(default_factory=list)  # the caller must report these
    units: dict[str, str] = field(default_factory=dict)  # by column, from a row of units
    totals: int = 0  # the number of total rows that were skipped

    def remarks(self, column: str) -> list[str]:
        """Return what the column's heading and the row of units say about its values."""
        return [remark(str(self.headings[column])), self.units.get(column, "")]

    def cells(self, *columns: str) -> Iterator[Cell]:
        """Yield the cells of these columns, row by row."""
        return (row.get(column) for _, row in self.rows for column in columns)

    def parse_rows(
        self, parsers: Parsers, required: Collection[str], unique: Collection[str] = ()
    ) -> Iterator[tuple[int, dict[str, Any], bool]]:
        """Yield each row's number, its good values, and whether all its cells were good.

        A bad cell is added to `problems`. An empty cell is skipped, unless it is `required`.
        """
        # Most columns repeat a few texts, so each text is parsed only once.
        caches: dict[str, dict[str, Any]] = {name: {} for name in parsers if name not in unique}
        for number, row in self.rows:
            values, all_good = {}, True
            for column, cell in row.items():
                try:
                    if isinstance(cell, str) and column in caches:
                        cache = caches[column]
                        if cell not in cache:
                            cache[cell] = parsers[column](cell)
                        values[column] = cache[cell]
                    elif cell is not None or column in required:
                        values[column] = parsers[column](cell)
                except BadInput as error:
                    self.problems.append((number, f"{column}: {error}"))
                    all_good = False
            yield number, values, all_good

    def check_units(self, columns: Iterable[str], time_unit: str | None) -> None:
        """Raise BadInput if the heading of one of these columns of times names another unit."""
        problems = [
            f"{self.source}: row {self.header_row}: The {where} {shown(self.headings[column])}"
            f" {problem}"
            for column in columns
            for where, text in zip(("heading", "row below"), self.remarks(column), strict=True)
            if (problem := unit_problem(text, time_unit))
        ]
        if problems:
            raise BadInput("\n".join(problems))


def read_table(
    file: FilePath | bytes,
    columns: Columns,
    *,
    source: str | None = None,
    encoding: str | None = None,
    encoding_option: str = "--encoding",
) -> Table:
    """Read the wanted columns of a CSV or xlsx file. Messages call the file `source`."""
    source = source or ("table" if isinstance(file, bytes) else str(file))
    data = file if isinstance(file, bytes) else read_bytes(file)
    return table_of(read_sheet(data, columns, source, encoding, encoding_option), columns)


def read_sheet(
    data: bytes,
    columns: Columns,
    source: str,
    encoding: str | None = None,
    encoding_option: str = "--encoding",
) -> Sheet:
    """Return the row that is most like a header with these columns, and the rows below it."""
    check_size(len(data), source)
    if data.startswith(_OLD_OFFICE):
        raise BadInput(
            f"{source}: The file is an old .xls workbook, or it has a password. "
            "Save it as .xlsx or CSV, with no password."
        )
    if data.startswith(ZIP):
        from models.files.workbook import sheet_rows

        rows = sheet_rows(data, columns, source)
        return Sheet(source, next(rows), dict(rows))
    text = decode(data, source, encoding, option=encoding_option)
    text, separator, header = find_separator(text, columns, source)
    if not columns.fit(header)[0]:  # the separator may be wrong, so errors in quotes mean nothing
        rows = _first_rows(text, separator)
    else:
        rows = _csv_rows(text, separator, source)
    # The garbage collector soon ignores a tuple of texts, but would visit each list many times.
    below = {number: tuple(cells) for number, cells in rows if number > header[0] and any(cells)}
    return Sheet(source, header, below, separator)


def table_of(sheet: Sheet, columns: Columns) -> Table:
    """Return the wanted columns of the rows that hold data."""
    source, (header_number, header_cells) = sheet.source, sheet.header
    places = columns.locate(sheet.header, source)
    if warning := columns.unused_warning(header_cells):
        warn(f"{source}: row {header_number}: {warning}")
    width = len(header_cells)
    headings = {name: header_cells[place] for name, place in places.items()}
    table = Table(source, headings, sheet.separator == ",", header_number)
    required = [name for name in columns.required if name in places]
    names = required[:2]  # such as the id and the part, which may be called `unit` or `h`
    # In a list that is printed as text, each row has a bar at both ends.
    framed = sheet.separator == "|" and header_cells[0] is None and header_cells[-1] is None
    for number, cells in sheet.rows.items():
        if (table.comma_separated and any(cells[width:])) or (framed and len(cells) > width):
            table.problems.append((number, _TOO_MANY_CELLS.format(sheet.separator)))
            continue
        row = {name: cells[place] if place < len(cells) else None for name, place in places.items()}
        if row == headings or is_rule(cells):  # a header is repeated where two lists were joined
            continue
        if framed and len(cells) == 1:  # the title of a page
            continue
        if names and not table.rows and (units := units_in(row, names)) is not None:
            table.units |= units
        elif None in row.values() and _is_total(cells, [row[name] for name in required]):
            table.totals += 1
        else:
            table.rows.append((number, row))
    return table


def _is_total(cells: Sequence[Cell], required: list[Cell]) -> bool:
    """Return whether a row is a total. A row with all the required cells never is."""
    return None in required and (is_total(cells) or is_total(required))


def find_separator(text: str, columns: Columns, source: str) -> tuple[str, str, Row]:
    """Return the CSV text with any `sep=` line emptied, its separator, and its header."""
    check_row_count(text.count("\n", 0, -1) + 1, source)
    separators = _SEPARATORS
    if declared := _SEPARATOR_LINE.match(text):
        separators = declared[1]
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    headers = {sign: columns.find_header(_first_rows(text, sign)) for sign in separators}
    separator = max(headers, key=lambda sign: (columns.fit(headers[sign]), filled(headers[sign])))
    return text, separator, headers[separator]


def _first_rows(text: str, separator: str) -> Iterator[Row]:
    """Yield rows and ignore errors, because with the wrong separator every quote is misplaced."""
    rows = csv.reader(
        io.StringIO(text[: limits.MEGABYTE]), delimiter=separator, skipinitialspace=True
    )
    with suppress(csv.Error):
        for number, cells in enumerate(rows, 1):
            yield number, [clean(cell) for cell in cells]


def _csv_rows(text: str, separator: str, source: str) -> Iterator[Row]:
    # Without `strict`, an unclosed quote would hide the rows after it. Spaces after a closing
    # quote are harmless, so they are removed first.
    text = re.sub(rf'(?<!")" ++(?={re.escape(separator)}|\n|$)', '"', text)
    rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    number = 0
    try:
        for number, cells in enumerate(rows, 1):
            yield number, [clean(cell) for cell in cells]
    except csv.Error as error:
        problem = (
            "A quote is not closed, or is in the wrong place. Close the quote, and write a quote"
            ' inside a text as "".'
        )
        if "limit" in str(error):
            problem = (
                f"A cell has more than {csv.field_size_limit():,} characters, or its quote is not"
                " closed. Shorten the cell, or close the quote."
            )
        raise BadRows(source, [(number + 1, problem)]) from None
