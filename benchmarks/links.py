"""Run the example cell on each link, with 5% of replies lost or late, and kill the daemon at times.

python benchmarks/links.py [--orders 8] [--kills 10] [--seed 0] [LINK ...]
"""

import argparse
import random
import signal
import sys
import tempfile
import time

from benchmarks.kills import audit
from shopfloor.config.loading import build, read_model_source
from tests.support.daemon import EXAMPLES, Site, until

# Each link's `timeout_ms`. It is short where a time-out delays the whole cell.
LINKS = {"modbus-tcp": 20, "modbus-rtu": 20, "serial-lines": 20, "mqtt": 200}
LATE = 2.5  # in time-outs; a reply this late arrives during the next request
SPEED = 200


def device_sections(site, link, names):
    """Put the whole cell behind one gateway, on one serial line, or on one broker."""
    if link in ("modbus-tcp", "mqtt"):
        keys = {"host": "127.0.0.1", "port": site.free_port()}
    else:
        keys = {"port": "tty", "baud": 921_600}
    keys |= {"driver": link, "timeout_ms": LINKS[link]}
    return {
        name: keys | ({} if link == "mqtt" else {"unit": unit})
        for unit, name in enumerate(names, 1)
    }


def trial(site, link, orders, kills, seed=0):
    """Run the cell on one link, and return the problems and the figures."""
    rng, path = random.Random(seed), EXAMPLES / "cell.toml"
    model = build(read_model_source(path), path)
    devices = device_sections(site, link, model.devices)
    faults = {"lost": 0.025, "late": 0.025, "late_ms": LATE * LINKS[link], "seed": seed}
    site.configure(path.read_text(), devices=devices, faults=faults)
    emulator = site.emulate("--speed", SPEED)
    parts = [list(model.plant.parts)[-number % 4] for number in range(1, orders + 1)]
    listed = site.orders(*(f"L-{number},{part},1" for number, part in enumerate(parts)))
    moments = []
    # A job takes 29 tasks or more, so each kill comes with work still to do.
    for tasks in sorted(rng.sample(range(3, 25 * orders), kills)):
        daemon = site.run("--orders", listed).started()
        until(lambda tasks=tasks: len(site.recorded()) >= tasks)
        moments.append(time.monotonic())
        assert daemon.kill() == -signal.SIGKILL, daemon.stderr
    result = site.run("--orders", listed, "--until-done").result(patience_s=60 * (1 + orders))
    report, tasks = emulator.stop(), site.recorded()
    problems = [*report["causes"], *audit(site, model.plant, parts, tasks, moments)]
    if result["completed"] != orders:
        problems.append(f"{result['completed']} units were delivered, of {orders}")
    figures = {"orders": orders, "tasks": len(tasks), "kills": len(moments), **report["faults"]}
    return problems, figures | {"violations": report["violations"]}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("links", nargs="*", metavar="LINK", default=LINKS)
    parser.add_argument("--orders", type=int, default=8)
    parser.add_argument("--kills", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    args, failed = parser.parse_args(), False
    for link in args.links:
        with tempfile.TemporaryDirectory() as folder, Site(folder) as site:
            problems, figures = trial(site, link, args.orders, args.kills, args.seed)
        print(f"{link}: {', '.join(f'{name} {figure}' for name, figure in figures.items())}")
        print("\n".join(problems) or "  Every task ran once, and every order is done.", flush=True)
        failed |= bool(problems)
    return failed


if __name__ == "__main__":
    sys.exit(main())
