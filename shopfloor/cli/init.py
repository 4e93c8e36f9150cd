"""`shopfloor init`: write the files of a small cell to start from."""

import os
import shlex
from argparse import ArgumentParser, Namespace
from importlib.resources import files
from pathlib import Path
from typing import Any

from controller.errors import BadInput
from shopfloor.cli.output import print_table
from shopfloor.common.text import plain, say

_FILES = {
    "plant.toml": "the stations, the parts and the control rules",
    "config.toml": "the mode, and the PLC of each station",
    "orders.csv": "the orders to make",
    "plant.schema.json": "the schema with which an editor checks plant.toml",
    "config.schema.json": "the schema with which an editor checks config.toml",
}
_TEMPLATES = {  # each is a folder of shopfloor.examples
    "starter": "a mill and a bench",
    "robot-cell": "a robot, two CNC machines, a measuring machine and a person",
    "fleet": "three VDA 5050 vehicles on a layout from a LIF file",
}
_MORE_FILES = {"fleet": {"floor.lif.json": "the layout on which the vehicles drive"}}
_CONTENTS = _FILES | {name: text for more in _MORE_FILES.values() for name, text in more.items()}
_NEXT = (
    ("shopfloor simulate plant.toml --orders orders.csv", "simulate the orders"),
    ("shopfloor run config.toml --orders orders.csv --until-done", "run them against the emulator"),
)


def add_arguments(parser: ArgumentParser) -> None:
    """Describe the command, and add its arguments."""
    parser.description = (
        "Write a small plant file, a config, an order file and their schemas, which you can then"
        " edit. No existing file is overwritten."
    )
    text = "the folder for the files, which is created if it does not exist"
    parser.add_argument("folder", metavar="FOLDER", help=text)
    offered = "; ".join(f"{name} has {contents}" for name, contents in _TEMPLATES.items())
    text = f"the cell to start from: {offered} (default: starter)"
    parser.add_argument("--template", choices=list(_TEMPLATES), default="starter", help=text)


def run(args: Namespace) -> dict[str, Any]:
    """Write the files, and return their names."""
    folder = Path(args.folder)
    names = [*_FILES, *_MORE_FILES.get(args.template, ())]
    if present := [name for name in names if os.path.lexists(folder / name)]:
        raise BadInput(
            f"{folder}: The folder has {', '.join(present)} already, so nothing was written."
            " Name another folder."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            with open(folder / name, "xb") as file:
                file.write(_content(args.template, name))
    except OSError as error:
        cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise BadInput(
            f"{error.filename}: This path cannot be created ({cause}). Name another folder."
        ) from None
    return {"folder": str(folder), "files": names}


def _content(template: str, name: str) -> bytes:
    from shopfloor.config.schemas import schema_text

    kind, _, ending = name.partition(".")
    if ending == "schema.json":
        return schema_text(kind).encode()
    directive = f"#:schema ./{kind}.schema.json\n" if ending == "toml" else ""
    return directive.encode() + (files("shopfloor.examples") / template / name).read_bytes()


def show(result: dict[str, Any]) -> None:
    """Print what each file holds, and the commands to try next."""
    rows = [(name, _CONTENTS[name]) for name in result["files"]]
    print_table((f"file in {result['folder']}", "contents"), rows, left=2)
    say("\nNext:")
    if result["folder"] != ".":
        say(f"  cd {plain(shlex.quote(result['folder']))}")
    width = max(len(command) for command, _ in _NEXT)
    for command, purpose in _NEXT:
        say(f"  {command:{width}}  # {purpose}")
