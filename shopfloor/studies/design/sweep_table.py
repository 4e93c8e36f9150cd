"""A sweep's CSV file, with one row for each point, which can be continued after any crash.

Rows are only appended. When the file is opened again, an incomplete last row is cut off. Each row
ends with the sweep's fingerprint, so the rows of different sweeps are never mixed.
"""

import csv
import io
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import BinaryIO

from controller.errors import BadInput
from models.files.cells import safe_cell
from shopfloor.common.writing import cannot_write


class Results:
    """The open file of a sweep. Creating the object reads and checks the rows that the file has."""

    def __init__(self, file: BinaryIO, path: str, columns: Sequence[str], fingerprint: str) -> None:
        self._file, self._path, self._fingerprint = file, path, fingerprint
        self.statuses: dict[int, str] = {}  # by point, of the rows that it has
        self._columns, self._status_at = columns, columns.index("status")
        header = _line([*columns, "sweep"])
        file.seek(0)
        data = file.read()
        whole = data[: data.rfind(b"\n") + 1]
        if header.startswith(data):  # the file is empty, or its header is incomplete
            self._cut(0)
            self._write(header)
            return
        rows = _rows(whole.decode("utf-8-sig", "replace"))
        if rows[:1] != _rows(header.decode()):
            raise self._cannot_continue("Its columns differ from those of this sweep")
        for number, row in enumerate(rows[1:], 2):
            if len(row) != len(rows[0]) or not row[0].isdecimal():
                raise self._cannot_continue(f"Row {number} is damaged")
            if row[-1] != fingerprint:
                raise self._cannot_continue(
                    "It was made with another plant, other points or other options"
                )
            self.statuses[int(row[0])] = row[self._status_at]
        self._cut(len(whole))

    def add(self, point: int, cells: Sequence[object]) -> None:
        """Append the row of one point."""
        row = [point, *cells, self._fingerprint]
        self._write(_line(row))
        self.statuses[point] = str(row[self._status_at])

    def rows(self) -> Iterator[dict[str, str]]:
        """Read the file's rows again, each by its headings."""
        with open(self._path, encoding="utf-8-sig", errors="replace", newline="") as file:
            for row in islice(filter(None, csv.reader(file)), 1, None):
                yield dict(zip(self._columns, row, strict=False))

    def _cut(self, size: int) -> None:
        self._file.truncate(size)
        self._file.seek(size)

    def _write(self, line: bytes) -> None:
        try:
            while line:
                line = line[self._file.write(line) :]
        except OSError as error:
            raise cannot_write(self._path, error) from None

    def _cannot_continue(self, cause: str) -> BadInput:
        return BadInput(
            f"{self._path}: The file cannot be continued. {cause}. Name another file with --output,"
            " or delete this file."
        )


@contextmanager
def open_results(path: str, columns: Sequence[str], fingerprint: str) -> Iterator[Results]:
    """Open and lock a sweep's file, and create it if it does not exist."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise BadInput(f"{path}: This is not a regular file. Name a file such as results.csv.")
    if path.lower().endswith((".xlsx", ".xls")):
        raise BadInput(f"{path}: A sweep writes a CSV file. Give a name that ends in .csv.")
    try:
        file = open(path, "a+b", buffering=0)  # noqa: SIM115  (the `with` below closes it)
    except OSError as error:
        raise cannot_write(path, error) from None
    with file:
        _lock(file, path)
        yield Results(file, path, columns, fingerprint)


def _lock(file: BinaryIO, path: str) -> None:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BadInput(
                f"{path}: Another sweep is writing this file. Wait, or name another file."
            ) from None
        except OSError:
            pass  # some network folders have no locks


def _rows(text: str) -> list[list[str]]:
    try:
        return [row for row in csv.reader(io.StringIO(text, newline="")) if row]
    except csv.Error:
        return []


def _line(cells: Sequence[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(_cell, cells))
    return text.getvalue().encode(errors="backslashreplace")


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.8g}"
    return safe_cell(value) if isinstance(value, str) else value
