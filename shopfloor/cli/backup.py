"""`shopfloor backup`."""

import os
import sqlite3
from argparse import ArgumentParser, Namespace
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from controller.errors import BadInput
from controller.live import schema, stored
from shopfloor.cli import options, which_cell
from shopfloor.cli.output import plain, say
from shopfloor.config import read_config
from shopfloor.service.folders import relative_to


def add_arguments(parser: ArgumentParser) -> None:
    which_cell.add_config(parser)
    options.add_output(parser, "FILE", "a new file, for the control journal's copy", required=True)


def run(args: Namespace) -> dict[str, Any]:
    config = which_cell.config(args)
    folder, target = relative_to(config, read_config(config).state), Path(args.output)
    if os.path.lexists(target):
        raise BadInput(f"{target}: it exists already, and was left as it is; name a new file")
    if not os.path.lexists(folder / schema.FILE):
        raise BadInput(
            f"{folder} holds no journal of a control run, and a dry run's is not kept; if the cell"
            " has run in control mode, check `state` in the config"
        )
    stored.load(folder)  # so that a damaged journal is not taken for a good backup
    with stored.reading(folder) as journal:
        try:
            _copy(journal, target)
        except (OSError, sqlite3.OperationalError) as error:
            cause = getattr(error, "strerror", None) or error
            raise BadInput(f"{target}: cannot be written ({cause}); name another place") from None
    return {"file": str(target), "bytes": target.stat().st_size}


def _copy(journal: sqlite3.Connection, target: Path) -> None:
    """The copy gets its name only once it is whole."""
    with TemporaryDirectory(prefix=".shopfloor-", dir=target.parent) as scratch:
        draft = Path(scratch, schema.FILE)
        with closing(sqlite3.connect(draft)) as copy:
            journal.backup(copy)
        draft.chmod(0o640)
        draft.rename(target)


def show(result: dict[str, Any]) -> None:
    say(f"Copied the journal to {plain(result['file'])} ({result['bytes']:,} bytes).")
