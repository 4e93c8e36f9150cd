"""Stores three cells in mid-work, for every later release to finish. Run it once for a release:

    python -m tests.surface.record VERSION

Copy the last release's plants, models and orders into stored/VERSION first, and add what is new.
"""

import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import tomli_w

from shopfloor.config import build, read_blueprint
from tests.support.daemon import Site, tcp, until
from tests.surface.stored_cells import PORT, STORED, StoredPlcs, configure


def kill(site, daemon):
    """It leaves steps after the last snapshot, which a later release has to replay."""
    daemon.kill()


def stop_with_an_alarm(site, daemon):
    """Held, with a machine out of service and a stopped task that waits for an operator."""
    site.ask("hold")
    site.ask("service", resource="mill.2", on=False)
    task = next(it for it in site.status()["tasks"] if it["op"] == "process")
    site.ask("abort", task=task["task"])
    until(site.alarms)
    daemon.stop()


# The tasks that end, and how the daemon does.
CELLS = {"track": (150, kill), "kanban": (30, stop_with_an_alarm), "blocks": (6, kill)}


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
    write_config(folder)
    with tempfile.TemporaryDirectory() as scratch, Site(scratch) as site:
        with StoredPlcs(folder, hang_after=tasks) as plcs:
            configure(site, folder, plcs)
            orders = ["--orders", "orders.csv"] * (folder / "orders.csv").exists()
            daemon = site.run(*orders).started()
            until(lambda: len(plcs.ran) > tasks and _all_hang(site, plcs))
            end(site, daemon)
        plcs.store()
        _store_journal(site.state / "journal.db", folder / "state")


def _all_hang(site, plcs):
    return len(site.status()["tasks"]) == plcs.hanging()


def _store_journal(journal, folder):
    with closing(sqlite3.connect(journal)) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    folder.mkdir()
    shutil.copy(journal, folder)


def main(version):
    for name, (tasks, end) in CELLS.items():
        if (STORED / version / name / "state").exists():
            sys.exit(f"{Path(version, name)} is stored already, and must stay as it is")
        record(STORED / version / name, tasks, end)


if __name__ == "__main__":
    main(*sys.argv[1:])
