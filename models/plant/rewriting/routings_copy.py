"""Making a copy of a CSV or xlsx file of routings with other times, and all else unchanged."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from controller.kernel.distributions import Constant, Distribution
from models.files.cells import as_text, clean
from models.files.header import Columns
from models.files.table import Table, find_separator
from models.files.text import ZIP, decode, read_bytes, tidy
from models.files.validation import Location
from models.plant.reader.routings import TIME_COLUMNS, cell_parsers, columns, read_routings
from models.plant.schema import Plant, Routings

_NewTimes = dict[tuple[int, str], Distribution]  # by row number and column


def line_end(data: bytes) -> str:
    """Return the line end that a file uses, in any Unicode encoding."""
    return "\r\n" if b"\r\n" in data.replace(b"\0", b"") else "\n"


def as_value(time: Distribution) -> float | str:
    """Return a time as a user would write it: a number, or the text of a distribution."""
    if not isinstance(time, Constant):
        return repr(time)
    return int(time.value) if time.value % 1 == 0 else time.value


def copy_routings(
    plant: Plant, routings: Routings, folder: Path, times: Mapping[Location, Distribution]
) -> bytes:
    """Return the content of a copy of the routings, with new times for these keys."""
    table = read_routings(routings, folder)
    data = read_bytes(table.source)
    step_number = cell_parsers(table, plant, routings)["step"]
    routes: dict[str | int, dict[int, list[int]]] = {}  # the rows, by part and step number
    for row, cells in sorted(table.rows, key=lambda row: step_number(row[1]["step"])):
        route = routes.setdefault(as_text(cells["part"]), {})
        route.setdefault(step_number(cells["step"]), []).append(row)
    steps = {part: list(route.values()) for part, route in routes.items()}
    changed = {
        (steps[key[1]][int(key[3])][int(key[5]) if "options" in key[4:] else 0], str(key[-1])): time
        for key, time in times.items()
    }
    if data.startswith(ZIP):
        return _workbook_copy(data, table, changed, columns(routings))
    return _csv_copy(data, table, changed, routings)


def _csv_copy(data: bytes, table: Table, changed: _NewTimes, routings: Routings) -> bytes:
    """Return the copy in UTF-8. A byte-order mark tells a spreadsheet so, unless all is ASCII."""
    whole = decode(data, table.source, routings.encoding)
    text, separator, header = find_separator(whole, columns(routings), table.source)
    places = columns(routings).locate(header, table.source)
    written = (cell for cell in table.cells(*TIME_COLUMNS) if isinstance(cell, str))
    commas = any(re.search(r"^\d*,\d+$|;", cell) for cell in written)
    commas = routings.decimal == "comma" if routings.decimal else commas
    lines = io.StringIO(whole).readlines()
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    out, first = io.StringIO(), 0
    writer = csv.writer(out, delimiter=separator, lineterminator="\n")
    for row, cells in enumerate(reader, 1):
        if names := [name for name in places if (row, name) in changed]:
            for name in names:
                cells[places[name]] = _cell_text(changed[row, name], commas)
            writer.writerow(cells)
        else:
            out.writelines(lines[first : reader.line_num])
        first = reader.line_num
    text = out.getvalue().replace("\n", line_end(data))
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _cell_text(time: Distribution, commas: bool) -> str:
    text = re.sub(r"^\d+\.\d{3}$", r"\g<0>0", repr(time))  # 1.250 could be read as 1250
    # Only its semicolons show that a distribution has decimal commas.
    marked = commas and ("," in text or isinstance(time, Constant))
    return text.replace(",", ";").replace(".", ",") if marked else text


def _workbook_copy(data: bytes, table: Table, changed: _NewTimes, wanted: Columns) -> bytes:
    """Return the copy. Formulas become their results, because openpyxl cannot calculate them."""
    import openpyxl

    from models.files.workbook import visible_sheets

    book = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
    headers = {sheet: wanted.find_header(_rows(sheet.values)) for sheet in visible_sheets(book)}
    sheet, header = max(headers.items(), key=lambda item: wanted.fit(item[1]))
    places = wanted.locate(header, table.source)
    _unmerge(sheet, {places[name] + 1 for _, name in changed}, {row for row, _ in table.rows})
    for (row, name), time in changed.items():
        sheet.cell(row, places[name] + 1).value = as_value(time)
    book.save(out := io.BytesIO())
    return out.getvalue()


def _unmerge(sheet: Any, columns: set[int], rows: set[int]) -> None:
    """Give each step that shared a merged time its own cell, because the new times may differ."""
    for merged in list(sheet.merged_cells.ranges):
        covered = rows.intersection(range(merged.min_row, merged.max_row + 1))
        if merged.min_col in columns and covered:
            value = sheet.cell(merged.min_row, merged.min_col).value
            sheet.unmerge_cells(merged.coord)
            for row in covered:
                sheet.cell(row, merged.min_col).value = value


def _rows(rows: Iterable[Iterable[Any]]) -> Iterator[tuple[int, list[Any]]]:
    for number, cells in enumerate(rows, 1):
        yield number, [clean(tidy(cell)) if isinstance(cell, str) else cell for cell in cells]
