"""Measure how often a forecast holds, with the real executive and the emulator in virtual time.

Each run has random times and machines that fail. A forecast is made from the journal in the middle
of the run, and the run then continues to its end. The emulator has its own random stream. A task
that fails starts again from its beginning. This makes the test harder, because the forecast uses
the plant file's model, in which the task resumes.

python benchmarks/forecast_coverage.py [--runs 200]
"""

import argparse
import asyncio
import sys
import tempfile
from pathlib import Path
from random import Random
from statistics import fmean, stdev

from benchmarks.figures import at_least, at_most
from shopfloor.history.forecast.answers import forecast
from shopfloor.history.forecast.present import read_now
from shopfloor.studies.simulation.intervals import t_quantile
from tests.support.rig import Rig, build, quiet_logs
from tests.support.virtual_loop import run_virtual
from tests.support.wear import Wear

PLANT = """
time_unit = "s"
[stations.saw]
[stations.mill]
machines = 2
failures = { uptime = "exponential(100)", repair = "exponential(10)" }
[stations.bench]
failures = { uptime = "exponential(150)", repair = "lognormal(8, 4)" }
[parts.housing]
route = [
  { station = "saw", time = "uniform(1, 3)" },
  { station = "mill", time = "lognormal(6, 2)", setup = 1 },
  { station = "bench", time = "triangular(1, 2, 5)" },
]
[parts.shaft]
route = [
  { station = "mill", time = "gamma(shape=4, scale=1)", setup = "uniform(0.5, 1.5)" },
  { station = "bench", time = "exponential(2)" },
]
"""
ORDERS = 12


async def trial(folder, seed):
    """Return the forecast and the real end of each order that was open at the forecast."""
    rng = Random(f"orders {seed}")
    rig = Rig(folder, PLANT, seed=seed)
    Wear(rig, rig.model.plant, seed)
    await rig.started()
    await rig.order(*(
        {
            "id": f"A{number}",
            "part": rng.choice(["housing", "shaft"]),
            "quantity": rng.randint(1, 3),
            "release": rng.uniform(0, 40),
            "due": rng.uniform(40, 110),
        }
        for number in range(ORDERS)
    ))  # fmt: skip
    await asyncio.sleep(rng.uniform(15, 50))
    await rig.executive.journal.flush()
    predicted = forecast(read_now(folder, build, clock=rig.clock))
    await rig.finish()
    assert not rig.cell.violations, rig.cell.violations
    events = (
        event for event in rig.events if event.kind == "order" and event.data["state"] == "done"
    )
    ends = {event.data["id"]: event.time for event in events}
    return [(order, ends[order["id"]]) for order in predicted["orders"]]


def share(runs, holds):
    """Return the per cent of orders for which `holds` is true, and its 95% half-width.

    The orders of one run are correlated, so each run counts as one sample.
    """
    hits, sizes = [sum(holds(*pair) for pair in run) for run in runs], [len(run) for run in runs]
    mean = sum(hits) / sum(sizes)
    spread = stdev(hit - mean * size for hit, size in zip(hits, sizes, strict=True)) / fmean(sizes)
    return 100 * mean, 100 * t_quantile(len(runs) - 1) * spread / len(runs) ** 0.5


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--runs", type=int, default=200)
    quiet_logs()
    runs = []
    for seed in range(parser.parse_args().runs):
        with tempfile.TemporaryDirectory() as folder:
            runs.append(run_virtual(trial(Path(folder), seed), limit_s=1e5))
    print(f"{len(runs)} runs, with {sum(map(len, runs)):,} orders open at the forecast")
    shares = {
        "done by the median": share(runs, lambda order, end: end <= order["median"]),
        "done by the 90th percentile": share(runs, lambda order, end: end <= order["p90"]),
        "forecast to be late": share(runs, lambda order, end: order["late_risk"]),
        "really late": share(runs, lambda order, end: end > order["due"]),
    }
    for name, (mean, ci95) in shares.items():
        print(f"{name}: {mean:.1f}% ± {ci95:.1f}")
    held, name = shares["done by the 90th percentile"][0], "Orders done by the 90th percentile, %"
    return not all([at_least(name, held, 85), at_most(name, held, 95)])


if __name__ == "__main__":
    sys.exit(main())
