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
from shopfloor.cli.output import plain, say
from shopfloor.config import read_config
from shopfloor.service.folders import relative_to


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="its daemon may be running")
    parser.add_argument("file", metavar="FILE", help="a new file, for the control journal's copy")


def run(args: Namespace) -> dict[str, Any]:
    folder, target = relative_to(args.config, read_config(args.config).state), Path(args.file)
    if os.path.lexists(target):
        raise BadInput(f"{target}: it exists already, and was left as it is; name a new file")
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
