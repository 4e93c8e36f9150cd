"""Checking where a report may be written, and writing it atomically."""

import os
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.errors import BadInput
from shopfloor.common.writing import cannot_write


def check_target(path: str, *inputs: str | None) -> None:
    """Refuse a bad name for a report before a long run, and protect the `inputs` from it."""
    target = Path(path)
    if target.suffix.lower() not in (".html", ".htm"):
        raise BadInput(f"{path}: A report is a web page. Give a name that ends in .html.")
    if os.path.isdir(target) or not os.path.isdir(target.parent):
        raise BadInput(f"{path}: The report cannot be written. Name a file in an existing folder.")
    if os.path.realpath(path) in (os.path.realpath(name) for name in inputs if name):
        raise BadInput(
            f"{path}: The report would overwrite another file of this run. Give a new name."
        )


def save(path: str | Path, pieces: Iterable[str]) -> None:
    """Write the pieces to a file. After a failure, the file is as it was before."""
    try:
        with TemporaryDirectory(prefix=".shopfloor-", dir=Path(path).parent) as scratch:
            draft = Path(scratch, "draft")
            with draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
                file.writelines(pieces)
            os.replace(draft, path)
    except OSError as error:
        raise cannot_write(path, error) from None
