"""Time one `shopfloor optimize` of the three-station example, with 6,086 design points.

MacDonald and Gunn ran the same number. The time includes the curves that are made from the points.
Further options go to that command.

python benchmarks/paper_sweep.py --plot curves.png
"""

import json
import os
import subprocess
import sys
import time
from importlib.resources import files

from benchmarks.figures import at_least
from shopfloor.cli.optimize import show

PLANT = files("shopfloor.examples") / "three-stations.toml"
POINTS = 6086


def main() -> int:
    words = "optimize", PLANT, "--fill-rate", 0.95, "--size", POINTS, "--json", *sys.argv[1:]
    began = time.perf_counter()
    command = [sys.executable, "-m", "shopfloor", *map(str, words)]
    output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    seconds, used = time.perf_counter() - began, os.times()
    result = json.loads(output)
    show(result)
    settings = result["settings"]
    print(
        f"\n{seconds:.0f} s, and {used.children_user + used.children_system:.0f} s of CPU, for"
        f" {settings['runs']:,} runs and the metamodels. A design point's run is"
        f" {settings['until']:,.0f} {settings['time_unit']}, with a warm-up of"
        f" {settings['warmup']:,.0f}."
    )
    points = sum(found["design_points"] for found in result["policies"].values())
    return 0 if at_least("Design points", points, POINTS) else 1


if __name__ == "__main__":
    sys.exit(main())
