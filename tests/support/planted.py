"""Seeded random plants that are healthy, except for one planted problem."""

import random
from collections import Counter

import tomli_w

from models.plant.reader import parse_plant

CAUSES = ("overload", "variability", "cards", "vehicles", "setups")


def planted(cause, seed):
    """Return the plant, and the station at fault if any. With no cause, the plant is healthy."""
    rng = random.Random(f"{cause} {seed}")
    names = [f"s{n}" for n in range(rng.randint(2, 5))]
    machines = {name: rng.choice([1, 1, 2, 3]) for name in names}
    culprit = rng.choice(names)
    rates = {f"p{n}": rng.uniform(0.1, 0.4) for n in range(rng.randint(2, 3))}
    routes = {part: rng.sample(names, len(names)) for part in rates}
    loads = {name: rng.uniform(0.35, 0.7) for name in names}
    cvs = {name: rng.uniform(0.1, 1) for name in names}
    setups = Counter({rng.choice(names): 0.04})  # by their share of the machines' time
    if cause == "overload":
        loads[culprit] = rng.uniform(1.02, 1.4)
    elif cause == "variability":
        loads[culprit], cvs[culprit] = rng.uniform(0.7, 0.85), rng.uniform(1.8, 3)
    elif cause == "setups":
        loads[culprit], setups[culprit] = rng.uniform(0.4, 0.6), rng.uniform(0.35, 0.6)
    total = sum(rates.values())
    changes = total - sum(rate**2 for rate in rates.values()) / total

    def step(name):
        mean = loads[name] * machines[name] / total
        time = f"lognormal({mean}, {mean * cvs[name]})"
        return {"station": name, "time": time, "setup": setups[name] * machines[name] / changes}

    plant = {
        "stations": {name: {"machines": count} for name, count in machines.items()},
        "parts": {part: {"route": [*map(step, route)]} for part, route in routes.items()},
        "demand": {part: {"every": f"exponential({1 / rate})"} for part, rate in rates.items()},
    }
    work = sum(loads[name] * machines[name] for name in names) / total
    if cause == "cards" or rng.random() < 0.3:
        plenty = (1.0, 1.2) if cause == "cards" else (6, 8)
        cards = {
            part: round(rate * work * rng.uniform(*plenty)) or 1 for part, rate in rates.items()
        }
        cards = {part: count + 5 * (cause != "cards") for part, count in cards.items()}
        plant["control"] = {"policy": rng.choice(["kanban", "conwip"]), "cards": cards}
    if cause == "vehicles" or rng.random() < 0.3:
        vehicles = rng.randint(1, 3)
        load = rng.uniform(1.1, 1.6) if cause == "vehicles" else rng.uniform(0.2, 0.45)
        places = ["home", *names]
        trip = load * vehicles / (total * len(names) * (2 - 1 / len(places)))
        times = {a: {b: trip * rng.uniform(0.8, 1.2) for b in places if b != a} for a in places}
        plant["stations"]["home"] = {}
        plant["transport"] = {"vehicles": vehicles, "home": "home", "times": times}
    at_a_station = cause in ("overload", "variability", "setups")
    return parse_plant(tomli_w.dumps(plant)), culprit if at_a_station else None
