"""Reading the rows of an xlsx file. Import this module late, because openpyxl loads slowly."""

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
from models.files.header import Columns, Row, check_row_count
from models.files.merged_cells import fill_merged, read_merges
from models.files.names import shown
from models.files.text import tidy
from models.files.warning import warn

warnings.filterwarnings("ignore", module="openpyxl")  # it warns about styles, which are not read

_FORMULA_WITHOUT_VALUE = re.compile(rb"(?:</f>|<f [^<>]*/>)\s*(?:<v ?/>|<v></v>)?\s*</c>")
_NOT_CALCULATED = Unreadable(
    "The cell is a formula with no result. Open the file in a spreadsheet, and save it again."
)


def sheet_rows(data: bytes, columns: Columns, source: str) -> Iterator[Row]:
    """Return the header and the rows below it, from the one visible sheet with these columns."""
    try:
        return iter(_read(data, columns, source))
    except BadInput:
        raise
    except Exception:  # openpyxl passes on any error of zipfile, zlib or the XML parser
        raise BadInput(
            f"{source}: The file is not an xlsx workbook, or it is damaged. Save it as xlsx or CSV."
        ) from None


def _read(data: bytes, columns: Columns, source: str) -> list[Row]:
    uncalculated = _inspect_archive(data, source)
    sheets = _sheets(data, results=True)
    headers = {name: columns.find_header(_rows(sheet, source)) for name, sheet in sheets.items()}
    fitting = [name for name, header in headers.items() if columns.fit(header)[0]]
    fitting = [name for name in fitting if columns.is_preferred(headers[name])] or fitting
    if len(fitting) > 1:
        raise BadInput(
            f"{source}: The sheets {shown(fitting[0])} and {shown(fitting[1])} both have the "
            "needed columns. Hide or delete all sheets except one."
        )
    name = max(fitting or headers, key=lambda title: columns.fit(headers[title]))
    header = headers[name]
    for other in (title for title in sheets if title != name and headers[title][1]):
        _check_other_sheet(sheets[other], columns, source)
    width = min(len(header[1]), limits.COLUMNS)
    places = {found[0] for found in columns.places(header[1]).values()} or {0}
    formulas = _sheets(data, results=False)[name] if uncalculated else None
    with sheets[name]._get_source() as xml:
        merges = [merge for merge in read_merges(xml) if merge.top > header[0]]
    rows = _rows(sheets[name], source, width, formulas) if width else ()
    wanted = max(places) + 1  # a note to the right of the wanted columns is no row
    below = (row for row in rows if row[0] > header[0] and row[1][:wanted].count(None) < wanted)
    return [header, *(fill_merged(below, merges, width, places) if merges else below)]


def _check_other_sheet(sheet: Any, columns: Columns, source: str) -> None:
    """Refuse a second sheet whose header is only misspelt, and warn about any other sheet."""
    for number, cells in islice(_rows(sheet, source), limits.ROWS_ABOVE_HEADER + 1):
        if problem := columns.misspelling(cells):
            raise BadInput(
                f"{source}: sheet {shown(sheet.title)}: row {number}: {problem} Only one sheet is"
                " read, so put all the rows on one sheet, and hide or delete the other sheet."
            )
    warn(
        f"{source}: The sheet {shown(sheet.title)} was not read. Move any rows that you need to the"
        " sheet with the header, or hide this sheet."
    )


def _inspect_archive(data: bytes, source: str) -> bool:
    """Refuse a file that would fill the memory. Return whether a formula may lack its result."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile unpacks no more than a member declares.
        if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_BYTES:
            raise BadInput(
                f"{source}: The workbook unpacks to more than"
                f" {limits.UNPACKED_BYTES // limits.MEGABYTE} MB. Save the needed sheet as CSV."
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


def visible_sheets(book: Any) -> list[Any]:
    """Return the sheets that are not hidden. A hidden sheet is never read."""
    return [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]


def _sheets(data: bytes, *, results: bool) -> dict[str, Any]:
    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=results, keep_links=False
    )
    sheets: dict[str, Any] = {sheet.title: sheet for sheet in visible_sheets(book)}
    for sheet in sheets.values():
        sheet.reset_dimensions()  # some programs state too few rows, and the rest would be lost
    return sheets


def _rows(sheet: Any, source: str, width: int | None = None, formulas: Any = None) -> Iterator[Row]:
    written = formulas.iter_rows(max_col=width) if formulas else repeat(())
    rows = zip(sheet.iter_rows(max_col=width), written, strict=False)
    for number, (cells, formula_cells) in enumerate(rows, 1):
        check_row_count(number, source)
        values = [_value(cell) for cell in cells]
        for place, formula in enumerate(formula_cells):
            if formula.data_type == "f" and values[place] is None and cells[place].data_type == "n":
                values[place] = _NOT_CALCULATED
        if values.count(None) < len(values):
            yield number, values


def _value(cell: Any) -> Cell:
    value = cell.value
    if cell.data_type == "e":
        return Unreadable(f"The cell shows the error {shown(value)}. Correct its formula.")
    if isinstance(value, str):
        return clean(tidy(value))
    if type(value) in (int, float) and value >= 0 and value % 1 == 0:
        digits = cell.number_format
        if len(digits) > 1 and not digits.strip("0"):  # the sheet shows 7 as 007
            return str(int(value)).zfill(len(digits))
    return value
