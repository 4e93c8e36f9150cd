"""The `shopfloor` command as a real process, and a folder with a cell for it to run."""

import json
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from importlib.resources import files
from pathlib import Path

import tomli_w

from shopfloor.daemon import client

EXAMPLES = Path(str(files("shopfloor.examples")))
PATIENCE_S = 60
NOT_INHERITED = ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID", "SHOPFLOOR_CONFIG")

LINE = """
name = "Line"
time_unit = "s"
[stations.mill]
[stations.bench]
[parts.housing]
route = [{ station = "mill", time = 0.02, recipe = 12 }, { station = "bench", time = 0.02 }]
"""
TIMED_LINE = {"mill": {"driver": "timed"}, "bench": {"driver": "timed"}}


def until(condition, patience_s=PATIENCE_S):
    deadline = time.monotonic() + patience_s
    while not (found := condition()):
        assert time.monotonic() < deadline, f"The condition was not met in {patience_s} s."
        time.sleep(0.01)
    return found


def tcp(port, **keys):
    return {"driver": "modbus-tcp", "host": "127.0.0.1", "port": port, **keys}


class Process:
    """A running command. Its output goes to files, so that a full pipe never blocks it."""

    def __init__(self, stem, *words, python=sys.executable, env=None, **options):
        self._out, self._err = stem.with_suffix(".out"), stem.with_suffix(".log")
        inherited = {key: value for key, value in os.environ.items() if key not in NOT_INHERITED}
        with self._out.open("w") as out, self._err.open("w") as err:
            self.popen = subprocess.Popen(
                [python, "-m", "shopfloor", *map(str, words), "--json"],
                **{"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err} | options,
                env=inherited | (env or {}),
                cwd=stem.parent,
            )

    @property
    def stderr(self):
        return self._err.read_text()

    def logged(self, event):
        whole = self.stderr.split("\n")[:-1]
        lines = (json.loads(line) for line in whole if line.startswith("{"))
        return [line for line in lines if line["event"] == event]

    def started(self, patience_s=PATIENCE_S):
        with suppress(AssertionError):  # the next assertion shows the log
            until(lambda: self.popen.poll() is not None or self.logged("started"), patience_s)
        assert self.logged("started"), self.stderr
        return self

    def result(self, code=0, patience_s=PATIENCE_S):
        found = self.popen.wait(patience_s)
        assert found == code, f"{self.stderr}{self._out.read_text()}The exit code is {found}."
        return json.loads(self._out.read_text())

    def stop(self, how=signal.SIGTERM):
        self.popen.send_signal(how)
        return self.result()

    def kill(self):
        self.popen.kill()
        return self.popen.wait()


class Site:
    """A folder for one cell. Leaving its `with` block ends every process that it started."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.config = self.folder / "config.toml"
        self.state = self.folder / "state"
        self.python = sys.executable
        self._record = self.folder / "record.jsonl"
        self._processes = []
        self._reserved = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.kill()
        for reserved in self._reserved:
            reserved.close()

    def free_port(self):
        """Return a port on which nothing listens, and reserve it while the site lasts."""
        self._reserved.append(reserved := socket.socket())
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        return reserved.getsockname()[1]

    def write(self, name, text):
        (self.folder / name).write_text(text)
        return self.folder / name

    def configure(self, text=LINE, name="plant.toml", mode="control", **keys):
        self.write(name, text)
        self.write("config.toml", tomli_w.dumps({"mode": mode, "plant": name, **keys}))
        return self

    def orders(self, *rows, header="id,part,quantity"):
        return self.write("orders.csv", "\n".join([header, *rows, ""]))

    def spawn(self, *words, **options):
        stem = self.folder / f"{words[0]}-{len(self._processes)}"
        self._processes.append(Process(stem, *words, python=self.python, **options))
        return self._processes[-1]

    def run(self, *words, **options):
        return self.spawn("run", self.config, *words, **options)

    def emulate(self, *words):
        return self.spawn("emulate", self.config, "--record", self._record, *words).started()

    def recorded(self):
        """Return the emulator's tasks, in the order that they started."""
        tasks = map(json.loads, self._record.read_text().split("\n")[:-1])
        return sorted(tasks, key=lambda task: task["start"])

    def ask(self, request, /, **args):
        return client.ask(self.config, None, request, **args)

    def status(self):
        return self.ask("status")

    def alarms(self, kind=None):
        listed = self.status()["alarms"]
        return [
            alarm
            for alarm in listed
            if alarm["state"] != "cleared" and kind in (None, alarm["kind"])
        ]

    def query(self, sql, folder="state"):
        uri = f"{(self.folder / folder / 'journal.db').as_uri()}?mode=ro"
        with closing(sqlite3.connect(uri, uri=True)) as database:
            return database.execute(sql).fetchall()
