"""Copying the file that `transport.layout` names into the keys of the plant."""

from pathlib import Path
from typing import Any

from controller.errors import BadInput
from models.files.names import the_value
from models.files.text import in_folder
from models.plant.changes import split_change


def layout_file(data: dict[str, Any]) -> str | None:
    """Return the name of the layout's file, if the keys of a plant have one."""
    transport = data.get("transport")
    name = transport.get("layout") if isinstance(transport, dict) else None
    return name if isinstance(name, str) else None


def without_layout_file(data: dict[str, Any]) -> dict[str, Any]:
    """Return keys that can be validated before the layout's file has been read."""
    if layout_file(data) is None:
        return data
    return data | {"transport": data["transport"] | {"layout": None}}


def is_inside_layout(change: str) -> bool:
    """Return whether KEY=VALUE changes a key within the layout."""
    path, _ = split_change(change)
    return path[:2] == ["transport", "layout"] and len(path) > 2


def add_layout(data: dict[str, Any], folder: Path, source: str) -> bool:
    """Replace the name of the layout's file with its content. Return whether there was a name."""
    if (name := layout_file(data)) is None:
        return False
    from models.plant.layouts.formats import read_layout

    vehicle_type = data["transport"].pop("vehicle_type", None)
    if not isinstance(vehicle_type, str | None):
        raise BadInput(
            f"{source}: transport.vehicle_type: {the_value(vehicle_type)} is not valid. Give text"
            " in quotes."
        )
    layout = read_layout(in_folder(folder, name), vehicle_type)
    data["transport"]["layout"] = layout.model_dump(by_alias=True, exclude_defaults=True)
    return True
