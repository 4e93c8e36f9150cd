"""Compare the queueing tool's cycle time with simulation, on random plants loaded to at most 85%.

python benchmarks/queueing_accuracy.py
python benchmarks/queueing_accuracy.py --conwip
python benchmarks/queueing_accuracy.py --examples
"""

import argparse
import math
import random
import statistics
import sys
from collections import Counter
from importlib.resources import files

import tomli_w

from benchmarks.figures import at_most
from models.analysis.queueing import tool as queueing
from models.analysis.rates import demand_rates
from models.plant.reader import load_plant, parse_plant
from shopfloor import simulate_plant


def random_time(rng: random.Random, mean: float) -> str | float:
    """Return a random distribution with this mean, and a cv from 0 to 1.5."""
    cv = rng.uniform(0.2, 1.5)
    return rng.choice(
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
    """Return 2 to 6 stations of 1 to 4 machines, with 1 to 4 products whose routes may loop."""
    rng = random.Random(f"open {seed}")
    machines = {f"s{n}": rng.choice([1, 1, 1, 2, 3, 4]) for n in range(rng.randint(2, 6))}
    rates = {f"p{n}": rng.uniform(0.2, 1) for n in range(rng.randint(1, 4))}
    routes = {
        part: [(rng.choice([*machines]), rng.uniform(1, 3)) for _ in range(rng.randint(2, 6))]
        for part in rates
    }
    work: Counter[str] = Counter()
    for part, route in routes.items():
        for station, time in route:
            work[station] += rates[part] * time
    stations, scale = {}, {}
    for name in work:
        stations[name] = {"machines": machines[name]}
        scale[name] = rng.uniform(0.5, 0.85) * machines[name] / work[name]
        if rng.random() < 0.3:
            repair = rng.uniform(2, 10) * scale[name]
            uptime = repair * rng.uniform(5, 20)
            scale[name] *= uptime / (uptime + repair)
            stations[name]["failures"] = {
                "uptime": f"exponential({uptime})",
                "repair": random_time(rng, repair),
                "clock": rng.choice(["busy", "calendar"]),
            }
    parts = {
        part: {"route": [{"station": s, "time": random_time(rng, t * scale[s])} for s, t in route]}
        for part, route in routes.items()
    }
    demand = {
        part: {"every": rng.choice([f"exponential({1 / rate})", random_time(rng, 1 / rate)])}
        for part, rate in rates.items()
    }
    plant = {"stations": stations, "parts": parts, "demand": demand}
    if conwip:
        plant["demand"] = {part: {"unlimited": True} for part in parts}
        plant["control"] = {
            "policy": "conwip",
            "cards": {part: rng.randint(1, 8) for part in parts},
        }
    return parse_plant(tomli_w.dumps(plant))


def error(seed: int, jobs: int, conwip: bool):
    """Return the estimate's relative error, the simulation's relative interval and the top load."""
    plant = random_plant(seed, conwip)
    estimate = queueing.analyze(plant)
    until = jobs / estimate["throughput"]
    run = simulate_plant(plant, until=until, warmup=until / 10, replications=5)["cycle_time"]
    load = max(station["load"] for station in estimate["by_station"].values())
    return estimate["cycle_time"] / run["mean"] - 1, run["ci95"] / run["mean"], load


EXAMPLES = "fluid-line", "three-stations", "flow-shop", "starter/plant", "cell", "small-cell"


def examples(jobs: int) -> bool:
    """Print each example's errors. Return whether each error above 25% came with a warning."""
    passed = True
    for name in EXAMPLES:
        plant = load_plant(str(files("shopfloor.examples") / f"{name}.toml"))
        estimate = queueing.analyze(plant)
        plant = plant if plant.demand else queueing.with_assumed_demand(plant)[0]
        until = jobs / sum(demand_rates(plant).values())
        until /= 10 if plant.transport else 1  # a track is slow to simulate
        run = simulate_plant(plant, until=until, warmup=until / 10, replications=5)
        errors = {
            measure: estimate[measure] / run[measure]["mean"] - 1
            for measure in ("throughput", "cycle_time", "wip", "utilization")
            if estimate[measure] is not None
        }
        at = estimate["bottleneck"]
        loads = estimate["by_station"][at]["load"], run["by_station"][at]["load"]["mean"]
        print(
            f"{name}: {', '.join(f'{measure} {size:+.1%}' for measure, size in errors.items())};"
            f" load of {at} {loads[0]:.1%}, simulated {loads[1]:.1%};"
            f" overloaded: {estimate['overloaded']}; warnings: {len(estimate['warnings'])}",
            flush=True,
        )
        passed &= bool(estimate["warnings"]) or max(map(abs, errors.values())) <= 0.25
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=50)
    parser.add_argument("--first", type=int, default=0, help="the first plant's seed")
    parser.add_argument("--jobs", type=int, default=10_000, help="in each of five replications")
    parser.add_argument("--conwip", action="store_true", help="close each plant with cards")
    parser.add_argument("--examples", action="store_true", help="use the packaged examples")
    args = parser.parse_args()
    if args.examples:
        return not examples(args.jobs)
    errors = {}
    for seed in range(args.first, args.first + args.plants):
        errors[seed], interval, load = error(seed, args.jobs, args.conwip)
        print(f"plant {seed}: load {load:.0%}, {errors[seed]:+.1%} (± {interval:.1%})", flush=True)
    sizes = sorted(map(abs, errors.values()))
    worst = max(errors, key=lambda seed: abs(errors[seed]))
    print(f"90% of the errors are within {sizes[math.ceil(0.9 * len(sizes)) - 1]:.1%}")
    print(f"The largest error is that of plant {worst}: {errors[worst]:+.1%}")
    return not at_most("Median error of the cycle time, %", 100 * statistics.median(sizes), 10)


if __name__ == "__main__":
    sys.exit(main())
