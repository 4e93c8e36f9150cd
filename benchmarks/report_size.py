"""Measure a report's size and cost as the run grows.

python benchmarks/report_size.py [ROWS]
"""

import resource
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from shopfloor.reports.simulation_report import plant_report
from shopfloor.studies.simulation.plants import load_plant, simulate_plant

STATIONS = 10
STEP = '{{ station = "s{}", time = "exponential(0.8)" }}'
PLANT = (
    "".join(f"[stations.s{number}]\n" for number in range(STATIONS))
    + f"[parts.gear]\nroute = [{', '.join(map(STEP.format, range(STATIONS)))}]\n"
    + '[demand.gear]\nevery = "exponential(1)"'
)


def main(most_rows: int) -> None:
    with TemporaryDirectory() as folder:
        Path(folder, "plant.toml").write_text(PLANT)
        plant = load_plant(Path(folder, "plant.toml"))
    for rows in (most_rows // 100, most_rows):
        start_s = time.process_time()
        result = simulate_plant(plant, until=rows / STATIONS)
        simulated_s = time.process_time()
        page = plant_report(plant, [], None, result)
        ratio = (time.process_time() - simulated_s) / (simulated_s - start_s)
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"{rows:,} trace rows: a page of {len(page.encode()) / 1000:.0f} kB, in {ratio:.1f}"
            f" times the simulation's time, with {peak_mb:.0f} MB of memory"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
