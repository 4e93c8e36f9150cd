"""Compare the makespans of public job shops under `spt` and `mwkr` with dispatch.csv.

python benchmarks/jobshop.py FOLDER
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.feasibility import faults
from benchmarks.figures import at_least
from benchmarks.instances import job_shops, rows

RULES = ("spt", "mwkr")
MAKESPANS = 42


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    data = parser.parse_args().folder
    expected = {row["instance"]: row for row in rows(data / "dispatch.csv")}
    exact = 0
    with tempfile.TemporaryDirectory() as scratch:
        for shop in job_shops(data):
            for rule in RULES:
                makespan = shop.makespan(Path(scratch), dispatch=rule)
                wanted = int(expected[shop.name][rule])
                wrong = faults(Path(scratch, "trace.csv"), shop.routes, makespan)
                exact += makespan == wanted and not wrong
                print(f"{shop.name:6} {rule:4} {makespan:6g}, expected {wanted:5}", *wrong[:3])
    return 0 if at_least("Exact makespans", exact, max(MAKESPANS, 2 * len(expected))) else 1


if __name__ == "__main__":
    sys.exit(main())
