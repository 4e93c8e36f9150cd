"""The rows of an xlsx file. Imported only when there is one, since openpyxl is slow to load."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice, repeat
from typing import Any

import openpyxl

from controller.errors import BadInput
from models.files import limits
from models.files.cells import Cell, Unreadable, clean
from models.files.header import Columns, Row
from models.files.merged_cells import filled, read_merges
from models.files.names import shown
from models.files.text import tidy
from models.files.warning import warn

warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which do not matter here

_FORMULA_WITHOUT_VALUE = re.compile(rb"(?:</f>|<f [^<>]*/>)\s*(?:<v ?/>|<v></v>)?\s*</c>")
_NOT_CALCULATED = Unreadable("is a formula with no result; open the file in a spreadsheet and save")


def sheet_rows(data: bytes, columns: Columns, source: str) -> Iterator[Row]:
    """The header, then the rows below it, of the one visible sheet that has these columns."""
    try:
        return iter(_read(data, columns, source))
    except BadInput:
        raise
    except Exception:  # openpyxl passes on whatever zip, zlib or XML raise
        raise BadInput(
            f"{source}: this is not an xlsx workbook, or it is damaged; save it as xlsx or CSV"
        ) from None


def _read(data: bytes, columns: Columns, source: str) -> list[Row]:
    uncalculated = _inspect(data, source)
    sheets = _sheets(data, results=True)
    headers = {name: columns.find_header(_rows(sheet, source)) for name, sheet in sheets.items()}
    fitting = [name for name, header in headers.items() if columns.fit(header)[0]]
    if len(fitting) > 1:
        raise BadInput(
            f"{source}: the sheets {shown(fitting[0])} and {shown(fitting[1])} both have these "
            "columns; hide or delete all but one"
        )
    name = max(headers, key=lambda it: columns.fit(headers[it]))
    header = headers[name]
    for other in (it for it in sheets if it != name and headers[it][1]):
        _pass_over(sheets[other], columns, source)
    places = set(columns.settle(header, source).values())
    formulas = _sheets(data, results=False)[name] if uncalculated else None
    with sheets[name]._get_source() as xml:
        merges = [it for it in read_merges(xml) if it.top > header[0]]
    rows = _rows(sheets[name], source, max(places) + 1, formulas)
    below = (row for row in rows if row[0] > header[0])
    return [header, *(filled(below, merges, places) if merges else below)]


def _pass_over(sheet: Any, columns: Columns, source: str) -> None:
    where = f"{source}: sheet {shown(sheet.title)}"
    for number, cells in islice(_rows(sheet, source), limits.ROWS_ABOVE_HEADER + 1):
        if problem := columns.misspelt(cells):
            raise BadInput(
                f"{where}: row {number}: {problem} Only one sheet is read, so put all the rows"
                " on one, and hide or delete the other"
            )
    warn(f"{where} was not read; move any rows that count to the sheet with the header, or hide it")


def _inspect(data: bytes, source: str) -> bool:
    """Refuse what would swell in memory. Say whether some formula may lack its result."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile unpacks no more than a member declares.
        if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_BYTES:
            raise BadInput(
                f"{source}: unpacks to more than {limits.UNPACKED_BYTES // limits.MEGABYTE} MB; "
                "save the one sheet as CSV"
            )
        uncalculated = False
        for member in archive.infolist():
            if member.filename.endswith((".xml", ".rels")):
                with archive.open(member) as file:
                    content = file.read(member.file_size)
                if b"<!ENTITY" in content:
                    raise ValueError("no spreadsheet writes XML entities")
                uncalculated |= bool(_FORMULA_WITHOUT_VALUE.search(content))
        return uncalculated


def _sheets(data: bytes, *, results: bool) -> dict[str, Any]:
    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=results, keep_links=False
    )
    sheets: dict[str, Any] = {it.title: it for it in book.worksheets if it.sheet_state == "visible"}
    for sheet in sheets.values():
        sheet.reset_dimensions()  # some programs state too few rows, and the rest would be lost
    return sheets


def _rows(sheet: Any, source: str, width: int | None = None, formulas: Any = None) -> Iterator[Row]:
    written = formulas.iter_rows(max_col=width) if formulas else repeat(())
    rows = zip(sheet.iter_rows(max_col=width), written, strict=False)
    for number, (cells, twins) in enumerate(rows, 1):
        if number > limits.ROWS:
            raise BadInput(f"{source}: more than {limits.ROWS:,} rows; split the file")
        values = [_value(cell) for cell in cells]
        for place, twin in enumerate(twins):
            if twin.data_type == "f" and values[place] is None and cells[place].data_type == "n":
                values[place] = _NOT_CALCULATED
        if values.count(None) < len(values):
            yield number, values


def _value(cell: Any) -> Cell:
    value = cell.value
    if cell.data_type == "e":
        return Unreadable(f"holds the error {shown(value)}; mend its formula")
    if isinstance(value, str):
        return clean(tidy(value))
    if type(value) in (int, float) and value >= 0 and value % 1 == 0:
        digits = cell.number_format
        if len(digits) > 1 and not digits.strip("0"):  # the sheet shows 7 as 007
            return str(int(value)).zfill(len(digits))
    return value
