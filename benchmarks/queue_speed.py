"""Compare the speed of blocks, a plant file and SimPy on an M/M/1 queue at 90% load.

python benchmarks/queue_speed.py
"""

import argparse
import random
import sys

import simpy

from benchmarks.figures import at_least, best_cost
from models.plant.reader import parse_plant
from shopfloor import simulate, simulate_plant
from shopfloor.examples.single_server import model

PLANT = parse_plant("""
[stations.lathe]
[parts.part]
route = [{ station = "lathe", time = "exponential(0.9)" }]
[demand.part]
every = "exponential(1)"
""")


def with_blocks(until: float) -> int:
    return simulate(model, until=until, seed=1).tallies["time in system"].count


def with_plant(until: float) -> int:
    return int(simulate_plant(PLANT, until=until, seed=1)["completed"]["mean"])


def with_simpy(until: float) -> int:
    env, rng = simpy.Environment(), random.Random(1)
    server = simpy.Resource(env)
    served, time_in_system = 0, 0.0

    def customer():
        nonlocal served, time_in_system
        arrived = env.now
        with server.request() as turn:
            yield turn
            yield env.timeout(rng.expovariate(1 / 0.9))
        served += 1
        time_in_system += env.now - arrived

    def arrivals():
        while True:
            yield env.timeout(rng.expovariate(1.0))
            env.process(customer())

    env.process(arrivals())
    env.run(until)
    return served


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--until", type=float, default=50_000)
    parser.add_argument("--rounds", type=int, default=9)
    args = parser.parse_args()
    cost = best_cost(
        {
            "SimPy": lambda: with_simpy(args.until),
            "blocks": lambda: with_blocks(args.until),
            "plant file": lambda: with_plant(args.until),
        },
        args.rounds,
    )
    for name, seconds in cost.items():
        print(f"{name}: {1 / seconds:,.0f} customers a CPU second")
    met = [
        at_least("Speed of blocks, relative to SimPy", cost["SimPy"] / cost["blocks"], 4),
        at_least(
            "Speed of the plant file, relative to SimPy", cost["SimPy"] / cost["plant file"], 2
        ),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
