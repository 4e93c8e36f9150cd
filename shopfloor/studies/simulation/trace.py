"""The trace: a CSV row for each thing that a resource did, written as it ends."""

import csv
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from controller.errors import BadInput
from controller.kernel.messages import Note
from models.files.cells import safe_cell

COLUMNS = ("kind", "job", "part", "step", "resource", "from", "to", "start", "end")


class Trace(list[Note]):
    """Stands in for a run's list of notes, and keeps none of them."""

    def __init__(self, file: TextIO) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow(COLUMNS)

    def append(self, note: Note) -> None:
        if note.kind == "trace":
            self._writer.writerow([_cell(note.data.get(column)) for column in COLUMNS])


def _cell(value: object) -> object:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value if value is None or isinstance(value, int) else safe_cell(str(value))


@contextmanager
def open_trace(path: str | os.PathLike[str] | None) -> Iterator[Trace | None]:
    """A run that fails leaves its trace up to there."""
    if path is None:
        yield None
        return
    try:
        with open(path, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            yield Trace(file)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise BadInput(
            f"{path}: the trace cannot be written ({error.strerror}); name a file in a folder"
            " that exists and has room, and close any program that has it open"
        ) from None


def check_trace_target(path: str | os.PathLike[str] | None) -> None:
    """Only an earlier trace is replaced, so that a slip of the hand costs no orders or journal."""
    if path is None:
        return
    if Path(path).suffix.lower() in (".xlsx", ".xls"):
        raise BadInput(f"{path}: a trace is CSV; give a name that ends in .csv")
    heading = ",".join(COLUMNS).encode()
    with suppress(OSError):  # writing it will give the cause
        if os.path.isfile(path):
            with open(path, "rb") as file:
                if file.read(len(heading)) not in (b"", heading):
                    raise BadInput(f"{path}: this is no trace, and was left as it is; name another")
