"""Measure every figure of docs/reference/figures.md. `make bench` runs this script.

python benchmarks/run_all.py [--data FOLDER] [NAME ...]

Timed benchmarks run one at a time, so keep the computer idle. The others then share its cores.
Each benchmark's output is printed, and kept in the output folder with a summary.
"""

import argparse
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from controller.errors import unknown

HERE = Path(__file__).resolve().parent

# These benchmarks measure wall time, or use every core.
ALONE = {
    "reaction": "reaction.py",
    "many-plcs": "many_plcs.py --rounds 2 --seconds 15",
    "mixed-plcs": "many_plcs.py --mixed --rounds 2",
    "most-plcs": "many_plcs.py --capacity --seconds 20",
    "consoles": "consoles.py",
    "look-ahead-reaction": "look_ahead_reaction.py",
    "pauses": "pauses.py",
    "large-fleet": "large_fleet.py",
    "traffic-trials": "trials.py traffic",
    "sockets": "sockets.py --speeds 40 160",
    "queue-speed": "queue_speed.py",
    "kanban-speed": "kanban_speed.py",
    "compiled-speed": "compiled_speed.py",
    "real-line-speed": "real_line_speed.py",
    "trace-search": "trace_search.py",
    "paper-sweep": "paper_sweep.py",
    "trials-without-faults": "trials.py without-faults",
    "fleet-trials": "trials.py fleets",
    "trials-with-faults": "trials.py with-faults",
}
# These measure counts or ratios of CPU time. The longest come first, so the cores finish together.
SHARED = {
    "look-ahead-example": "look_ahead.py example --replications 12",
    "robot-cells": "trials.py robot-cells --workers 1",
    "restart": "restart.py",
    "advisor": "advisor_causes.py",
    "scaling": "scaling.py",
    "kills": "kills.py",
    "queueing": "queueing_accuracy.py",
    "forecast": "forecast_coverage.py",
    "fluid": "fluid_paper.py compare",
    "look-ahead-shops": "look_ahead.py shops {data}/jobshop",
    "links": "links.py --orders 4 --kills 6",
    "quirky-cell": "quirky_cell.py {data}/bilge-ulusoy",
    "machine-shop": "machine_shop.py {data}/machine-shop",
    "installs": "installs.py",
    "cases": "cases.py --until 20000 --replications 10",
    "look-ahead-cells": "look_ahead.py cells {data}/bilge-ulusoy",
    "queueing-examples": "queueing_accuracy.py --examples",
    "queueing-conwip": "queueing_accuracy.py --conwip --plants 20 --jobs 1000",
    "dispatch-rules": "dispatch_rules.py",
    "report-size": "report_size.py",
    "fluid-pictures": "fluid_paper.py scenarios {output}/fluid",
    "flexible-shops": "flexible_shops.py {data}/flexible-shops",
    "machine-shop-files": "machine_shop_plant.py {data}/machine-shop {output}/machine-shop",
    "job-shops": "jobshop.py {data}/jobshop",
    "fleet-traffic": "fleet_traffic.py {data}/layouts",
    "traffic-orders": "trials.py every-order --workers 1",
    "layout-files": "layout_files.py {data}/layouts",
    "bilge-ulusoy": "bilge_ulusoy.py {data}/bilge-ulusoy",
}
BENCHMARKS = ALONE | SHARED


class Outcome(NamedTuple):
    name: str
    verdict: str
    detail: str

    def __str__(self) -> str:
        return f"{self.name:20} {self.verdict:8} {self.detail}"


def cpu_ticks() -> tuple[int, int]:
    """Return the CPU ticks that the host took from this virtual machine, and the total ticks."""
    ticks = list(map(int, Path("/proc/stat").read_text().split()[1:9]))
    return ticks[7], sum(ticks)


def run(name: str, data: Path | None, output: Path) -> Outcome:
    line = BENCHMARKS[name]
    if data is None and "{data}" in line:
        return Outcome(name, "skipped", "The public instances are needed. Set DATA=FOLDER.")
    script, *words = (word.format(data=data, output=output) for word in line.split())
    log = output / f"{name}.txt"
    began, (stolen, ticks) = time.monotonic(), cpu_ticks()
    with log.open("w") as file:
        command = [sys.executable, "-u", HERE / script, *words]
        code = subprocess.run(command, stdout=file, stderr=subprocess.STDOUT).returncode
    seconds, (stolen_now, ticks_now) = time.monotonic() - began, cpu_ticks()
    steal = (stolen_now - stolen) / max(ticks_now - ticks, 1)
    outcome = Outcome(name, "FAILED" if code else "ok", f"{seconds:5.0f} s, host steal {steal:.1%}")
    print(f"== {outcome}\n{log.read_text()}", flush=True)
    return outcome


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(BENCHMARKS)}")
    parser.add_argument("--data", type=Path, help="the folder of the public instances")
    parser.add_argument("--output", type=Path, default=HERE.parent / "build" / "bench")
    args = parser.parse_args(argv)
    for name in set(args.names) - set(BENCHMARKS):
        parser.error(unknown("benchmark", name, BENCHMARKS))
    if args.data and not args.data.is_dir():
        parser.error(f"{args.data}: The folder does not exist.")
    args.output.mkdir(parents=True, exist_ok=True)
    outcomes = []
    for group, workers in ((ALONE, 1), (SHARED, len(os.sched_getaffinity(0)))):
        chosen = [name for name in group if name in (args.names or group)]
        with ThreadPoolExecutor(workers) as pool:
            outcomes += pool.map(lambda name: run(name, args.data, args.output), chosen)
    summary = "".join(f"{outcome}\n" for outcome in outcomes)
    (args.output / "summary.txt").write_text(summary)
    print(summary, end="")
    return int(any(outcome.verdict == "FAILED" for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
