"""Stores three cells in mid-work, for every later release to finish. Run it once for a release:

    python -m tests.surface.record VERSION

Copy the last release's plants, models and orders into stored/VERSION first, and add what is new.
"""

import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing

import tomli_w

from shopfloor.config import build, read_blueprint
from tests.support.daemon import Site, tcp, until
from tests.surface.stored_cells import PORT, STORED, StoredPlcs, configure


def killed(site, daemon):
    """A later release has to replay its steps."""
    daemon.kill()


def stopped(site, daemon):
    """It ends with a snapshot. It is held, and an aborted task waits for an operator."""
    site.ask("hold")
    site.ask("abort", task=site.status()["tasks"][0]["task"])
    until(site.alarms)
    daemon.stop()


CELLS = {"track": 150, "kanban": 30, "blocks": 6}  # the tasks that end first


def write_config(folder):
    source = next(it for it in (folder / "plant.toml", folder / "model.py") if it.exists())
    devices = build(read_blueprint(source), source).devices
    config = {
        "mode": "control",
        "plant": source.name,
        "hold_after_s": 0.001,  # so it comes up held, also when it is opened at once
        "history_days": 36_500,
        "devices": {name: tcp(PORT, unit=unit) for unit, name in enumerate(devices, 1)},
    }
    (folder / "config.toml").write_text(tomli_w.dumps(config))


def record(folder, tasks, end):
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch, Site(scratch) as site:
        with StoredPlcs(folder, hang_after=tasks) as plcs:
            configure(site, folder, plcs)
            orders = ["--orders", "orders.csv"] * (site.folder / "orders.csv").exists()
            daemon = site.run(*orders).started()
            until(lambda: len(plcs.ran) > tasks and _all_hang(site, plcs))
            end(site, daemon)
        plcs.store()
        _store_journal(site.state / "journal.db", folder)


def _all_hang(site, plcs):
    return len(site.status()["tasks"]) == plcs.hanging()


def _store_journal(journal, folder):
    with closing(sqlite3.connect(journal)) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    shutil.copy(journal, folder)


def main(version):
    for name, tasks in CELLS.items():
        folder = STORED / version / name
        if any(folder.glob("*/journal.db")):
            sys.exit(f"{version}/{name} is stored already, and must stay as it is")
        write_config(folder)
        for end in (killed, stopped):
            record(folder / end.__name__, tasks, end)


if __name__ == "__main__":
    main(*sys.argv[1:])
