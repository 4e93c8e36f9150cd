"""The trace: a CSV file with one row for each activity of a resource, written when it ends."""

import csv
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from controller.errors import BadInput
from controller.kernel.messages import Note
from models.files.cells import safe_cell
from shopfloor.common.writing import cannot_write

COLUMNS = ("kind", "job", "part", "step", "resource", "from", "to", "start", "end")


class Trace(list[Note]):
    """A replacement for a run's list of notes. It writes the trace, and keeps no note."""

    def __init__(self, file: TextIO) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow(COLUMNS)

    def append(self, note: Note) -> None:
        """Write the note as a row, if it belongs to the trace."""
        if note.kind == "trace":
            self._writer.writerow([_cell(note.data.get(column)) for column in COLUMNS])


def _cell(value: object) -> object:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value if value is None or isinstance(value, int) else safe_cell(str(value))


@contextmanager
def open_trace(path: str | os.PathLike[str] | None) -> Iterator[Trace | None]:
    """Open the trace for writing. If the run fails, the rows so far stay in the file."""
    if path is None:
        yield None
        return
    try:
        with open(path, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            yield Trace(file)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise cannot_write(path, error, "trace") from None


def check_trace_target(path: str | os.PathLike[str] | None) -> None:
    """Refuse to overwrite any file but a trace."""
    check_csv_target(path, ",".join(COLUMNS), "trace")


def check_csv_target(path: str | os.PathLike[str] | None, heading: str, noun: str) -> None:
    """Refuse to overwrite a file with another heading, so that a typing error destroys nothing."""
    if path is None:
        return
    if Path(path).suffix.lower() in (".xlsx", ".xls"):
        raise BadInput(f"{path}: A {noun} is a CSV file. Give a name that ends in .csv.")
    start = heading.encode()
    with suppress(OSError):  # the writer reports the cause
        if os.path.isfile(path):
            with open(path, "rb") as file:
                if file.read(len(start)) not in (b"", start):
                    raise BadInput(
                        f"{path}: The file is not a {noun}, and was not changed. Name another file."
                    )
