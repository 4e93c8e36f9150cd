"""Check that each schedule of Bilge and Ulusoy's cells (four machines, two vehicles) is feasible.

python benchmarks/bilge_ulusoy.py FOLDER
"""

import argparse
import sys
import tempfile
from pathlib import Path
from statistics import mean

from benchmarks.feasibility import faults
from benchmarks.figures import at_least
from benchmarks.instances import HOME, VEHICLES, bilge_ulusoy_cells

CELLS = 40


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    cells = bilge_ulusoy_cells(parser.parse_args().folder)
    feasible, gaps = 0, []
    with tempfile.TemporaryDirectory() as scratch:
        for cell in cells:
            makespan = cell.makespan(Path(scratch))
            trace = Path(scratch, "trace.csv")
            wrong = faults(trace, cell.routes, makespan, cell.trips, HOME, VEHICLES)
            feasible += not wrong
            gaps.append(makespan / cell.best - 1)
            print(f"{cell.name:6} {makespan:4g}, best known {cell.best:4}", *wrong[:3])
    print(f"Mean gap to the best known makespan, with the default rules: {mean(gaps):.1%}")
    return 0 if at_least("Feasible schedules", feasible, max(CELLS, len(cells))) else 1


if __name__ == "__main__":
    sys.exit(main())
