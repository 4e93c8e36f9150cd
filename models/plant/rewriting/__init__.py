"""Writing a copy of a plant file with other times, for `shopfloor calibrate`.

The copy keeps the comments and the layout. If the plant has its routes in a spreadsheet,
`routings_copy.py` makes a copy of that file too.
"""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import BaseModel
from tomlkit.exceptions import TOMLKitError

from controller.errors import BadInput
from controller.kernel.distributions import Distribution
from models.files import limits
from models.files.text import in_folder, read_bytes, read_text
from models.plant.reader import load_plant
from models.plant.reader.layout_file import layout_file
from models.plant.rewriting.routings_copy import as_value, copy_routings, line_end
from models.plant.schema import Routings

Key = tuple[str | int, ...]  # the path of a key in the plant; a list index counts from 0


def check_target(target: Path) -> None:
    """Raise BadInput unless `target` is a new .toml file in a folder that exists."""
    if os.path.lexists(target):
        raise BadInput(
            f"{target}: The file already exists, and it was not changed. Give a new name."
        )
    if target.suffix.lower() != ".toml" or not os.path.isdir(target.parent):
        raise BadInput(
            f"{target}: The copy cannot have this name. Give a name that ends in .toml, in a folder"
            " that exists."
        )


def write_copy(path: Path, target: Path, times: Mapping[Key, Distribution]) -> list[Path]:
    """Copy the plant at `path` to `target` with the new times, and return the new files.

    No file is overwritten. If the copy fails, no new file is left behind.
    """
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
            f"{error.filename or target}: {error.strerror}"
            if isinstance(error, OSError)
            else str(error).rstrip(".")
        )
        raise BadInput(
            f"No copy was written. {cause}. Try a new name in the folder of {path}."
        ) from None
    return written


def _check_copy(target: Path, times: Mapping[Key, Distribution]) -> None:
    """Read the copy back, and raise BadInput if any time differs from what was written."""
    plant = load_plant(target)
    for key, time in times.items():
        found: Any = plant
        for name in key:
            found = getattr(found, str(name)) if isinstance(found, BaseModel) else found[name]
        if found != time:
            raise BadInput(f"{target}: The time {time} would be read as {found}.")


def _copies(path: Path, target: Path, times: Mapping[Key, Distribution]) -> dict[Path, bytes]:
    """Return the content of each file to write."""
    try:
        document: Any = tomlkit.parse(read_text(path, limits.TOML_BYTES))
    except TOMLKitError as error:
        raise BadInput(
            f"{path}: A copy cannot keep the layout of this file ({error}). Edit the file by hand."
        ) from None
    parts, in_routings = document.get("parts", {}), {}
    for key, time in times.items():
        if key[0] == "parts" and not parts.get(key[1], {}).get("route"):
            in_routings[key] = time
        else:
            _put(document, key, time)
    files = {}
    if "routings" in document:
        files = _redirect_routings(document, path, target, in_routings)
    if (name := layout_file(document)) and target.parent.resolve() != path.parent.resolve():
        layout = in_folder(path.parent, name).resolve()
        document["transport"]["layout"] = os.path.relpath(layout, target.parent.resolve())
    text = tomlkit.dumps(document).replace("\n", line_end(read_bytes(path)))
    return {target: text.encode(), **files}


def _redirect_routings(
    document: Any, path: Path, target: Path, times: Mapping[Key, Distribution]
) -> dict[Path, bytes]:
    """Point the document at its routings, which are a new file if any of their times change."""
    path_only = isinstance(document["routings"], str)
    holder, key = (document, "routings") if path_only else (document["routings"], "file")
    routings = Routings(file=str(holder[key])) if path_only else Routings(**holder.unwrap())
    table, files = in_folder(path.parent, routings.file), {}
    if times:
        table = target.with_name(f"{target.stem}-routings{table.suffix}")
        files[table] = copy_routings(load_plant(path), routings, path.parent, times)
    if times or target.parent.resolve() != path.parent.resolve():
        holder[key] = os.path.relpath(table.resolve(), target.parent.resolve())
    return files


def _put(document: Any, key: Key, time: Distribution) -> None:
    *sections, last = key
    inside = document
    for name in sections:
        if isinstance(name, str) and name not in inside:
            inside[name] = tomlkit.inline_table()
        inside = inside[name]
    inside[last] = as_value(time)
