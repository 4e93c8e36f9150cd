"""Reading a plant file into a checked `Plant`.

There are two steps. `plant_text` copies the routings (see `routings.py`), the layout (see
`layout_file.py`) and the Python files that the plant names into one TOML text. `parse_plant` checks
that text, and opens no file. A journal or a worker process therefore needs only the text to get the
same plant.
"""

from collections.abc import Sequence
from itertools import filterfalse
from pathlib import Path
from typing import Any

from controller.errors import BadInput
from models.files import limits
from models.files.documents import check_format, parse_toml, refuse
from models.files.text import FilePath, in_folder, read_text
from models.files.validation import validate
from models.files.warning import warn
from models.plant import custom_rules
from models.plant.changes import apply_change
from models.plant.checks import plant_problems, plant_warnings
from models.plant.reader.layout_file import add_layout, is_inside_layout, without_layout_file
from models.plant.reader.routings import add_routings
from models.plant.reader.spelling import respelt
from models.plant.schema import Plant


def load_plant(path: FilePath) -> Plant:
    """Read and check a plant file. Raise BadInput with one line for each mistake."""
    plant = parse_plant(plant_text(path), str(path), trusted=True)
    for line in plant_warnings(plant):
        warn(f"{path}: {line}")
    return plant


def parse_plant(text: str, source: str = "plant", *, trusted: bool = False) -> Plant:
    """Return the checked plant in a text that needs no other file.

    Only a `trusted` text, from this computer's own files or journal, may contain Python. That code
    does not run until a model is built from the plant.
    """
    plant = validate(Plant, _document(text, source), source)
    if not trusted:
        keys = [
            key for key, _, name in custom_rules.named_rules(plant) if custom_rules.is_custom(name)
        ]
        cause = "Only a plant that is loaded from a file may run Python. Use a built-in rule here."
        refuse(source, [f"{key}: {cause}" for key in keys or ["code"] * bool(plant.code)])
    if plant.routings is not None:
        raise BadInput(
            f"{source}: routings: Only a plant that is loaded from a file can name another file. "
            "Load the plant from its file, or give each part a route."
        )
    refuse(source, plant_problems(plant))
    return plant


def plant_text(path: FilePath, changes: Sequence[str] = ()) -> str:
    """Return the plant as one text, which `parse_plant` can read with no other file.

    Each of `changes` is KEY=VALUE. It changes the returned text, and not the file.
    """
    text = read_text(path, limits.TOML_BYTES)
    if not changes and not any(word in text.lower() for word in ("routings", "layout", ".py")):
        return text
    import tomli_w

    source, folder = " ".join([str(path), *changes]), Path(path).parent
    data = _document(text, str(path))
    if has_routings := "routings" in data:
        data.setdefault("parts", {})
        plant = validate(Plant, without_layout_file(data), str(path))
        assert plant.routings
        add_routings(data["parts"], plant, plant.routings, folder)
        del data["routings"]
    # A change may choose the layout's file or its vehicle type, or change what that file holds.
    for change in filterfalse(is_inside_layout, changes):
        apply_change(data, change)
    plant_keys = without_layout_file(data)
    has_layout = add_layout(data, folder, source)
    for change in filter(is_inside_layout, changes):
        apply_change(data, change)
    code = _rule_files(validate(Plant, plant_keys, source), folder, source)
    if code:
        data.setdefault("code", {}).update(code)
    if has_routings or has_layout or changes or code:
        text = tomli_w.dumps(data)
    if has_layout and len(text) > limits.TOML_BYTES:
        raise BadInput(
            f"{source}: transport.layout: With its layout, the plant is larger than the limit of"
            f" {limits.TOML_BYTES // limits.MEGABYTE} MB. Remove the areas in which these vehicles"
            " do not drive."
        )
    return text


def _rule_files(plant: Plant, folder: Path, source: str) -> dict[str, str]:
    """Return the text of each file that a rule names, unless the plant already has that text."""
    code = {}
    for key, _, name in custom_rules.named_rules(plant):
        if custom_rules.is_custom(name) and (file := custom_rules.file_of(name)) not in plant.code:
            try:
                code[file] = read_text(in_folder(folder, file), limits.TOML_BYTES)
            except BadInput as error:
                raise BadInput(f"{source}: {key}: {error}") from None
    return code


def _document(text: str, source: str) -> dict[str, Any]:
    data = parse_toml(text, source)
    check_format(data, source)
    return respelt(data)
