"""Writing a file such that it is whole, or else as it was."""

import os
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.errors import BadInput


def check_target(path: str, *inputs: str | None) -> None:
    """Before a long run, and so that a slip of the hand overwrites no plant or journal."""
    target = Path(path)
    if target.suffix.lower() not in (".html", ".htm"):
        raise BadInput(f"{path}: a report is a web page; give a name that ends in .html")
    if os.path.isdir(target) or not os.path.isdir(target.parent):
        raise BadInput(f"{path}: the report cannot be written; name a file in a folder that exists")
    if os.path.realpath(path) in (os.path.realpath(it) for it in inputs if it):
        raise BadInput(f"{path}: the report would overwrite another file in use; give a new name")


def save(path: str | Path, pieces: Iterable[str]) -> None:
    try:
        with TemporaryDirectory(prefix=".shopfloor-", dir=Path(path).parent) as scratch:
            draft = Path(scratch, "draft")
            with draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
                file.writelines(pieces)
            os.replace(draft, path)
    except OSError as error:
        raise BadInput(
            f"{path}: cannot be written ({error.strerror}); name a folder that exists and has"
            " room, and close any program that has the file open"
        ) from None
