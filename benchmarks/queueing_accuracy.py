"""The queueing tool's cycle time against simulation, on random open plants loaded to at most 85%.

python benchmarks/queueing_accuracy.py
python benchmarks/queueing_accuracy.py --conwip
"""

import argparse
import math
import random
import statistics
import sys
from collections import Counter

import tomli_w

from benchmarks.figures import at_most
from models.analysis.queueing import tool as queueing
from models.plant.reader import parse_plant
from shopfloor import simulate_plant


def random_time(luck: random.Random, mean: float) -> str | float:
    """From constant to a cv of 1.5."""
    cv = luck.uniform(0.2, 1.5)
    return luck.choice(
        [
            mean,
            f"exponential({mean})",
            f"uniform({mean / 2}, {mean * 1.5})",
            f"triangular({mean / 2}, {mean * 0.7}, {mean * 1.8})",
            f"lognormal({mean}, {mean * cv})",
            f"gamma(shape={cv**-2}, scale={mean * cv**2})",
        ]
    )


def random_plant(seed: int, conwip: bool):
    """2 to 6 stations of 1 to 4 machines, and 1 to 4 products on routes that may return."""
    luck = random.Random(f"open {seed}")
    machines = {f"s{n}": luck.choice([1, 1, 1, 2, 3, 4]) for n in range(luck.randint(2, 6))}
    rates = {f"p{n}": luck.uniform(0.2, 1) for n in range(luck.randint(1, 4))}
    routes = {
        part: [(luck.choice([*machines]), luck.uniform(1, 3)) for _ in range(luck.randint(2, 6))]
        for part in rates
    }
    work: Counter[str] = Counter()
    for part, route in routes.items():
        for station, time in route:
            work[station] += rates[part] * time
    stations, scale = {}, {}
    for name in work:
        stations[name] = {"machines": machines[name]}
        scale[name] = luck.uniform(0.5, 0.85) * machines[name] / work[name]
        if luck.random() < 0.3:
            repair = luck.uniform(2, 10) * scale[name]
            uptime = repair * luck.uniform(5, 20)
            scale[name] *= uptime / (uptime + repair)
            stations[name]["failures"] = {
                "uptime": f"exponential({uptime})",
                "repair": random_time(luck, repair),
                "clock": luck.choice(["busy", "calendar"]),
            }
    parts = {
        part: {"route": [{"station": s, "time": random_time(luck, t * scale[s])} for s, t in route]}
        for part, route in routes.items()
    }
    demand = {
        part: {"every": luck.choice([f"exponential({1 / rate})", random_time(luck, 1 / rate)])}
        for part, rate in rates.items()
    }
    plant = {"stations": stations, "parts": parts, "demand": demand}
    if conwip:
        plant["demand"] = {part: {"unlimited": True} for part in parts}
        plant["control"] = {"policy": "conwip", "cards": {it: luck.randint(1, 8) for it in parts}}
    return parse_plant(tomli_w.dumps(plant))


def error(seed: int, jobs: int, conwip: bool):
    """The estimate's relative error, the simulation's own relative interval, and the top load."""
    plant = random_plant(seed, conwip)
    estimate = queueing.analyze(plant)
    until = jobs / estimate["throughput"]
    run = simulate_plant(plant, until=until, warmup=until / 10, replications=5)["cycle_time"]
    load = max(it["load"] for it in estimate["by_station"].values())
    return estimate["cycle_time"] / run["mean"] - 1, run["ci95"] / run["mean"], load


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=50)
    parser.add_argument("--first", type=int, default=0, help="the first plant's seed")
    parser.add_argument("--jobs", type=int, default=10_000, help="in each of five replications")
    parser.add_argument("--conwip", action="store_true", help="close each plant with cards")
    args = parser.parse_args()
    errors = {}
    for seed in range(args.first, args.first + args.plants):
        errors[seed], interval, load = error(seed, args.jobs, args.conwip)
        print(f"plant {seed}: load {load:.0%}, {errors[seed]:+.1%} (± {interval:.1%})", flush=True)
    sizes = sorted(map(abs, errors.values()))
    worst = max(errors, key=lambda seed: abs(errors[seed]))
    print(f"nine in ten are within {sizes[math.ceil(0.9 * len(sizes)) - 1]:.1%}")
    print(f"the worst is plant {worst}, with {errors[worst]:+.1%}")
    return not at_most("median error of cycle time, in %", 100 * statistics.median(sizes), 10)


if __name__ == "__main__":
    sys.exit(main())
