"""`shopfloor init`."""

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
    "plant.toml": "what stands on the floor, what is made, and who decides",
    "config.toml": "the mode, and the PLC of each station",
    "orders.csv": "what to make",
    "plant.schema.json": "lets an editor complete and check plant.toml",
    "config.schema.json": "the same for config.toml",
}
_NEXT = (
    ("shopfloor simulate plant.toml --orders orders.csv", "how long the orders take"),
    ("shopfloor run config.toml --orders orders.csv --until-done", "a dry run of them"),
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="made if need be; nothing is overwritten")


def run(args: Namespace) -> dict[str, Any]:
    folder = Path(args.folder)
    if present := [name for name in _FILES if os.path.lexists(folder / name)]:
        raise BadInput(
            f"{folder}: it has {', '.join(present)} already, so nothing was written;"
            " name another folder"
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in _FILES:
            with open(folder / name, "xb") as file:
                file.write(_content(name))
    except OSError as error:
        cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise BadInput(f"{error.filename}: cannot be made ({cause}); name another folder") from None
    return {"folder": str(folder), "files": list(_FILES)}


def _content(name: str) -> bytes:
    from shopfloor.config.schemas import schema_text

    kind, _, ending = name.partition(".")
    if ending == "schema.json":
        return schema_text(kind).encode()
    directive = f"#:schema ./{kind}.schema.json\n" if ending == "toml" else ""
    return directive.encode() + (files("shopfloor.examples") / "starter" / name).read_bytes()


def show(result: dict[str, Any]) -> None:
    print_table((f"in {result['folder']}", "holds"), _FILES.items(), left=2)
    say("\nNext:")
    if result["folder"] != ".":
        say(f"  cd {plain(shlex.quote(result['folder']))}")
    width = max(len(command) for command, _ in _NEXT)
    for command, purpose in _NEXT:
        say(f"  {command:{width}}  # {purpose}")
