"""Run public flexible job shops under each option rule, and check that each schedule is feasible.

python benchmarks/flexible_shops.py FOLDER

The instances are by Brandimarte (1993), by Deroussi and Norre (2010), who add two vehicles, and by
Fattahi, with setup times from step to step. Machines take their jobs in the order of arrival.
"""

import argparse
import sys
import tempfile
from pathlib import Path
from statistics import mean

from benchmarks.feasibility import faults
from benchmarks.figures import at_least
from benchmarks.instances import HOME, VEHICLES, Instance, flexible_shops

RULES = ("earliest-finish", "shortest-time", "shortest-queue", "first-free", "random")
INSTANCES = 45


def checked(shop: Instance, rule: str, folder: Path) -> tuple[float, list[str]]:
    """Return the makespan of an instance under an option rule, and the faults of its trace."""
    makespan = shop.makespan(folder, option=rule)
    return makespan, faults(
        folder / "trace.csv",
        shop.routes,
        makespan,
        shop.trips,
        HOME if shop.trips else None,
        VEHICLES if shop.trips else 0,
        setups=shop.setups,
        optimum=shop.best if shop.optimal else 0,
    )


def run_set(name: str, shops: list[Instance], folder: Path) -> int:
    """Print the makespans of one set, and return the number of feasible schedules."""
    print(f"{name:18}{'best known':>11}", *(f"{rule:>15}" for rule in RULES))
    feasible, gaps = 0, []
    for shop in shops:
        makespans, wrong = zip(*(checked(shop, rule, folder) for rule in RULES), strict=True)
        feasible += wrong.count([])
        gaps.append([makespan / (shop.best or min(makespans)) - 1 for makespan in makespans])
        print(f"{shop.name:18}{shop.best or '':>11}", *(f"{span:15g}" for span in makespans))
        for rule, found in zip(RULES, wrong, strict=True):
            if found:
                print(f"  {rule}:", "; ".join(found[:3]))
    base = "best known" if all(shop.best for shop in shops) else "best rule"
    for label, summary in (("Mean", mean), ("Most", max)):
        by_rule = (f"{summary(column):15.1%}" for column in zip(*gaps, strict=True))
        print(f"{f'{label} above the {base}':29}", *by_rule)
    print()
    return feasible


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    sets = flexible_shops(parser.parse_args().folder)
    with tempfile.TemporaryDirectory() as scratch:
        feasible = sum(run_set(name, shops, Path(scratch)) for name, shops in sets.items())
    wanted = len(RULES) * max(INSTANCES, sum(map(len, sets.values())))
    return 0 if at_least("Feasible schedules", feasible, wanted) else 1


if __name__ == "__main__":
    sys.exit(main())
