"""From a plant file to a checked `Plant`."""

from pathlib import Path
from typing import Any

from controller.errors import BadInput
from models.plant import limits
from models.plant.checks import plant_problems
from models.plant.documents import parse_toml, refuse, validate
from models.plant.routings import add_routings
from models.plant.schema import FORMAT, Plant
from models.plant.text import FilePath, read_text


def load_plant(path: FilePath) -> Plant:
    return parse_plant(plant_text(path), str(path))


def parse_plant(text: str, source: str = "plant") -> Plant:
    """The plant in a text that names no other file."""
    plant = validate(Plant, _document(text, source), source)
    if plant.routings is not None:
        raise BadInput(
            f"{source}: routings: only a plant in a file can name another file; "
            "load it from its file, or give each part a route"
        )
    refuse(source, plant_problems(plant))
    return plant


def plant_text(path: FilePath) -> str:
    """The plant as a text that `parse_plant` reads with no other file."""
    text = read_text(path, limits.TOML_BYTES)
    if "routings" not in text:
        return text
    data = _document(text, str(path))
    if not isinstance(data.get("routings"), str):
        return text
    import tomli_w

    data.setdefault("parts", {})
    plant = validate(Plant, data, str(path))
    table = Path(path).parent / data.pop("routings").replace("\\", "/")
    add_routings(data["parts"], plant, table)
    return tomli_w.dumps(data)


def _document(text: str, source: str) -> dict[str, Any]:
    data = parse_toml(text, source)
    written = data.get("format")
    if isinstance(written, int) and written > FORMAT:
        raise BadInput(
            f"{source}: format: this file is for a newer Shopfloor, and this one reads "
            f"format {FORMAT}; upgrade Shopfloor"
        )
    return data
