"""Compare a sweep over the buffers of a real line with the same sweep in SimPy, on one core.

The line has four machines with breakdowns, three buffers and a week of shifts. It is case A of
Schmitt et al. 2026, with the figures that the repository helenkwok/StochCraft gives for it. Its
published throughput is 7.38 parts an hour. Another line of the same kind can be given as a plant
file. The script needs the `design` extra.

python benchmarks/real_line_speed.py [PLANT]
"""

import argparse
import contextlib
import csv
import io
import math
import random
import statistics
import sys
import tempfile
from bisect import bisect_right
from itertools import product
from pathlib import Path

import simpy
import tomli_w

from benchmarks.figures import at_least, at_most, best_cost
from models.plant.calendars import open_hours, origin_of
from shopfloor import load_plant
from shopfloor.cli import main as shopfloor

DAY_S = 86_400
SHIFTS = ["mon-thu 00:00-24:00", "fri 00:00-17:00", "sat 07:00-17:00", "sun 07:00-24:00"]
# For each machine, in seconds: its cycle, its mean uptime and its mean repair. Then its buffer.
MACHINES = {
    "m1": (330, 7984.333, 1409, 0),
    "m2": (300, 4068.667, 718, 5),
    "m3": (144, 329_133, 6717, 5),
    "m4": (41, 66_429, 671, 5),
}


def real_line() -> str:
    """Return the text of the line's plant file."""
    stations = {
        name: {
            "calendar": "shifts",
            "room": room,
            "failures": {
                "uptime": f"exponential({uptime})",
                "repair": f"exponential({repair})",
                "clock": "calendar",
            },
        }
        for name, (_, uptime, repair, room) in MACHINES.items()
    }
    route = [{"station": name, "time": cycle} for name, (cycle, *_) in MACHINES.items()]
    return tomli_w.dumps(
        {
            "time_unit": "s",
            "calendars": {"shifts": {"open": SHIFTS}},
            "stations": stations,
            "parts": {"part": {"route": route}},
            "demand": {"part": {"unlimited": True}},
        }
    )


class SimPyMachine:
    """A machine in the usual style of SimPy: a process that works, and one that interrupts it."""

    def __init__(self, env, rng, shifts, cycle, failures, source, sink):
        self.env, self.rng, self.shifts = env, rng, shifts
        self.repaired = None  # the event that ends the present repair
        self.working = False
        self.process = env.process(self.work(cycle, source, sink))
        env.process(self.break_down(failures.uptime.mean, failures.repair.mean))

    def work(self, cycle, source, sink):
        env = self.env
        while True:
            part = (yield source.get()) if source else object()
            while wait := self.repaired or self.next_shift():
                yield wait
            left = cycle
            while left:
                began, self.working = env.now, True
                try:
                    yield env.timeout(left)
                    left, self.working = 0, False
                except simpy.Interrupt:
                    left, self.working = left - (env.now - began), False
                    yield self.repaired
            yield sink.put(part)  # the machine is blocked until the buffer has room

    def next_shift(self):
        """Return the event that starts the next shift, or None during a shift."""
        passed = bisect_right(self.shifts, self.env.now)
        return None if passed % 2 else self.env.timeout(self.shifts[passed] - self.env.now)

    def break_down(self, uptime, repair):
        while True:
            yield self.env.timeout(self.rng.expovariate(1 / uptime))
            self.repaired = self.env.timeout(self.rng.expovariate(1 / repair))
            self.repaired.callbacks.append(self.restart)
            if self.working:
                self.process.interrupt()
            yield self.repaired

    def restart(self, _):
        self.repaired = None


def with_simpy(plant, shifts, rooms, args, seed) -> float:
    """Return the parts an hour of one replication. `rooms` has the size of each buffer."""
    env, rng = simpy.Environment(), random.Random(seed)
    [part] = plant.parts.values()
    buffers = [None, *(simpy.Store(env, room) for room in rooms), simpy.Store(env)]
    for step, source, sink in zip(part.route, buffers, buffers[1:], strict=False):
        failures = plant.stations[step.station].failures
        cycle = step.time.moments()[0]
        SimPyMachine(env, rng, shifts[step.station], cycle, failures, source, sink)
    env.run(args.warmup)
    buffers[-1].items.clear()
    env.run(args.until)
    return len(buffers[-1].items) / (args.until - args.warmup) * 3600 / plant.unit_s


def sweep_with_simpy(plant, args) -> list[list[float]]:
    """Return each point's throughputs, one for each replication."""
    shifts = {}  # for each station, the times at which it opens and closes
    for name, station in plant.stations.items():
        intervals = open_hours(plant, [station.calendar], origin_of(plant)).intervals(0, args.until)
        shifts[name] = [*(time for interval in intervals for time in interval), math.inf]
    return [
        [with_simpy(plant, shifts, rooms, args, seed) for seed in range(args.replications)]
        for rooms in product(args.rooms, repeat=len(buffered(plant)))
    ]


def sweep_with_shopfloor(path, plant, args) -> list[float]:
    """Run the command `sweep`, and return each point's mean throughput."""
    sizes = ",".join(map(str, args.rooms))
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        table = Path(folder, "sweep.csv")
        words = [
            *("sweep", path, "--output", table, "--engine", "compiled", "--workers", 1),
            *("--until", args.until, "--warmup", args.warmup, "--replications", args.replications),
            *(f"--vary=stations.{name}.room={sizes}" for name in buffered(plant)),
        ]
        if shopfloor(list(map(str, words))):
            sys.exit("The sweep failed.")
        rows = csv.DictReader(table.read_text("utf-8-sig").splitlines())
        return [float(row["throughput"]) * 3600 / plant.unit_s for row in rows]


def buffered(plant) -> list[str]:
    """Return the stations that have a buffer before them."""
    [part] = plant.parts.values()
    return [step.station for step in part.route[1:]]


def compare(path, args) -> bool:
    plant, found = load_plant(path), {}
    args.warmup, args.until = DAY_S / plant.unit_s, args.days * DAY_S / plant.unit_s

    def timed(name, sweep):
        def work() -> int:
            found[name] = sweep()
            return len(found[name]) * args.replications

        return work

    contenders = {
        "compiled": timed("compiled", lambda: sweep_with_shopfloor(path, plant, args)),
        "SimPy": timed("SimPy", lambda: sweep_with_simpy(plant, args)),
    }
    contenders["compiled"]()  # this run imports the libraries, and compiles or loads the engine
    cost = best_cost(contenders, args.rounds)
    points = product(args.rooms, repeat=len(buffered(plant)))
    gaps = []
    for rooms, ours, theirs in zip(points, found["compiled"], found["SimPy"], strict=True):
        mean = statistics.mean(theirs)
        error = statistics.stdev(theirs) * math.sqrt(2 / args.replications)  # of the difference
        gaps.append(abs(ours - mean) / error)
        print(f"Buffers {rooms}: {ours:.3f} parts an hour, and {mean:.3f} in SimPy")
    for name, seconds in cost.items():
        print(f"{name}: {seconds * 1000:.2f} ms of CPU time for a run of {args.days} days")
    same = at_most("Largest difference in throughput, in standard errors", max(gaps), 3.5)
    ratio = cost["SimPy"] / cost["compiled"]
    return at_least("Speed of the sweep, relative to SimPy", ratio, 100) and same


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plant", nargs="?", help="by default, the published line")
    parser.add_argument("--rooms", type=int, nargs="+", default=[2, 5], help="for each buffer")
    parser.add_argument("--days", type=int, default=30, help="the first day is the warm-up")
    parser.add_argument("--replications", type=int, default=50, help="50 give about ± 0.05")
    parser.add_argument("--rounds", type=int, default=2)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        written = Path(folder, "real-line.toml")
        written.write_text(real_line())
        return 0 if compare(args.plant or str(written), args) else 1


if __name__ == "__main__":
    sys.exit(main())
