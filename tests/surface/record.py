"""Stores cells in mid-work, for every later release to finish. Run it once for a release:

    python -m tests.surface.record VERSION

The daemon is the one that is installed for that Python. First copy the last release's plants,
models, drivers and orders into stored/VERSION, and add what is new. A cell that is stored already
is left as it is.
"""

import json
import math
import shutil
import sqlite3
import sys
import tempfile
from contextlib import ExitStack, closing

import tomli_w

from shopfloor.config.loading import build, read_model_source
from tests.support.daemon import Site, tcp, until
from tests.support.mosquitto import LocalBroker
from tests.surface import stalled_cells
from tests.surface.stalled_cells import BROKER_PORT, TAGS, state_of
from tests.surface.stand_ins import TagMachine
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
CONFIG = {"mode": "control", "plant": "plant.toml", "history_days": 36_500}


def write_config(folder):
    source = next(it for it in (folder / "plant.toml", folder / "model.py") if it.exists())
    devices = build(read_model_source(source), source).devices
    config = CONFIG | {
        "plant": source.name,
        "hold_after_s": 0.001,  # so it comes up held, also when it is opened at once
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


def stalled_machines(cell):
    return {
        f"{link}-{name}": kind(stall)
        for link, kind, stalls in stalled_cells.CELLS[cell]
        for name, stall in stalls.items()
    }


def write_stalled_cell(folder):
    machines = stalled_machines(folder.name)
    devices = {
        name: _device(name.split("-")[0], unit, machine)
        for unit, (name, machine) in enumerate(machines.items(), 1)
    }
    config = CONFIG | {"devices": devices}
    if folder.name == "links":
        devices["timed"] = {"driver": "timed"}
        config["mqtt"] = {"host": "127.0.0.1", "port": BROKER_PORT}
    plant = [f'name = "{folder.name}"', 'time_unit = "s"', "", "[stations]"]
    plant += [f"{name} = {{}}" for name in devices] + ["", "[parts]"]
    for recipe, name in enumerate(devices, 101):
        plant.append(f'{name}.route = [{{ station = "{name}", time = 2, recipe = {recipe} }}]')
    (folder / "plant.toml").write_text("\n".join(plant) + "\n")
    (folder / "config.toml").write_text(tomli_w.dumps(config))


def _device(link, unit, machine):
    serial = {"port": link, "baud": 921_600, "unit": unit}
    own = {"class": f"driver.py:{link.title()}", "options": {"port": PORT, "unit": unit}}
    table = {
        "tcp": tcp(PORT, unit=unit),
        "rtu": {"driver": "modbus-rtu", **serial},
        "lines": {"driver": "serial-lines", **serial},
        "mqtt": tcp(BROKER_PORT, driver="mqtt", topic=f"units/{unit}"),
    }.get(link, {"driver": "python", **own})
    if isinstance(machine, TagMachine):
        tags = machine.tags(command_word=link == "rtu")
        # Only one stall is meant to outlast it.
        tags["settle_ms"] = 3000 if machine.stall == TAGS["withdrawn"]._asdict() else 60_000
        table |= {"handshake": "tags", "tags": tags}
    return table | {"poll_ms": 50, "timeout_ms": 2000}


def record_stalled(folder):
    folder.mkdir()
    machines = stalled_machines(folder.parent.name)
    with tempfile.TemporaryDirectory() as scratch, Site(scratch) as site, ExitStack() as stack:
        broker = LocalBroker(site.folder)
        broker.start()
        stack.callback(broker.stop)
        with stalled_cells.connected(site, folder, machines, lambda: broker):
            daemon = site.run().started()
            _order(site, machines, 1)
            until(lambda: site.query("SELECT DISTINCT state FROM orders") == [("done",)])
            until(lambda: not any(machine.outputs_on() for machine in machines.values()))
            for machine in machines.values():
                machine.stalled_polls = math.inf
            _order(site, machines, 2)
            for name, machine in machines.items():
                _bring_to_stall(site, name, machine)
            if folder.parent.name == "links":
                _order(site, ["timed"], 1)
                until(lambda: _memory(site, "timed"))
            daemon.kill() if folder.name == "killed" else daemon.stop()
        stalled_cells.store_machines(folder, machines)
        _store_journal(site.state / "journal.db", folder)


def _order(site, parts, quantity):
    orders = [{"id": f"{part}/{quantity}", "part": part, "quantity": quantity} for part in parts]
    site.ask("add orders", orders=orders)


def _memory(site, name):
    rows = site.query(f"SELECT memory FROM devices WHERE resource = '{name}.1'")
    return json.loads(rows[0][0]) if rows else {}


def _bring_to_stall(site, name, machine):
    keys, action = set(machine.stall["memory"].split()), machine.stall["action"]
    before_action = keys - {"cancel", "aborted", "doubt", "resync"}
    until(lambda: machine.reached_stall() and state_of(_memory(site, name)) == before_action)
    if action == "abort":
        site.ask("abort", task=_memory(site, name)["command"]["task"])
    elif action == "resync":
        site.ask("resync", resource=name)
    until(lambda: state_of(_memory(site, name)) == keys)


def main(version):
    for name in (*CELLS, *stalled_cells.CELLS):
        folder = STORED / version / name
        if any(folder.glob("*/journal.db")):
            print(f"{version}/{name} is stored already, and stays as it is")
        elif name in CELLS:
            write_config(folder)
            for end in (killed, stopped):
                record(folder / end.__name__, CELLS[name], end)
        else:
            folder.mkdir(exist_ok=True)
            write_stalled_cell(folder)
            for end in ("killed", "stopped"):
                record_stalled(folder / end)


if __name__ == "__main__":
    main(*sys.argv[1:])
