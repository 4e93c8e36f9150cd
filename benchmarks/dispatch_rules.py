"""Compare the dispatch rules on seeded job shops with due times, late costs and setup families.

Each shop has 4 stations and 8 parts in 4 families. Every rule gets the same shops and orders. The
figures are totals over the shops, as a share of the same figure under `fifo`.

    python benchmarks/dispatch_rules.py [--shops N] [--orders N]
"""

import argparse
import random

import tomli_w

from models.build import build_model
from models.floor.measures import measures
from models.floor.simulation import simulate_floor
from models.plant.reader import parse_plant

RULES = ("fifo", "spt", "edd", "critical-ratio", "atcs", "least-setup", "same-family")
STATIONS = ("a", "b", "c", "d")
# The machines of a station, a setup's time, the load without setups, and the allowance: an order
# is due, on average, this many times its own work after its release.
CASES = {
    "no setups": (1, 0, 0.9, 5),
    "short setups": (1, 3, 0.8, 5),
    "long setups": (1, 15, 0.65, 8),
    "long setups, 3 machines": (3, 15, 0.75, 3),
}


def shop(seed, count, machines, setup, load, allowance):
    """Return a plant as data, and its orders."""
    rng = random.Random(seed)
    parts = {
        f"p{number}": [
            {"station": at, "time": rng.randint(2, 8), "setup": setup, "family": f"f{number % 4}"}
            for at in rng.sample(STATIONS, 3)
        ]
        for number in range(8)
    }
    steps = [step for route in parts.values() for step in route]
    busiest = max(sum(s["time"] for s in steps if s["station"] == at) for at in STATIONS)
    gap = 2 * busiest / len(parts) / machines / load  # an order has 2 pieces on average
    orders, now = [], 0.0
    for number in range(count):
        now += rng.expovariate(1 / gap)
        part, quantity = rng.choice(list(parts)), rng.randint(1, 3)
        work = quantity * sum(step["time"] for step in parts[part])
        due = now + rng.uniform(0.25, 1.75) * allowance * work / 2
        cost = rng.choice((1, 2, 2, 2, 4))
        order = {"id": str(number), "part": part, "quantity": quantity, "release": now}
        orders.append(order | {"due": due, "late_cost": cost})
    plant = {
        "stations": {at: {"machines": machines} for at in STATIONS},
        "parts": {name: {"route": route} for name, route in parts.items()},
    }
    return plant, orders


def figures(plant, orders, rule):
    """Return the weighted tardiness, the late orders, the setups and the longest flow time."""
    model = build_model(parse_plant(tomli_w.dumps(plant | {"control": {"dispatch": rule}})))
    found = measures(simulate_floor(model, orders, notes=(notes := [])))
    setups = sum(note.kind == "trace" and note.data["kind"] == "setup" for note in notes)
    longest = max(note.time - note.data["start"] for note in notes if note.kind == "job")
    return found["weighted_tardiness"], 1 - found["on_time"], setups, longest


def totals(shops, rule):
    """Return the sum of each figure over the shops."""
    return [sum(column) for column in zip(*(figures(*each, rule) for each in shops), strict=True)]


def main():
    """Print a table for each kind of shop."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shops", type=int, default=5)
    parser.add_argument("--orders", type=int, default=200)
    args = parser.parse_args()
    for name, case in CASES.items():
        shops = [shop(seed, args.orders, *case) for seed in range(args.shops)]
        found = {rule: totals(shops, rule) for rule in RULES}
        print(f"\n{name:24} weighted tardiness  late orders  setups  longest flow time")
        for rule, ours in found.items():
            cells = [f"{a / b:.2f}" if b else "-" for a, b in zip(ours, found["fifo"], strict=True)]
            print(f"{rule:24} {cells[0]:>18} {cells[1]:>12} {cells[2]:>7} {cells[3]:>18}")


if __name__ == "__main__":
    main()
