"""Run all seeded trials of the real executive, journal and drivers, in virtual time.

python benchmarks/trials.py without-faults [--count 1000]
python benchmarks/trials.py with-faults [--count 10000]
python benchmarks/trials.py robot-cells [--count 1000]
python benchmarks/trials.py fleets [--count 10000]
python benchmarks/trials.py with-faults --first SEED --count 1    repeats a seed that failed

Two kinds run a layout's model alone, with no journal or driver:

python benchmarks/trials.py traffic [--count 10000]
python benchmarks/trials.py every-order [--count 300]
"""

import argparse
import gc
import os
import sys
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.figures import at_most
from tests.support.fleet_trials import fleet_trial
from tests.support.trials import (
    in_scratch_folder,
    robot_trial,
    trial_with_faults,
    trial_without_faults,
)
from tests.traffic.stress import explored_run, stressed_run


def mixed_trial(folder, seed):
    """Give every second trial the features of real plants."""
    return trial_with_faults(folder, seed, real=seed % 2 == 1)


async def traffic_trial(folder, seed):
    return stressed_run(seed)


async def every_order_trial(folder, seed):
    return explored_run(seed)


TRIALS = {
    "without-faults": (trial_without_faults, 1_000),
    "with-faults": (mixed_trial, 10_000),
    "robot-cells": (robot_trial, 1_000),
    "fleets": (fleet_trial, 10_000),
    "traffic": (traffic_trial, 10_000),
    "every-order": (every_order_trial, 300),
}


def attempt(trial, seed):
    """Return the trial's counts, or None if it failed."""
    try:
        return in_scratch_folder(trial, seed)
    except Exception:
        print(f"seed {seed} failed:", traceback.format_exc(limit=-2), flush=True)
        return None


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("kind", choices=TRIALS)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int)
    parser.add_argument("--workers", type=int, default=len(os.sched_getaffinity(0)))
    args = parser.parse_args()
    trial, count = TRIALS[args.kind]
    seeds = range(args.first, args.first + (args.count or count))
    gc.freeze()
    gc.set_threshold(50_000)  # the trials make many short-lived objects
    with ProcessPoolExecutor(args.workers) as pool:
        counts = list(pool.map(partial(attempt, trial), seeds, chunksize=5))
    totals, failed = sum(filter(None, counts), Counter()), counts.count(None)
    print(
        f"{len(seeds):,} trials, with",
        ", ".join(f"{n:,} {name}" for name, n in totals.most_common()),
    )
    return 0 if at_most("Failed trials", failed, 0) else 1


if __name__ == "__main__":
    sys.exit(main())
