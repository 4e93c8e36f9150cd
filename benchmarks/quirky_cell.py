"""Control a Bilge–Ulusoy cell of quirky devices from a fresh install, and kill the daemon at times.

python benchmarks/quirky_cell.py FOLDER [--instance EX11] [--kills 10] [--seed 0]

The emulator runs in a separate process, and the result is checked against its record. A machine
with tags cannot always say whether a kill came before its start or after it. This script then acts
as the operator: it reads the emulator's record, and resolves the task.
"""

import argparse
import random
import signal
import subprocess
import sys
import tempfile
import time
import venv
from collections import Counter
from pathlib import Path

from benchmarks.instances import bilge_ulusoy_cells
from benchmarks.kills import against_journal, against_routes
from drivers.handshakes.wire import OPCODES
from models.plant.reader import parse_plant
from tests.support.daemon import Site, tcp, until

SPEED = 200  # the plant's unit is the minute
QUIRKS = {
    "write_functions": "single",
    "max_read_registers": 6,
    "transaction_id": "swapped",
    "close_after_reply": True,
    "padding": 1,
    "request_gap_ms": 1,
    "outputs": "write-only",
    "busy_starts": 1,
    "torn": 0.5,
    "lost": 0.001,
}
TAGS = {
    "start": {"at": "holding 0", "on": 1, "off": 5},
    "busy": "discrete 0",
    "done": "discrete 1",
    "heartbeat": "input 0",
    "word_order": "low-first",
    "write": [
        {"at": "holding 10", "value": "job", "type": "uint32", "byte_order": "low-first"},
        {"at": "holding 12", "value": "step", "type": "bcd16"},
        {"at": "holding 14", "value": "part", "type": "float64"},
    ],
}


def install(folder):
    """Return the Python of a new environment that has nothing but the product."""
    venv.create(folder, with_pip=True)
    python, root = folder / "bin" / "python", Path(__file__).resolve().parents[1]
    subprocess.run([python, "-m", "pip", "install", "--quiet", root], check=True)
    return python


def devices(site):
    sections = {
        "M1": tcp(site.free_port()),
        "M2": {"driver": "modbus-rtu", "port": f"socket://127.0.0.1:{site.free_port()}"},
        "M3": {"driver": "modbus-ascii", "port": "tty", "baud": 115_200, "device_number": 3},
        "M4": tcp(site.free_port(), handshake="tags", tags=TAGS),
        "vehicle": tcp(site.free_port(), device_number=11),
    }
    return {name: section | {"request_gap_ms": 3} for name, section in sections.items()}


def resolve_doubts(site, counts):
    for task in site.status()["tasks"]:
        if task["state"] == "doubt" and task["resource"] == "M4.1":
            wanted = "M4", OPCODES["process"], task["args"][:3]
            ran = ((row["device"], row["opcode"], row["args"][:3]) for row in site.recorded())
            how = "done" if wanted in ran else "retry"
            site.ask("resolve", task=task["task"], how=how)
            counts[f"in doubt, then {how}"] += 1


def trial(site, instance, kills, seed):
    """Run the cell to its end, and return the problems and the figures."""
    rng, counts, plant = random.Random(seed), Counter(), instance.plant()
    site.configure(plant, devices=devices(site), faults=QUIRKS | {"seed": seed})
    orders, emulator = site.write("orders.csv", instance.orders()), site.emulate("--speed", SPEED)
    steps = sum(map(len, instance.routes))

    def work_until(condition):
        until(lambda: resolve_doubts(site, counts) or condition(), patience_s=300)

    # Each step needs a drive too, so every kill comes with work still to do.
    for tasks in sorted(rng.sample(range(1, 2 * steps - 2), kills)):
        daemon = site.run("--orders", orders).started()
        work_until(lambda tasks=tasks: len(site.recorded()) >= tasks)
        time.sleep(rng.uniform(0, 0.3))
        counts["kills"] += daemon.kill() == -signal.SIGKILL
    daemon = site.run("--orders", orders).started()
    work_until(lambda: site.status()["completed"] == len(instance.routes))
    daemon.stop()
    report, tasks = emulator.stop(), site.recorded()
    parts = [f"J{number}" for number in range(1, len(instance.routes) + 1)]
    problems = [*report["causes"], *against_routes(parse_plant(plant), parts, tasks)]
    problems += [f"this task did not end as done: {task}" for task in tasks if task["result"]]
    problems += against_journal(site, tasks)
    return problems, {**counts, "tasks": len(tasks), **report.get("faults", {})}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--instance", default="EX11")
    parser.add_argument("--kills", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    instance = {cell.name: cell for cell in bilge_ulusoy_cells(args.folder)}[args.instance]
    with tempfile.TemporaryDirectory() as folder, Site(folder) as site:
        site.python = install(Path(folder, "environment"))
        problems, figures = trial(site, instance, args.kills, args.seed)
    print(", ".join(f"{name}: {figure}" for name, figure in figures.items()))
    print("\n".join(problems) or "Every task ran once, and every order is done.")
    return bool(problems)


if __name__ == "__main__":
    sys.exit(main())
