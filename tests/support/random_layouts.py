"""Seeded random plants whose vehicles drive on a small and awkward layout."""

import math
import random
from itertools import pairwise

import tomli_w

from models.plant.layouts.keys import Layout
from models.plant.layouts.passing import Passing
from models.plant.layouts.roadmap import Roadmap

RADIUS_M = 20  # the nodes lie on a circle, so that edges cross but never run over a node


def random_layout(rng):
    """Grow a layout from dead ends and loops. Each node can be reached from each other node."""
    names, edges, size = ["n0"], {}, rng.randint(4, 10)
    while len(names) < size:
        new = [f"n{len(names) + index}" for index in range(rng.randint(1, 3))]
        way, is_loop = [rng.choice(names), *new], rng.random() < 0.55
        if is_loop and (ends := [name for name in names if len(new) > 1 or name != way[0]]):
            way.append(rng.choice(ends))
        is_two_way = way[-1] in new or rng.random() < 0.35
        edges |= dict.fromkeys(pairwise(way), is_two_way)
        names += new
    around = rng.sample(names, len(names)) if rng.random() < 0.3 else names
    angles = {name: math.tau * index / len(names) for index, name in enumerate(around)}
    zoned = rng.sample(list(edges), rng.choice([0, 0, 2, 3]))
    return {
        "nodes": {
            name: {"x": round(RADIUS_M * math.cos(a), 2), "y": round(RADIUS_M * math.sin(a), 2)}
            for name, a in angles.items()
        },
        "edges": [
            {"from": start, "to": end, "two_way": two_way, "length": rng.uniform(1, 3)}
            | ({"zones": ["door"]} if (start, end) in zoned else {})
            for (start, end), two_way in edges.items()
        ],
    }


def random_fleet_plant(seed):
    """Return a plant's text and its orders. No route leads back, so limited room is safe."""
    rng = random.Random(f"fleet {seed}")
    layout = random_layout(rng)
    names = list(layout["nodes"])
    capacity = Passing(Roadmap.of(Layout.model_validate(layout), 1, 1)).capacity
    vehicles = min(capacity, rng.choice([1, 2, 2, 2, 3, 3, 4, capacity]))
    stations = ["store", "mill", "lathe"][: rng.randint(2, 3)]
    layout["stations"] = {
        name: {"pick": [node], "drop": [node]}
        if rng.random() < 0.7
        else {"pick": rng.sample(names, rng.randint(1, 2)), "drop": rng.sample(names, 1)}
        for name, node in zip(stations, rng.sample(names, len(stations)), strict=True)
    }
    transport = {
        "vehicles": vehicles,
        "home": "store",
        "handling": rng.choice([0.5, 2]),
        "return_home": rng.random() < 0.2,
        "base": rng.choice([1, 2, 2, 4]),
        "parking": rng.sample(names, rng.choice([0, 0, 1, 3])),
        "park_after": rng.choice([0, 5, 30]),
        "layout": layout,
    }
    if rng.random() < 0.7:
        transport["start"] = rng.sample(names, vehicles)
    if rng.random() < 0.3:
        transport["chargers"] = rng.sample(names, rng.randint(1, 2))
        levels = {"start": rng.choice([29, 33, 90]), "enough": 50}
        # The reserve must cover the moves that let the other vehicles pass to a charger.
        runs_for = max(rng.choice([250, 900]), 40 * vehicles**2)
        transport["battery"] = {"runs_for": runs_for, "charges_in": 40} | levels
    limited = rng.random() < 0.5
    routes = [stations[1:], [rng.choice(stations[1:])]]
    plant = {
        "name": "fleet",
        "time_unit": "s",
        "stations": {name: {"room": 1} if limited and name != "store" else {} for name in stations},
        "parts": {
            f"part{number}": {"route": [{"station": at, "time": rng.randint(1, 6)} for at in route]}
            for number, route in enumerate(routes)
        },
        "transport": transport,
    }
    orders = [
        {"id": f"order{number}", "part": f"part{number}", "quantity": rng.randint(1, number + 1)}
        for number in range(2)
    ]
    return tomli_w.dumps(plant), orders
