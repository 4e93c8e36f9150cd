"""Compare the speed of a plant file and a SimPy model of the three-stage kanban line.

python benchmarks/kanban_speed.py
"""

import argparse
import random
import sys
from pathlib import Path

import simpy

from benchmarks.figures import at_least, best_cost
from shopfloor import load_plant, simulate_plant

PLANT_FILE = Path(__file__).parents[1] / "tests" / "cases" / "policy-kanban.toml"
MEANS, CARDS, DEMAND_EVERY = (0.8, 0.9, 0.7), (2, 2, 3), 1.0
THROUGHPUT = 0.765603  # exact


def with_plant(until: float) -> int:
    return int(simulate_plant(load_plant(PLANT_FILE), until=until, seed=1)["completed"]["mean"])


def with_simpy(until: float, seed: int = 1) -> int:
    """Return the parts sold. Taking a unit frees its card, which starts another unit."""
    env, rng = simpy.Environment(), random.Random(seed)
    machines = [simpy.Resource(env) for _ in CARDS]
    stores = [simpy.Container(env, init=cards) for cards in CARDS]
    sold = 0

    def card(stage):
        if stage:
            yield stores[stage - 1].get(1)
            env.process(card(stage - 1))
        with machines[stage].request() as turn:
            yield turn
            yield env.timeout(rng.expovariate(1 / MEANS[stage]))
        stores[stage].put(1)

    def customers():
        nonlocal sold
        while True:
            yield env.timeout(rng.expovariate(1 / DEMAND_EVERY))
            if stores[-1].level:
                stores[-1].get(1)
                sold += 1
                env.process(card(len(CARDS) - 1))

    env.process(customers())
    env.run(until)
    return sold


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--until", type=float, default=20_000)
    parser.add_argument("--rounds", type=int, default=9)
    args = parser.parse_args()
    models = {"SimPy": lambda: with_simpy(args.until), "plant file": lambda: with_plant(args.until)}
    cost = best_cost(models, args.rounds)
    for name, seconds in cost.items():
        throughput = models[name]() / args.until
        print(f"{name}: {1 / seconds:,.0f} parts a CPU second; throughput {throughput:.4f}")
    print(f"Exact throughput: {THROUGHPUT:.4f}")
    ratio = cost["SimPy"] / cost["plant file"]
    return 0 if at_least("Speed of the plant file, relative to SimPy", ratio, 1) else 1


if __name__ == "__main__":
    sys.exit(main())
