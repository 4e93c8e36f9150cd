"""A copy of a plant file, and of its table of routes, with other times and all else as it was."""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import BaseModel
from tomlkit.exceptions import TOMLKitError

from controller.errors import BadInput
from controller.kernel.distributions import Constant, Distribution
from models.files import limits
from models.files.cells import as_text, clean
from models.files.header import Columns
from models.files.table import Table, find_dialect
from models.files.text import ZIP, decode, in_folder, read_bytes, read_text, tidy
from models.plant.reader import load_plant
from models.plant.routings import COLUMNS, cell_readers, read_routings
from models.plant.schema import Plant, Routings

Key = tuple[str | int, ...]  # a path into the plant; places in a list count from 0
Cells = dict[tuple[int, str], Distribution]  # by row number and column


def check_target(target: Path) -> None:
    if os.path.lexists(target):
        raise BadInput(f"{target}: it exists already, and was left as it is; give a new name")
    if target.suffix.lower() != ".toml" or not os.path.isdir(target.parent):
        raise BadInput(f"{target}: give a name that ends in .toml, in a folder that exists")


def write_copy(path: Path, target: Path, times: Mapping[Key, Distribution]) -> list[Path]:
    """Gives the files that it wrote. It overwrites none, and leaves none if it fails."""
    files = _copies(path, target, times)
    written: list[Path] = []
    try:
        for file, data in files.items():
            with file.open("xb") as stream:
                written.append(file)
                stream.write(data)
        _check_copy(target, times)
    except (OSError, BadInput) as error:
        for file in written:
            with suppress(OSError):
                file.unlink()
        cause = (
            f"{error.filename or target}: {error.strerror}" if isinstance(error, OSError) else error
        )
        raise BadInput(f"no copy was written: {cause}; try a new name beside {path}") from None
    return written


def _check_copy(target: Path, times: Mapping[Key, Distribution]) -> None:
    plant = load_plant(target)
    for key, time in times.items():
        found: Any = plant
        for name in key:
            found = getattr(found, str(name)) if isinstance(found, BaseModel) else found[name]
        if found != time:
            raise BadInput(f"{target}: {time} would be read as {found}")


def _copies(path: Path, target: Path, times: Mapping[Key, Distribution]) -> dict[Path, bytes]:
    try:
        document: Any = tomlkit.parse(read_text(path, limits.TOML_BYTES))
    except TOMLKitError as error:
        raise BadInput(f"{path}: its layout cannot be kept ({error}); edit it by hand") from None
    parts, routed = document.get("parts", {}), {}
    for key, time in times.items():
        if key[0] == "parts" and not parts.get(key[1], {}).get("route"):
            routed[key] = time
        else:
            _put(document, key, time)
    files = {}
    if "routings" in document:
        files = _copy_routings(document, path, target, routed)
    text = tomlkit.dumps(document).replace("\n", _line_end(read_bytes(path)))
    return {target: text.encode(), **files}


def _copy_routings(
    document: Any, path: Path, target: Path, times: Mapping[Key, Distribution]
) -> dict[Path, bytes]:
    """Point the document at its table, which is a new one if any of its times change."""
    alone = isinstance(document["routings"], str)
    holder, key = (document, "routings") if alone else (document["routings"], "file")
    routings = Routings(file=str(holder[key])) if alone else Routings(**holder.unwrap())
    table, files = in_folder(path.parent, routings.file), {}
    if times:
        table = target.with_name(f"{target.stem}-routings{table.suffix}")
        files[table] = _table_copy(load_plant(path), routings, path.parent, times)
    if times or target.parent.resolve() != path.parent.resolve():
        holder[key] = os.path.relpath(table.resolve(), target.parent.resolve())
    return files


def _line_end(data: bytes) -> str:
    return "\r\n" if b"\r\n" in data.replace(b"\0", b"") else "\n"


def _put(document: Any, key: Key, time: Distribution) -> None:
    *tables, last = key
    inside = document
    for name in tables:
        if isinstance(name, str) and name not in inside:
            inside[name] = tomlkit.inline_table()
        inside = inside[name]
    inside[last] = _value(time)


def _value(time: Distribution) -> float | str:
    if not isinstance(time, Constant):
        return repr(time)
    return int(time.value) if time.value % 1 == 0 else time.value


def _table_copy(
    plant: Plant, routings: Routings, folder: Path, times: Mapping[Key, Distribution]
) -> bytes:
    table = read_routings(routings, folder)
    data = read_bytes(table.source)
    number = cell_readers(table, plant, routings)["step"]
    routes: dict[str | int, list[int]] = {}
    for row, cells in sorted(table.rows, key=lambda it: number(it[1]["step"])):
        routes.setdefault(as_text(cells["part"]), []).append(row)
    changed = {(routes[key[1]][int(key[3])], str(key[4])): time for key, time in times.items()}
    if data.startswith(ZIP):
        return _workbook_copy(data, table, COLUMNS, changed)
    return _csv_copy(data, table, COLUMNS, changed, routings)


def _csv_copy(
    data: bytes, table: Table, columns: Columns, changed: Cells, routings: Routings
) -> bytes:
    """In UTF-8, with the mark by which a spreadsheet knows that."""
    whole = decode(data, table.source, routings.encoding)
    text, separator, header = find_dialect(whole, columns, table.source)
    places = columns.settle(header, table.source)
    written = (it for it in table.cells("time", "setup") if isinstance(it, str))
    commas = any(re.search(r"^\d*,\d+$|;", it) for it in written)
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
    text = out.getvalue().replace("\n", _line_end(data))
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _cell_text(time: Distribution, commas: bool) -> str:
    text = re.sub(r"^\d+\.\d{3}$", r"\g<0>0", repr(time))  # or it could be thousands
    # A distribution is known to have decimal commas only by its semicolons.
    marked = commas and ("," in text or isinstance(time, Constant))
    return text.replace(",", ";").replace(".", ",") if marked else text


def _workbook_copy(data: bytes, table: Table, columns: Columns, changed: Cells) -> bytes:
    """Formulas become their results, since nothing here could work them out again."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
    sheets = (it for it in book.worksheets if it.sheet_state == "visible")
    headers = [(it, columns.find_header(_rows(it.iter_rows(values_only=True)))) for it in sheets]
    sheet, header = max(headers, key=lambda it: columns.fit(it[1]))
    places = columns.settle(header, table.source)
    _unmerge(sheet, {places[name] + 1 for _, name in changed}, {row for row, _ in table.rows})
    for (row, name), time in changed.items():
        sheet.cell(row, places[name] + 1).value = _value(time)
    book.save(out := io.BytesIO())
    return out.getvalue()


def _unmerge(sheet: Any, columns: set[int], rows: set[int]) -> None:
    """Steps that shared a merged time each get a cell, since their new times may differ."""
    for merged in list(sheet.merged_cells.ranges):
        covered = rows.intersection(range(merged.min_row, merged.max_row + 1))
        if merged.min_col in columns and covered:
            value = sheet.cell(merged.min_row, merged.min_col).value
            sheet.unmerge_cells(merged.coord)
            for row in covered:
                sheet.cell(row, merged.min_col).value = value


def _rows(rows: Iterable[Iterable[Any]]) -> Iterator[tuple[int, list[Any]]]:
    for number, cells in enumerate(rows, 1):
        yield number, [clean(tidy(it)) if isinstance(it, str) else it for it in cells]
