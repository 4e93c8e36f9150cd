"""Check that neither the restart time nor the memory grows as the journal fills.

python benchmarks/restart.py [--events 1000000]

An event is a task that an emulated PLC finishes. Events go through the real executive, mailbox
driver and journal in virtual time, and no history is pruned. A restart is the recovery alone,
without starting Python. It is timed at ten kills, spread over the period between two snapshots.
"""

import argparse
import asyncio
import gc
import resource
import sys
import tempfile
import time
from pathlib import Path
from statistics import mean

from benchmarks.figures import at_most
from emulator.cell import Cell
from tests.support.rig import Rig, quiet_logs
from tests.support.virtual_loop import run_virtual

KILLS = 10
UNITS_AN_ORDER = 10
PLANT = """
time_unit = "s"
stations = { saw = {}, mill = { machines = 2 }, wash = {}, bench = {} }
parts.housing.route = [
  { station = "saw", time = "uniform(0.1, 0.3)" },
  { station = "mill", time = "uniform(0.2, 0.6)" },
  { station = "wash", time = "uniform(0.1, 0.3)" },
  { station = "bench", time = "uniform(0.1, 0.3)" },
]
"""


class RigWithoutHistory(Rig):
    """Keeps no record of its own, so that any growth is the controller's."""

    orders = 0

    def make_cell(self, layout, clock, seed):
        return Cell(layout, clock, seed=seed, history=1)

    async def work_until(self, events):
        while self.run.issued - len(self.run.tasks) < events:
            if len(self.run.state.orders) < 2:
                self.orders += 1
                await self.order((f"order {self.orders}", "housing", UNITS_AN_ORDER))
            self.events.clear()
            await asyncio.sleep(1)

    async def restart_s(self, events):
        times = []
        for kill in range(KILLS):
            await self.work_until(events + 50 * kill)
            await self.kill()
            gc.collect()
            began = time.process_time()
            self.start()
            times.append(time.process_time() - began)
            await asyncio.sleep(0)
        return mean(times)


def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


async def measure(folder, events):
    rig = await RigWithoutHistory(folder, PLANT).started()
    early_s = await rig.restart_s(1000)
    await rig.work_until(events // 10)
    early_mb = peak_mb()
    late_s = await rig.restart_s(events)
    await rig.stop()
    journal_mb = (folder / "journal.db").stat().st_size / 2**20
    print(f"Restart: {early_s * 1e3:.1f} ms after 1,000 events, {late_s * 1e3:.1f} ms at the end")
    print(f"Peak memory: {early_mb:.1f} MB after 10% of the events, {peak_mb():.1f} MB at the end")
    print(f"Journal: {journal_mb:.0f} MB for {events:,} events")
    return [
        at_most("Restart time at the end, relative to after 1,000 events", late_s / early_s, 2),
        at_most(
            "Memory at the end, relative to after 10% of the events", peak_mb() / early_mb, 1.1
        ),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000)
    events = parser.parse_args().events
    quiet_logs()
    memory = "/dev/shm" if Path("/dev/shm").is_dir() else None  # a million real syncs take an hour
    with tempfile.TemporaryDirectory(dir=memory) as folder:
        return 0 if all(run_virtual(measure(Path(folder), events))) else 1


if __name__ == "__main__":
    sys.exit(main())
