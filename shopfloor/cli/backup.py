"""`shopfloor backup`: copy the journal of control mode to a file."""

import os
import sqlite3
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from controller.errors import BadInput
from controller.journal import backups, disk, reading
from shopfloor.cli import cell_options, options
from shopfloor.common.text import plain, say
from shopfloor.config.loading import read_config
from shopfloor.config.paths import relative_to


def add_arguments(parser: ArgumentParser) -> None:
    """Describe the command, and add its arguments."""
    parser.description = (
        "Check the journal of control mode for damage, and copy it to a new file. The controller"
        " may be running. `shopfloor restore` puts the copy back."
    )
    cell_options.add_config(parser)
    options.add_output(parser, "FILE", "the file to write, which must not exist yet", required=True)


def run(args: Namespace) -> dict[str, Any]:
    """Copy the journal, and return the name and size of the copy."""
    config = cell_options.config_path(args)
    folder, target = relative_to(config, read_config(config).state), Path(args.output)
    if os.path.lexists(target):
        raise BadInput(f"{target}: The file exists already, and was not changed. Name a new file.")
    if not reading.exists(folder):
        raise BadInput(
            f"{folder} holds no journal of a control run, and a dry run has no backups. If the"
            " cell has run in control mode, check `state` in the config."
        )
    with _writing(target), backups.drafted(target) as draft, reading.reading(folder) as journal:
        reading.read_all(journal, whole=True)  # this refuses a damaged journal
        with _writing(target):
            backups.copy(journal, draft)
    return {"file": str(target), "bytes": target.stat().st_size}


@contextmanager
def _writing(target: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.OperationalError) as error:
        diagnosis = disk.diagnose(error, target.parent)
        cause = diagnosis.cause if diagnosis else error
        raise BadInput(
            f"{target}: The backup cannot be written ({cause}). Name a file in another folder."
        ) from None


def show(result: dict[str, Any]) -> None:
    """Print the name and size of the copy."""
    say(f"Copied the journal to {plain(result['file'])} ({result['bytes']:,} bytes).")
