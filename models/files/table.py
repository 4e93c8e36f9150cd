"""The one reader of tables: CSV as any spreadsheet saves it, and xlsx."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from controller.errors import BadInput
from models.files import limits
from models.files.cells import Cell, clean
from models.files.header import Columns, Row, remark
from models.files.names import shown
from models.files.text import ZIP, FilePath, check_size, decode, read_bytes
from models.files.units import unit_problem
from models.files.warning import warn

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"  # also what a workbook with a password is wrapped in
_SEPARATOR_LINE = re.compile(r'\s*"?sep=([^\w\n"])"?[,;\t ]*(?=\n)', re.IGNORECASE)
_SEPARATORS = ",;\t|"


class BadRows(BadInput):
    """Nothing was loaded. `rows` has a (row number, message) for each mistake."""

    def __init__(self, source: str, rows: list[tuple[int, str]], noun: str = "row") -> None:
        super().__init__(source, rows, noun)
        self.source = source
        self.rows = sorted(rows, key=lambda row: row[0])
        self._noun = noun

    def __str__(self) -> str:
        return "\n".join(f"{self.source}: {self._noun} {row}: {text}" for row, text in self.rows)


@dataclass
class Table:
    """The rows that are not empty, each with its number in the file and its cells by column."""

    source: str
    headings: dict[str, Cell]  # of the columns that it has, as they are written
    comma_separated: bool = False
    header_row: int = 1
    rows: list[tuple[int, dict[str, Cell]]] = field(default_factory=list)
    problems: list[tuple[int, str]] = field(default_factory=list)  # of rows left out: report them

    def cells(self, *columns: str) -> Iterator[Cell]:
        return (row.get(column) for _, row in self.rows for column in columns)

    def check_units(self, columns: Iterable[str], time_unit: str | None) -> None:
        """The numbers of these columns were read as times, so no heading may say otherwise."""
        problems = [
            f"{self.source}: row {self.header_row}: {shown(heading)} {problem}"
            for heading in (str(self.headings[column]) for column in columns)
            if (problem := unit_problem(remark(heading), time_unit))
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
    """The content decides between CSV and xlsx, whatever the file is called."""
    source = source or ("table" if isinstance(file, bytes) else str(file))
    data = file if isinstance(file, bytes) else read_bytes(file)
    check_size(len(data), source)
    if data.startswith(_OLD_OFFICE):
        raise BadInput(
            f"{source}: this is an old .xls workbook, or has a password; "
            "save it as .xlsx or CSV, with no password"
        )
    if data.startswith(ZIP):
        from models.files.workbook import sheet_rows

        rows = sheet_rows(data, columns, source)
        return _table(next(rows), rows, columns, source, comma_separated=False)
    text = decode(data, source, encoding, option=encoding_option)
    text, separator, header = find_dialect(text, columns, source)
    below = (row for row in _csv_rows(text, separator, source) if row[0] > header[0])
    return _table(header, below, columns, source, comma_separated=separator == ",")


def _table(
    header: Row, rows: Iterable[Row], columns: Columns, source: str, *, comma_separated: bool
) -> Table:
    places = columns.settle(header, source)
    if unused := columns.unused(header[1]):
        warn(f"{source}: row {header[0]}: {unused}")
    width = len(header[1])
    headings = {name: header[1][place] for name, place in places.items()}
    table = Table(source, headings, comma_separated, header[0])
    for number, cells in rows:
        if cells.count(None) == len(cells):
            continue
        if comma_separated and any(cells[width:]):
            problem = 'it has more cells than the header; put "quotes" round a value with a comma'
            table.problems.append((number, problem))
            continue
        row = {name: cells[at] if at < len(cells) else None for name, at in places.items()}
        if row != headings:  # a header comes again where two lists were joined
            table.rows.append((number, row))
    return table


def find_dialect(text: str, columns: Columns, source: str) -> tuple[str, str, Row]:
    """The separator is the one under which a header appears."""
    if text.count("\n", 0, -1) >= limits.ROWS:
        raise BadInput(f"{source}: more than {limits.ROWS:,} rows; split the file")
    separators = _SEPARATORS
    if declared := _SEPARATOR_LINE.match(text):
        separators = declared[1]
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    headers = {it: columns.find_header(_head(text, it)) for it in separators}
    separator = max(headers, key=lambda it: columns.fit(headers[it]))
    return text, separator, headers[separator]


def _head(text: str, separator: str) -> Iterator[Row]:
    """Forgiving, since under the wrong separator every quote is out of place."""
    rows = csv.reader(
        io.StringIO(text[: limits.MEGABYTE]), delimiter=separator, skipinitialspace=True
    )
    with suppress(csv.Error):
        for number, cells in enumerate(rows, 1):
            yield number, [clean(cell) for cell in cells]


def _csv_rows(text: str, separator: str, source: str) -> Iterator[Row]:
    # Strict, or a quote left open would swallow the rows after it. Padding is no such mistake.
    text = re.sub(rf'(?<!")" ++(?={re.escape(separator)}|\n|$)', '"', text)
    rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    number = 0
    try:
        for number, cells in enumerate(rows, 1):
            yield number, [clean(cell) for cell in cells]
    except csv.Error as error:
        problem = 'a quote is left open or out of place; close it, and write one in text as ""'
        if "limit" in str(error):
            problem = (
                f"a cell is too long (over {csv.field_size_limit():,} characters), or its quote is"
                " left open; shorten or close it"
            )
        raise BadRows(source, [(number + 1, problem)]) from None
