"""Compare the speed of the compiled engine, SimPy and cimba on the kanban line, on one core.

The script then compares two cores with one core. It needs the `design` and `bench` extras.

python benchmarks/compiled_speed.py
"""

import argparse
import random
import sys
import time
from functools import partial

import cimba
import simpy
from cimba.inputs import dist

from benchmarks.figures import at_least, best_cost
from benchmarks.kanban_speed import CARDS, DEMAND_EVERY, MEANS, PLANT_FILE, THROUGHPUT, with_simpy
from shopfloor import load_plant, simulate_plant
from shopfloor.studies.parallel.runs import RunRequest
from shopfloor.studies.parallel.starting import start_workers

PLANT = load_plant(PLANT_FILE)


def with_compiled(until: float) -> int:
    return int(simulate_plant(PLANT, until=until, seed=1, engine="compiled")["completed"]["mean"])


def with_tuned_simpy(until: float) -> int:
    """Simulate with the fewest SimPy events: one time-out a step, and counters for the rest."""
    env, rng = simpy.Environment(), random.Random(1)
    stock, lacking, queued = list(CARDS), [0, 0, 0], [0, 0, 0]
    sold = 0

    def free_card(stage):
        if stage and not stock[stage - 1]:
            lacking[stage] += 1
            return
        if stage:
            stock[stage - 1] -= 1
            free_card(stage - 1)
        queued[stage] += 1
        if queued[stage] == 1:
            env.process(machine(stage))

    def machine(stage):
        while queued[stage]:
            yield env.timeout(rng.expovariate(1 / MEANS[stage]))
            stock[stage] += 1
            if stage < 2 and lacking[stage + 1]:
                lacking[stage + 1] -= 1
                free_card(stage + 1)
            queued[stage] -= 1

    def customers():
        nonlocal sold
        while True:
            yield env.timeout(rng.expovariate(1 / DEMAND_EVERY))
            if stock[2]:
                stock[2] -= 1
                sold += 1
                free_card(2)

    env.process(customers())
    env.run(until)
    return sold


class CimbaLine(cimba.Model):
    """A free card fetches its material at once, and then queues for the machine."""

    every: cimba.Input[float] = dist.exponential(mean=DEMAND_EVERY)
    time_1: cimba.Input[float] = dist.exponential(mean=MEANS[0])
    time_2: cimba.Input[float] = dist.exponential(mean=MEANS[1])
    time_3: cimba.Input[float] = dist.exponential(mean=MEANS[2])
    stock_1: cimba.Container = cimba.Container(initial=CARDS[0])
    stock_2: cimba.Container = cimba.Container(initial=CARDS[1])
    stock_3: cimba.Container = cimba.Container(initial=CARDS[2])
    cards_2: cimba.Container
    cards_3: cimba.Container
    queue_1: cimba.Container
    queue_2: cimba.Container
    queue_3: cimba.Container
    sold: cimba.Output[float]

    @cimba.process
    def customers(self):
        self.sold = 0.0
        while True:
            cimba.hold(self.every.next())
            if self.stock_3.level():
                self.stock_3.get(1)
                self.cards_3.put(1)
                self.sold += 1

    @cimba.process
    def fetch_3(self):
        while True:
            self.cards_3.get(1)
            self.stock_2.get(1)
            self.cards_2.put(1)
            self.queue_3.put(1)

    @cimba.process
    def fetch_2(self):
        while True:
            self.cards_2.get(1)
            self.stock_1.get(1)
            self.queue_1.put(1)
            self.queue_2.put(1)

    @cimba.process
    def machine_1(self):
        while True:
            self.queue_1.get(1)
            cimba.hold(self.time_1.next())
            self.stock_1.put(1)

    @cimba.process
    def machine_2(self):
        while True:
            self.queue_2.get(1)
            cimba.hold(self.time_2.next())
            self.stock_2.put(1)

    @cimba.process
    def machine_3(self):
        while True:
            self.queue_3.get(1)
            cimba.hold(self.time_3.next())
            self.stock_3.put(1)


def with_cimba(until: float) -> int:
    line = CimbaLine()
    results = cimba.Experiment(line, window=cimba.Window(duration=until), seed=1).run(workers=1)
    return int(results[line].sold.values.sum())


def seconds_on(cores: int, until: float) -> float:
    requests = [RunRequest(PLANT, until, 0, seed) for seed in range(40)]
    with start_workers("compiled", cores) as workers:
        began = time.perf_counter()
        assert not any(outcome.error for outcome in workers.run(requests))
        return time.perf_counter() - began


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--until", type=float, default=20_000, help="for SimPy; longer for others")
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    models = {
        "SimPy": (with_simpy, args.until),
        "SimPy with counters for stores": (with_tuned_simpy, args.until),
        "cimba": (with_cimba, 25 * args.until),
        "compiled": (with_compiled, 200 * args.until),
    }
    for name, (model, until) in models.items():  # this first run also compiles the model
        throughput = model(until) / until
        print(f"{name}: throughput {throughput:.4f} (exact: {THROUGHPUT:.4f})")
        if abs(throughput - THROUGHPUT) > 2 / until**0.5:
            sys.exit(f"The throughput of {name} is wrong, so its model is not the kanban line.")
    runs = {name: partial(model, until) for name, (model, until) in models.items()}
    cost = best_cost(runs, args.rounds)
    for name, seconds in cost.items():
        ratio = seconds / cost["compiled"]
        print(f"{name}: {1 / seconds:,.0f} parts a CPU second; compiled is {ratio:.1f} times that")
    turns = [[seconds_on(cores, 10 * args.until) for cores in (1, 2)] for _ in range(args.rounds)]
    one, two = map(min, zip(*turns, strict=True))
    met = [
        at_least(
            "Speed of the compiled engine, relative to SimPy", cost["SimPy"] / cost["compiled"], 100
        ),
        at_least(
            "Speed of the compiled engine, relative to cimba", cost["cimba"] / cost["compiled"], 1
        ),
        at_least("Speed on two cores, relative to one core", one / two, 1.7),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
