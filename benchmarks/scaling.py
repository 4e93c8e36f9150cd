"""Measure how time and memory grow with simulated time, with stations, and with orders.

python benchmarks/scaling.py
"""

import argparse
import math
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path

from benchmarks.figures import at_most, best_cost
from controller.kernel.run import Run
from models.build import build_model
from models.plant.order_files import read_orders
from models.plant.reader import parse_plant
from shopfloor import Create, Model, Pending, QueSeize, Release, simulate, simulate_plant, uniform

NOISE = 1.2  # the factor by which a figure may exceed its ideal value
LINE = 5  # stations that each part visits


def lines(stations: int, *, demand: bool = True):
    """Return a plant of parallel lines at 80% load. Bounded times keep the queues short."""
    text = [f"[stations.s{n}]" for n in range(stations)]
    for line in range(stations // LINE):
        steps = (
            f'{{ station = "s{line * LINE + n}", time = "uniform(0.6, 1)" }}' for n in range(LINE)
        )
        text.append(f"[parts.p{line}]\nroute = [{', '.join(steps)}]")
        if demand:
            text.append(f'[demand.p{line}]\nevery = "uniform(0.5, 1.5)"')
    return parse_plant("\n".join(text))


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def longer_runs(until: float, folder: Path) -> list[bool]:
    model, plant = Model("one server", resources={"server": 1}), lines(LINE)
    model.flow(
        Create(every=uniform(0.5, 1.5)),
        QueSeize("server"),
        Pending("lathe", "process", takes=uniform(0.6, 1)),
        Release("server"),
        lambda part, run: run.tally("time in system", run.now - part.created),
    )
    runs = {
        "blocks": lambda time: simulate(model, until=time),
        "a traced plant": lambda time: simulate_plant(plant, until=time, trace=folder / "t.csv"),
    }
    met = []
    for name, run in runs.items():
        run(10)  # so that no import is counted
        short, long = (peak_bytes(lambda t=t, run=run: run(t)) for t in (until, 10 * until))
        print(f"{name}: {short:,} bytes to time {until:,g}, {long:,} to {10 * until:,g}")
        met.append(
            at_most(
                f"Growth of memory with 10 times the simulated time, {name}", long / short, NOISE
            )
        )
    return met


def more_stations(stations: int, rounds: int) -> list[bool]:
    def stepper(count: int) -> Callable[[], int]:
        run = Run(build_model(lines(count)))
        run.advance(600)  # until the lines are full, and random numbers come in full batches

        def finished() -> int:
            return sum(station.finished for station in run.state.stations.values())

        def work() -> int:
            before = finished()
            run.advance(run.now + 1024 * 10 * stations / count)  # whole batches, and equal work
            return finished() - before

        return work

    sizes = stations, 10 * stations
    cost = best_cost({f"{count} stations": stepper(count) for count in sizes}, rounds)
    for name, seconds in cost.items():
        print(f"{name}: {seconds * 1e6:.2f} µs a step")
    few, many = cost.values()
    heap = math.log(sizes[1]) / math.log(sizes[0])  # about one event is ahead for each station
    small, large = (peak_bytes(lambda n=n: simulate_plant(lines(n), until=50)) for n in sizes)
    return [
        at_most("Growth of the time per step with 10 times the stations", many / few, heap),
        at_most("Growth of memory with 10 times the stations", large / small, 10 * NOISE),
    ]


def more_orders(orders: int, rounds: int) -> list[bool]:
    plant = lines(2 * LINE, demand=False)

    def maker(count: int) -> Callable[[], int]:
        # From memory: a file is read into a buffer of one fixed size, which would hide the growth.
        file = b"id,part\n" + b"".join(b"A-%d,p%d\n" % (n, n % 2) for n in range(count))
        return lambda: simulate_plant(plant, orders=read_orders(file, plant))["completed"]["mean"]

    makers = {f"{count:,} orders": maker(count) for count in (orders, 10 * orders)}
    (short, make_few), (long, make_many) = makers.items()
    # Both do equal work, because a shorter run would more often fit into an idle moment.
    cost = best_cost({short: lambda: sum(make_few() for _ in range(10)), long: make_many}, rounds)
    peaks = {name: peak_bytes(work) for name, work in makers.items()}
    for name in makers:
        print(f"{name}: {cost[name] * 1e6:.0f} µs an order, {peaks[name] / 2**20:.0f} MB")
    (few, many), (small, large) = cost.values(), peaks.values()
    heap = math.log(10 * orders) / math.log(orders)  # all the jobs wait in one queue or another
    return [
        at_most("Growth of time with 10 times the orders", 10 * many / few, 10 * heap * NOISE),
        at_most("Growth of memory with 10 times the orders", large / small, 10 * NOISE),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--until", type=float, default=2_000)
    parser.add_argument("--stations", type=int, default=20)
    parser.add_argument("--orders", type=int, default=10_000)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        met = longer_runs(args.until, Path(folder))
    met += more_stations(args.stations, args.rounds)
    met += more_orders(args.orders, args.rounds)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
