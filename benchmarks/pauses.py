"""Measure the longest pause of the control loop, and the time of a stop, at the stated limits.

python benchmarks/pauses.py [--orders 99000] [SCENE ...]

A real daemon runs a mill that always has work, while each scene loads the daemon almost to its
limit of 100,000 jobs. Two kinds of pause are measured, both from outside:

  loop     the longest answer to a request on the operators' socket, asked every 10 ms
  command  the longest time from the end of a task to the start of the next, in the PLC's record
"""

import argparse
import io
import json
import multiprocessing
import secrets
import socket
import sys
import tempfile
import time
import urllib.request
from contextlib import ExitStack, contextmanager, suppress
from itertools import pairwise
from pathlib import Path

import openpyxl
import paho.mqtt.publish

from benchmarks.figures import at_most
from benchmarks.reaction import plc
from controller.errors import ShopfloorError, unknown
from controller.live.engine import STEPS_PER_SNAPSHOT
from emulator.servers.mosquitto import Mosquitto
from shopfloor.daemon.folders import SOCKET
from tests.support.daemon import Site, until

PAUSE_MS, STOP_S = 250, 5
PATIENCE_S = 300
WORK = 1000  # jobs that keep the mill busy for longer than any scene
PLANT = """
name = "cell"
time_unit = "s"
[stations.mill]
[stations.bench]
dispatch = "rules.py:failing"
[parts.pin]
route = [{ station = "mill", time = 0.25 }]
[parts.odd]
route = [{ station = "bench", time = 1 }]
"""
RULES = """
def failing(job):
    raise ValueError("this rule fails")

def by_slack(job):
    return job.slack
"""


class Cell:
    def __init__(self, site, port, orders, broker):
        self.site, self.port, self.count, self.broker = site, port, orders, broker
        self.token = secrets.token_hex()
        site.write("token", self.token).chmod(0o600)
        self.spans, self.stops = [], []
        self.daemon = None

    def start(self):
        self.daemon = self.site.run().started(PATIENCE_S)
        self.add({"id": "work", "part": "pin", "quantity": WORK, "priority": 9})

    def stop(self):
        began = time.monotonic()
        self.daemon.stop()
        self.stops.append(time.monotonic() - began)

    def add(self, *orders):
        return self.site.ask("add orders", orders=orders)

    def http(self, path, body=None):
        headers = {"Authorization": f"Bearer {self.token}"}
        request = urllib.request.Request(f"http://127.0.0.1:{self.port}{path}", body, headers)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(request, timeout=PATIENCE_S) as answer:
            return answer.read()

    def orders(self, **fields):
        """Return orders with long ids, so that their JSON is close to a request's 16 MB limit."""
        return [{"id": f"{n:0>110}", "part": "pin"} | fields for n in range(self.count)]

    def wait_for_rows(self, where, count):
        def found():
            time.sleep(0.3)
            return self.site.query(f"SELECT count(*) FROM {where}")[0][0] >= count

        until(found, PATIENCE_S)

    def settle(self):
        """Wait until the floor has no bulk work left. The daemon lists orders only then."""
        self.http("/api/orders?limit=1")

    @contextmanager
    def watched(self, name, working=True):
        """Measure the pauses in a `with` block, from a second process, since this one is busy."""
        context = multiprocessing.get_context("spawn")
        ready, done, longest = context.Event(), context.Event(), context.Value("d")
        watcher = context.Process(target=probe, args=(self.site.state, ready, done, longest))
        watcher.start()
        ready.wait()
        first, began = len(self.site.recorded()), time.monotonic()
        try:
            yield
            took_s = time.monotonic() - began
            time.sleep(1)
        finally:
            done.set()
            watcher.join()
        assert watcher.exitcode == 0
        tasks = self.site.recorded()[max(first - 1, 0) :]
        waits = [after["start"] - before["end"] for before, after in pairwise(tasks)]
        command_ms = max(waits) * 1e3 if working else 0.0
        self.spans.append((longest.value * 1e3, command_ms))
        command = f"{command_ms:5.0f} ms" if working else "    idle"
        print(f"{name:44} loop {longest.value * 1e3:5.0f} ms, command {command}, in {took_s:.1f} s")


def probe(state, ready, done, longest, request=b"plant"):
    """Ask the daemon again and again, and keep the longest time that an answer takes."""
    ready.set()
    while not done.wait(0.01):
        began = time.monotonic()
        with socket.socket(socket.AF_UNIX) as link:
            link.connect(str(state / SOCKET))
            link.sendall(b'{"request": "%s", "args": {}}\n' % request)
            assert link.recv(1)
        longest.value = max(longest.value, time.monotonic() - began)


def _csv(orders):
    return "".join(["id,part\n", *(f"{order['id']},pin\n" for order in orders)])


def backlog(cell):
    cell.start()
    body = _csv(cell.orders()).encode()
    with cell.watched("upload of a CSV file"):
        cell.http("/api/orders/file", body)
    with cell.watched("status, metrics and lists"):
        for path in ("/api/status", "/metrics", "/api/figures", "/api/orders"):
            cell.http(path)
        cell.site.ask("orders")
    with cell.watched("prioritize and cancel one order"):
        cell.site.ask("prioritize", order=f"{1:0>110}", priority=1)
        cell.site.ask("cancel", order=f"{2:0>110}")
    with cell.watched("drain and resume", working=False):
        cell.site.ask("drain")
        cell.site.ask("resume")
        cell.settle()
    cell.stop()


def http_json(cell):
    cell.start()
    body = json.dumps(cell.orders(release=0)).encode()
    with cell.watched("JSON over HTTP, 16 MB"):
        cell.http("/api/orders", body)
    cell.stop()


def xlsx(cell):
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet()
    for row in [("id", "part"), *((f"O-{n}", "pin") for n in range(cell.count))]:
        sheet.append(row)
    book.save(file)
    cell.start()
    with cell.watched("upload of an xlsx file"):
        cell.http("/api/orders/file", file.getvalue())
    cell.stop()


def one_release(cell):
    cell.start()
    release = cell.site.status()["time"] + 25
    with cell.watched("operators' socket, 16 MB"):
        cell.add(*cell.orders(release=round(release)))
    with cell.watched("release of all orders at one time"):
        cell.wait_for_rows("orders WHERE state != 'waiting'", cell.count + 1)
    cell.stop()


def one_order(cell):
    cell.start()
    with cell.watched("one order for all the jobs"):
        cell.add({"id": "large", "part": "pin", "quantity": cell.count})
    with cell.watched("cancel of that order"):
        cell.site.ask("cancel", order="large")
        cell.settle()
    cell.stop()


def orders_file(cell):
    cell.start()
    cell.stop()
    file = cell.site.write("orders.csv", _csv(cell.orders()))
    cell.daemon = cell.site.run("--orders", file).started(PATIENCE_S)
    cell.wait_for_rows("tasks", len(cell.site.recorded()) + 2)  # the mill works again
    with cell.watched("--orders"):
        cell.wait_for_rows("orders", cell.count // 2)
    cell.stop()  # in the middle of the intake


def mqtt(cell):
    cell.start()
    until(lambda: cell.daemon.logged("mqtt online"))
    orders = cell.orders()
    messages = [
        ("shopfloor/cell/requests/orders", json.dumps(orders[at : at + 1000]), 1)
        for at in range(0, cell.count, 1000)
    ]
    with cell.watched("MQTT, 1,000 orders a message"):
        paho.mqtt.publish.multiple(messages, "127.0.0.1", cell.broker.port)
        cell.wait_for_rows("orders", cell.count + 1)
    cell.stop()


def model_error(cell):
    cell.start()
    cell.add({"id": "large", "part": "pin", "quantity": cell.count - 1})
    with cell.watched("snapshot, after many small steps"):
        for _ in range(STEPS_PER_SNAPSHOT):
            cell.site.ask("service", resource="bench", on=True)
        cell.wait_for_rows("snapshots", 2)
    with cell.watched("rebuild after a model error", working=False):
        with suppress(ShopfloorError):
            cell.add({"id": "bad", "part": "odd"})
        assert cell.site.alarms("model error")
        cell.site.ask("resume")
    cell.stop()


def custom_rule(cell):
    """The rule is asked about every waiting job at each decision."""
    cell.start()
    with cell.watched("dispatch by a custom rule"):
        cell.add({"id": "large", "part": "pin", "quantity": cell.count})
        time.sleep(2)
    cell.stop()


SCENES = (
    backlog, http_json, xlsx, one_release, one_order, orders_file, mqtt, model_error, custom_rule,
)  # fmt: skip


def play(scene, orders):
    with tempfile.TemporaryDirectory() as folder, Site(folder) as site, ExitStack() as stack:
        port, plant, broker = site.free_port(), PLANT, None
        keys = {"http": {"listen": f"127.0.0.1:{port}", "token_file": "token"}}
        if scene is mqtt:
            broker = Mosquitto(
                Path(folder), settings=["allow_anonymous true", "max_queued_messages 0"]
            )
            broker.start()
            stack.callback(broker.stop)
            keys["mqtt"] = {"host": "127.0.0.1", "port": broker.port}
        if scene is custom_rule:
            plant += '[control]\ndispatch = "rules.py:by_slack"'
        site.write("rules.py", RULES)
        cell = Cell(site, port, orders, broker)
        with plc(site, plant, {"bench": {"driver": "timed"}}, **keys):
            scene(cell)
        for pause in cell.daemon.logged("the control loop paused"):
            print(f"  the daemon logged {pause['ms']} ms, with {pause['cpu_ms']} ms of CPU time")
        print(f"  SIGTERM took {max(cell.stops):.1f} s", flush=True)
        return cell


def main() -> int:
    names = [scene.__name__ for scene in SCENES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orders", type=int, default=100_000 - WORK)
    parser.add_argument("scenes", nargs="*", metavar="SCENE", help=", ".join(names))
    args = parser.parse_args()
    if unknown_scenes := set(args.scenes) - set(names):
        parser.error(unknown("scene", min(unknown_scenes), names))
    chosen = [scene for scene in SCENES if scene.__name__ in (args.scenes or names)]
    cells = [play(scene, args.orders) for scene in chosen]
    # The user decides how long a custom rule takes, so that scene is printed but has no target.
    judged = [cell for scene, cell in zip(chosen, cells, strict=True) if scene is not custom_rule]
    spans = [span for cell in judged for span in cell.spans] or [(0.0, 0.0)]
    loops, commands = zip(*spans, strict=True)
    met = [
        at_most("Longest pause of the loop, ms", max(loops), PAUSE_MS),
        at_most("Longest wait for a command, ms", max(commands), PAUSE_MS),
        at_most(
            "Longest stop after SIGTERM, s", max(s for cell in cells for s in cell.stops), STOP_S
        ),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
