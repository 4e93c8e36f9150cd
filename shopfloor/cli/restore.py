"""`shopfloor restore`."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from controller.clock import Moment, date_text
from controller.journal import backups, disk, reading, schema
from shopfloor.cli import cell_options
from shopfloor.common.text import plain, say
from shopfloor.config.loading import read_config
from shopfloor.config.paths import relative_to
from shopfloor.daemon import folders


def add_arguments(parser: ArgumentParser) -> None:
    cell_options.add_config(parser)
    parser.add_argument("file", metavar="FILE", help="the backup")


def run(args: Namespace) -> dict[str, Any]:
    config, source = cell_options.config_path(args), Path(args.file)
    folder = relative_to(config, read_config(config).state)
    with reading.reading_file(source, backup=True):
        pass  # a wrong file is refused before any folder is made
    with folders.explained(folder):
        owner = _prepare(folder)
        with folders.claimed(folder, "control"):
            found, aside = backups.restore(source, folder, owner)
    return {
        "file": str(source),
        "journal": str(folder / schema.FILE),
        "backup_at": Moment(*found.meta["alive"]).wall_s,
        "replaced": aside and str(aside),
    }


def _prepare(folder: Path) -> os.stat_result:
    """Make the folder and its lock if they are gone. Gives a file of the service's user."""
    for missing in reversed([path for path in (folder, *folder.parents) if not path.exists()]):
        missing.mkdir(0o750 if missing == folder else 0o755)
        backups.hand_over(missing, missing.parent.stat())
        disk.sync(missing.parent)
    lock = folder / schema.LOCK
    files = [path.stat() for path in (folder, folder / schema.FILE, lock) if path.exists()]
    owner = next((file for file in files if file.st_uid), files[0])
    if not os.path.lexists(lock):
        lock.touch(0o640)
        backups.hand_over(lock, owner)
    return owner


def show(result: dict[str, Any]) -> None:
    say(f"Restored the journal as it was on {date_text(result['backup_at'])}.")
    if result["replaced"]:
        say(f"The journal that it replaces is kept in {plain(result['replaced'])}.")
    say("Start the cell. It comes up held, and an alarm says what may be made twice.")
