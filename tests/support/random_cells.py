"""Seeded random plants and order lists, crowded ones included. All times are exact in binary."""

import random

import tomli_w

from models.plant.schema import Track
from models.plant.track import TrackMap

KINDS = ("track", "table", "plain")


def random_plant(seed, kind="track", policy="push"):
    """The text of a plant file, and its orders."""
    luck = random.Random(f"{kind} {seed}")
    crowded = luck.random() < 0.5
    names = [f"s{number}" for number in range(1, luck.randint(2, 5) + 1)]
    plant = {
        "time_unit": "s",
        "stations": {name: {"machines": luck.choice([1, 1, 2])} for name in names},
        "parts": _parts(luck, names),
        "control": {"dispatch": luck.choice(["fifo", "spt", "mwkr"])},
    }
    if kind == "track":
        _add_track(luck, plant, crowded)
    else:
        for station in plant["stations"].values():
            if crowded or luck.random() < 0.3:
                station["room"] = luck.randint(0, 1)
    if kind == "table":
        plant["transport"] = {
            "vehicles": luck.randint(1, 3),
            "home": names[0],
            "return_home": luck.random() < 0.5,
            "times": {a: {b: _time(luck, 4) for b in names if b != a} for a in names},
        }
    if policy == "kanban":
        cards = {part: luck.randint(1, 2) for part in plant["parts"]}
        plant["control"] |= {"policy": "kanban", "cards": cards}
    orders = [
        {
            "id": f"order {number}",
            "part": luck.choice(list(plant["parts"])),
            "quantity": luck.randint(1, 3),
            "release": luck.choice([0, 0, _time(luck, 60)]),
            "priority": luck.choice([0, 0, 1]),
        }
        for number in range(luck.randint(3, 7) if crowded else luck.randint(1, 4))
    ]
    return tomli_w.dumps(plant), orders


def _time(luck, most):
    return luck.randint(1, most * 4) / 4


def _parts(luck, stations):
    def step():
        setup = {"setup": _time(luck, 3)} if luck.random() < 0.2 else {}
        return {"station": luck.choice(stations), "time": _time(luck, 12), **setup}

    parts = {
        f"p{number}": {"route": [step() for _ in range(luck.randint(1, 4))]}
        for number in range(1, luck.randint(1, 4) + 1)
    }
    if len(parts) > 1 and luck.random() < 0.3:
        parts["p1"]["needs"] = {"p2": luck.randint(1, 2)}
        parts["p2"]["travel"] = luck.choice([0, 1.5])
    return parts


def _add_track(luck, plant, crowded):
    """A loop, with sidings and short cuts between any two of its segments."""
    size = luck.randint(3, 16)
    lanes = [[*range(1, size + 1), 1]]
    for _ in range(luck.randint(0, 4)):
        start, end = luck.sample(range(1, size + 1), 2)
        added = luck.randint(0, 3)
        lanes.append([start, *range(size + 1, size + 1 + added), end])
        size += added
    track = {"lanes": lanes, "time": _time(luck, 1), "reach": luck.randint(1, 5)}
    graph = TrackMap(Track(**track))
    most = next(count for count in range(6, 0, -1) if not graph.short_loop(count))
    vehicles = most if crowded else luck.randint(1, most)
    track["start"] = luck.sample(range(1, size + 1), vehicles)
    track["times"] = {str(luck.randint(1, size)): _time(luck, 3)}
    for station in plant["stations"].values():
        slots = luck.randint(1, 2) if crowded else luck.randint(1, 6)
        carousel = {"slots": slots, "turn": _time(luck, 1), "transfer": _time(luck, 2)}
        if luck.random() < 0.3:
            for side in ("inbound", "outbound"):
                carousel[side] = {"slots": luck.randint(1, 2), "dock": luck.randint(1, size)}
        else:
            carousel["dock"] = luck.randint(1, size)
        station["carousel"] = carousel
    home = luck.choice(list(plant["stations"]))
    plant["transport"] = {"vehicles": vehicles, "home": home, "track": track}
