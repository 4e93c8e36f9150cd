"""Measure what look-ahead gains with its default budget, through plant files and the command.

python benchmarks/look_ahead.py cells FOLDER      Bilge and Ulusoy's cells
python benchmarks/look_ahead.py shops FOLDER      the job shops of up to 15 jobs and 15 machines
python benchmarks/look_ahead.py example           the example cell, with random times and failures
"""

import argparse
import sys
import tempfile
import time
import tomllib
from importlib.resources import files
from pathlib import Path
from statistics import mean, stdev

import tomli_w

from benchmarks.feasibility import faults
from benchmarks.figures import at_most
from benchmarks.instances import HOME, VEHICLES, bilge_ulusoy_cells, job_shops
from shopfloor import simulate_plant
from shopfloor.studies.simulation.intervals import t_quantile

LOOK_AHEAD = {"objective": "makespan"}
EXAMPLES = Path(str(files("shopfloor.examples")))


def schedule(instances, target):
    gaps, plain_gaps, seconds, worse, infeasible = [], [], [], 0, 0
    with tempfile.TemporaryDirectory() as scratch:
        for instance in instances:
            plain = instance.makespan(Path(scratch))
            began = time.process_time()
            makespan = instance.makespan(Path(scratch), look_ahead=LOOK_AHEAD)
            seconds.append(time.process_time() - began)
            trace = Path(scratch, "trace.csv")
            wrong = faults(
                trace,
                instance.routes,
                makespan,
                instance.trips,
                HOME if instance.trips else None,
                VEHICLES,
            )
            gaps.append(makespan / instance.best - 1)
            plain_gaps.append(plain / instance.best - 1)
            worse, infeasible = worse + (makespan > plain), infeasible + bool(wrong)
            print(
                f"{instance.name:6} {makespan:5g}, plain {plain:5g}, best {instance.best:5}",
                *wrong[:3],
            )
    print(
        f"{len(gaps)} instances: the plain rule is {mean(plain_gaps):.1%} above the best known;"
        f" look-ahead's worst is {max(gaps):.1%}, and {gaps.count(0)} equal the best known;"
        f" CPU time {mean(seconds):.1f} s an instance, {max(seconds):.1f} s at most"
    )
    return all([
        at_most("Mean gap to the best known makespan, %", 100 * mean(gaps), target),
        at_most("Schedules worse than the plain rule's", worse, 0),
        at_most("Infeasible schedules", infeasible, 0),
    ])  # fmt: skip


def example(replications):
    """Step times vary by 30%, and each processing centre is down a tenth of its busy time."""
    plant = tomllib.loads((EXAMPLES / "cell.toml").read_text())
    for part in plant["parts"].values():
        for step in part["route"]:
            step["time"] = f"lognormal({step['time']}, {0.3 * step['time']})"
    for name, station in plant["stations"].items():
        if name != plant["transport"]["home"]:
            station["failures"] = {"uptime": "exponential(900)", "repair": "exponential(90)"}

    def makespans():
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch, "cell.toml")
            path.write_text(tomli_w.dumps(plant))
            orders = EXAMPLES / "cell-orders.csv"
            runs = (simulate_plant(path, orders=orders, seed=seed) for seed in range(replications))
            return [result["makespan"]["mean"] for result in runs]

    plain = makespans()
    plant["control"]["look_ahead"] = LOOK_AHEAD
    gains = [100 * (a - b) / mean(plain) for a, b in zip(plain, makespans(), strict=True)]
    half = t_quantile(replications - 1) * stdev(gains) / replications**0.5
    print(
        f"The plain rule's makespan is {mean(plain):.0f} s; look-ahead gains {mean(gains):.1f}%"
        f" ± {half:.1f} (95%, {replications} pairs), and loses in {sum(gain < 0 for gain in gains)}"
    )
    return True


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    kinds = parser.add_subparsers(dest="kind", required=True)
    for kind in ("cells", "shops"):
        kinds.add_parser(kind).add_argument("folder", type=Path)
    kinds.add_parser("example").add_argument("--replications", type=int, default=20)
    args = parser.parse_args()
    if args.kind == "example":
        return not example(args.replications)
    if args.kind == "cells":
        return not schedule(bilge_ulusoy_cells(args.folder), 3.6)
    shops = job_shops(args.folder)
    return not schedule(
        [shop for shop in shops if max(len(shop.routes), len(shop.routes[0])) <= 15], 7
    )


if __name__ == "__main__":
    sys.exit(main())
