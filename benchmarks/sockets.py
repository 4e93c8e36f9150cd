"""Compare the example cell over real Modbus TCP with its simulation, at several speeds.

python benchmarks/sockets.py [--speeds 10 20 40 80 160]
"""

import argparse
import csv
import sys
import tempfile
from json import loads

from shopfloor import simulate_plant
from tests.support.daemon import EXAMPLES, Site

PLANT, ORDERS = EXAMPLES / "cell.toml", EXAMPLES / "cell-orders.csv"


def simulated(site):
    """Return the makespan, and each (job, step, station) that was processed."""
    trace = site.folder / "trace.csv"
    makespan = simulate_plant(PLANT, orders=ORDERS, trace=trace)["makespan"]["mean"]
    with trace.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["kind"] == "process"]
    return makespan, sorted(
        (int(row["job"]), int(row["step"]), _station_of(row["resource"])) for row in rows
    )


def over_sockets(site, speed):
    """Return the run's result, and each (job, step, station) that a PLC reported done."""
    site.configure(PLANT.read_text(), mode="dry-run", speed=speed)
    result = site.run("--orders", ORDERS, "--until-done").result(patience_s=120 + 2000 / speed)
    sql = "SELECT args, resource FROM tasks WHERE op = 'process' AND outcome = 'done'"
    rows = site.query(sql, "state/dry-run")
    return result, sorted((*loads(args)[1:3], _station_of(resource)) for args, resource in rows)


def _station_of(resource):
    return resource.rpartition(".")[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--speeds", type=float, nargs="+", default=[10, 20, 40, 80, 160])
    speeds, passed = parser.parse_args().speeds, True
    with tempfile.TemporaryDirectory() as folder, Site(folder) as site:
        makespan, steps = simulated(site)
        print(f"simulated: makespan {makespan:.0f} s, {len(steps)} process steps")
        for speed in speeds:
            result, ran = over_sockets(site, speed)
            print(
                f"speed {speed:g}: makespan {result['makespan']:.0f} s"
                f" ({result['makespan'] / makespan - 1:+.1%}),"
                f" {'the same' if ran == steps else 'OTHER'} steps,"
                f" {result['violations']} violations",
                flush=True,
            )
            passed &= ran == steps and not result["violations"]
    return not passed


if __name__ == "__main__":
    sys.exit(main())
