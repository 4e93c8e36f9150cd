"""Compare the reaction time of the daemon with that of a bare pymodbus loop.

python benchmarks/reaction.py [--rounds 6] [--tasks 400]

The reaction time runs from the moment that a PLC shows done until its next command arrives.
The PLC is the emulator in a separate process, and the times are from its record. To measure
something else, give `compare` other contenders. A contender is a function of a `Site` and a
number of tasks; it returns once `mill` has run that many, and the emulator has been stopped.
"""

import argparse
import asyncio
import multiprocessing
import sqlite3
import statistics
import sys
import tempfile
from contextlib import contextmanager
from itertools import pairwise

from pymodbus.client import AsyncModbusTcpClient

from benchmarks.figures import at_most
from tests.support.daemon import Site, tcp

POLL_MS = 10
WARM_UP = 10  # tasks a round
# The task times span two poll periods, so a task ends anywhere between two polls.
PLANT = """
time_unit = "s"
[stations.mill]
[parts.pin]
route = [{ station = "mill", time = "uniform(0.005, 0.025)" }]
"""


@contextmanager
def plc(site, plant=PLANT, devices=None, **keys):
    """Write the config, run the emulator for it, and yield the mill's port."""
    port = site.free_port()
    site.configure(plant, devices={"mill": tcp(port, poll_ms=POLL_MS)} | (devices or {}), **keys)
    emulator = site.emulate()
    yield port
    assert not emulator.stop()["violations"]


def make_pins(site, tasks):
    """Start a daemon that makes `tasks` pins and then exits."""
    return site.run("--orders", site.orders(f"R-1,pin,{tasks}"), "--until-done")


def daemon(site, tasks):
    with plc(site):
        make_pins(site, tasks).result(patience_s=60 + tasks)


def bare(site, tasks):
    with plc(site) as port:
        process = multiprocessing.get_context("spawn").Process(
            target=_run_bare_loop, args=(port, site.folder / "bare.db", tasks), daemon=True
        )
        process.start()
        process.join(60 + tasks)
        assert process.exitcode == 0


def _run_bare_loop(*args):
    asyncio.run(_bare_loop(*args))


async def _bare_loop(port, path, tasks):
    """Do the least that is safe: commit one row, write the command, and poll until it is done."""
    database = sqlite3.connect(path, isolation_level=None)
    database.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE sent (sequence)"
    )
    async with AsyncModbusTcpClient("127.0.0.1", port=port, retries=0) as client:
        boot = (await client.read_holding_registers(17)).registers[0]
        for sequence in range(1, tasks + 1):
            database.execute("INSERT INTO sent VALUES (?)", [sequence])
            args, heartbeat = [0, sequence, 1, 0, 1, 0], sequence
            await client.write_registers(0, [sequence, boot, 1, *args, sequence, 0, heartbeat])
            finished = None
            while finished != sequence:
                await asyncio.sleep(POLL_MS / 1000)
                finished = (await client.read_holding_registers(16, count=16)).registers[3]


def reactions_s(site, device="mill"):
    tasks = [task for task in site.recorded() if (task["device"], task["machine"]) == (device, 1)]
    return [after["start"] - before["end"] for before, after in pairwise(tasks[WARM_UP:])]


def compare(contenders, rounds, tasks):
    """Return each contender's p99 in seconds. They take turns, to share other load equally."""
    samples = {name: [] for name in contenders}
    for number in range(rounds):
        for name in list(contenders)[:: -1 if number % 2 else 1]:
            with tempfile.TemporaryDirectory() as folder, Site(folder) as site:
                contenders[name](site, tasks + WARM_UP + 1)
                samples[name] += reactions_s(site)
    p99s = {name: statistics.quantiles(times, n=100)[98] for name, times in samples.items()}
    for name, times in samples.items():
        print(
            f"{name}: median {statistics.median(times) * 1000:.2f} ms,"
            f" p99 {p99s[name] * 1000:.2f} ms, of {len(times)} reactions"
        )
    return p99s


def arguments(description):
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=6)
    parser.add_argument("--tasks", type=int, default=400, help="in each round")
    return parser.parse_args()


def main():
    args = arguments(__doc__)
    p99s = compare({"daemon": daemon, "bare loop": bare}, args.rounds, args.tasks)
    ratio = p99s["daemon"] / p99s["bare loop"]
    return not at_most("Reaction (p99) of the daemon, relative to the bare loop", ratio, 1.2)


if __name__ == "__main__":
    sys.exit(main())
