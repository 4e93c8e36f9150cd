"""A sweep's table on disk: CSV with a row a point, written so that it can always be continued."""

import csv
import io
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO

from controller.errors import BadInput
from models.files.cells import safe_cell


class Results:
    """Each row ends with `mark`, which stands for all that the sweep's figures depend on."""

    def __init__(self, file: BinaryIO, path: str, columns: Sequence[str], mark: str) -> None:
        self._file, self._path, self._mark = file, path, mark
        self.statuses: dict[int, str] = {}  # by point, of the rows that it has
        self._status_at = columns.index("status")
        header = _line([*columns, "sweep"])
        file.seek(0)
        data = file.read()
        whole = data[: data.rfind(b"\n") + 1]
        if header.startswith(data):  # empty, or torn in its header
            self._cut(0)
            self._write(header)
            return
        rows = _rows(whole.decode("utf-8-sig", "replace"))
        if rows[:1] != _rows(header.decode()):
            raise self._foreign("it has other columns than this sweep")
        for number, row in enumerate(rows[1:], 2):
            if len(row) != len(rows[0]) or not row[0].isdecimal():
                raise self._foreign(f"row {number} is damaged")
            if row[-1] != mark:
                raise self._foreign("it was made from another plant, other points or other options")
            self.statuses[int(row[0])] = row[self._status_at]
        self._cut(len(whole))

    def add(self, point: int, cells: Sequence[object]) -> None:
        row = [point, *cells, self._mark]
        self._write(_line(row))
        self.statuses[point] = str(row[self._status_at])

    def _cut(self, size: int) -> None:
        self._file.truncate(size)
        self._file.seek(size)

    def _write(self, line: bytes) -> None:
        try:
            while line:
                line = line[self._file.write(line) :]
        except OSError as error:
            raise _unwritable(self._path, error) from None

    def _foreign(self, cause: str) -> BadInput:
        return BadInput(
            f"{self._path}: {cause}, so it cannot be continued; name another file with --output, or"
            " delete this one"
        )


@contextmanager
def open_results(path: str, columns: Sequence[str], mark: str) -> Iterator[Results]:
    if os.path.exists(path) and not os.path.isfile(path):
        raise BadInput(f"{path}: this is no plain file; name one, such as results.csv")
    if path.lower().endswith((".xlsx", ".xls")):
        raise BadInput(f"{path}: the table is CSV; give a name that ends in .csv")
    try:
        file = open(path, "a+b", buffering=0)  # noqa: SIM115  (the `with` below closes it)
    except OSError as error:
        raise _unwritable(path, error) from None
    with file:
        _lock(file, path)
        yield Results(file, path, columns, mark)


def _lock(file: BinaryIO, path: str) -> None:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BadInput(f"{path}: another sweep is writing it; wait, or name another") from None
        except OSError:
            pass  # some network folders have no locks


def _unwritable(path: str, error: OSError) -> BadInput:
    return BadInput(
        f"{path}: cannot be written ({error.strerror}); see that its folder exists and has room,"
        " and that no program has it open"
    )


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
