"""`shopfloor backup`."""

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
    cell_options.add_config(parser)
    options.add_output(parser, "FILE", "a new file, for the control journal's copy", required=True)


def run(args: Namespace) -> dict[str, Any]:
    config = cell_options.config_path(args)
    folder, target = relative_to(config, read_config(config).state), Path(args.output)
    if os.path.lexists(target):
        raise BadInput(f"{target}: it exists already, and was left as it is; name a new file")
    if not reading.exists(folder):
        raise BadInput(
            f"{folder} holds no journal of a control run, and a dry run's is not kept; if the cell"
            " has run in control mode, check `state` in the config"
        )
    with _writing(target), backups.drafted(target) as draft, reading.reading(folder) as journal:
        reading.read_all(journal, whole=True)  # so that a damaged journal is no good backup
        with _writing(target):
            backups.copy(journal, draft)
    return {"file": str(target), "bytes": target.stat().st_size}


@contextmanager
def _writing(target: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.OperationalError) as error:
        trouble = disk.diagnose(error, target.parent)
        cause = trouble.cause if trouble else error
        raise BadInput(f"{target}: cannot be written ({cause}); name another place") from None


def show(result: dict[str, Any]) -> None:
    say(f"Copied the journal to {plain(result['file'])} ({result['bytes']:,} bytes).")
