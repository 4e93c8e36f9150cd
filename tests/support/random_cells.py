"""Seeded random plants and order lists, crowded ones included. All times are exact in binary."""

import random
import tomllib

import tomli_w

from models.plant.rule_names import DISPATCH, RESOURCE
from models.plant.transport.track import Track, TrackMap

KINDS = ("track", "table", "plain")
POLICIES = ("push", "kanban", "conwip", "base-stock", "local", "pac", "push-pull")
OWN_RULES = """
def urgent(job):
    return job.slack / (1 + job.now - job.joined), -job.size

def rested(resource, job):
    return resource.busy_time - job.now
"""
JOB_RULES = (*DISPATCH, "random", "highest started", "own.py:urgent")
RESOURCE_RULES = (*RESOURCE, "random", "own.py:rested")


def random_plant(seed, kind="track", policy="push", extras=False):
    """The text of a plant file, and its orders. With `extras`, the text must be trusted."""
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
    plant["control"] |= _policy(luck, plant, policy)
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
    if extras:
        _add_extras(luck, plant, kind, orders)
    return tomli_w.dumps(plant), orders


def with_another_policy(text, luck):
    plant = tomllib.loads(text)
    plant["control"] = _policy(luck, plant, luck.choice(POLICIES))
    plant["control"]["dispatch"] = luck.choice(list(DISPATCH))
    for station in plant["stations"].values():
        if luck.random() < 0.3:
            station.pop("input", None)
            station.pop("output", None)
    _keep_orders_completable(plant)
    return tomli_w.dumps(plant)


def _policy(luck, plant, policy):
    made = [name for name, part in plant["parts"].items() if "route" in part]
    components = {name for part in plant["parts"].values() for name in part.get("needs", ())}

    def each(low, high):
        return {part: luck.randint(low, high) for part in made}

    keys = {}
    if policy in ("kanban", "push-pull"):
        keys["cards"] = each(1, 2)
    elif policy == "conwip":
        keys["cards"] = {part: luck.randint(1, 3) for part in made if part not in components}
    elif policy in ("base-stock", "local"):
        keys["stock" if policy == "base-stock" else "buffers"] = each(0, 2)
    elif policy == "pac":  # with a batch less one in stock, no last order waits for ever
        keys["batch"] = batch = each(1, 2)
        keys["stock"] = {part: r - 1 + luck.randint(0, 1) for part, r in batch.items()}
        keys["tags"] = {part: r + luck.randint(0, 2) for part, r in batch.items()}
        keys["delay"] = {part: luck.choice([0, _time(luck, 9)]) for part in made}
    if policy == "push-pull":
        keys["flow"] = {part: luck.choice(["push", "push", "pull", "interface"]) for part in made}
    return {"policy": policy, **keys}


def _add_extras(luck, plant, kind, orders):
    """Each feature with some chance, in the combinations that cannot deadlock."""
    parts, stations = list(plant["parts"].values()), list(plant["stations"].values())
    plant["code"] = {"own.py": OWN_RULES}
    plant["control"]["vehicle"] = luck.choice(RESOURCE_RULES)
    plant["resources"] = {
        name: {"count": luck.randint(1, 3), "choose": luck.choice(RESOURCE_RULES)}
        for name in ("fitter", "jig", "pallet")
    }
    for order in orders:
        order["due"] = luck.choice([None, _time(luck, 200)])
    if kind == "table" and luck.random() < 0.6:
        plant["transport"]["capacity"] = luck.randint(2, 3)
    shared, inspected, held, batched = (luck.random() < 0.5 for _ in range(4))
    for part in parts:
        part["size"] = luck.randint(1, 3)
        if held and luck.random() < 0.6:
            part["holds"] = {"pallet": 1}
        for number, step in enumerate(part["route"], 1):
            if shared:
                step["uses"] = dict.fromkeys(luck.sample(["fitter", "jig"], luck.randint(0, 2)), 1)
            if inspected and luck.random() < 0.3:
                step["scrap"] = 0.2
            if inspected and luck.random() < 0.3:
                step |= {"rework": 0.25, "rework_from": luck.randint(1, number)}
    checks = luck.choice(["none", "input", "output", "order"])
    for station in stations:
        station["dispatch"] = luck.sample(JOB_RULES, luck.randint(1, 2))
        if luck.random() < 0.5:
            station["choose"] = luck.choice(RESOURCE_RULES)
        if batched and kind != "track" and luck.random() < 0.6:
            station["batch"] = {"size": 3, "least": luck.randint(1, 3), "wait": _time(luck, 9)}
        if not station.keys() & {"room", "carousel"}:
            _add_checks(luck, station, checks, plant["parts"])
        if luck.random() < 0.4:
            station.setdefault("output", {})["select"] = luck.choice(JOB_RULES)
    if luck.random() < 0.5:
        for part in luck.sample(parts, luck.randint(1, len(parts))):
            part.setdefault("needs", {})["blank"] = luck.randint(1, 2)
        plant["parts"]["blank"] = {"travel": luck.choice([0, 0.5])}
        plant["supply"] = {"blank": {"stock": luck.randint(0, 5)}}
    _keep_orders_completable(plant)


def _add_checks(luck, station, checks, parts):
    if checks == "order":
        station[luck.choice(["input", "output"])] = {"remove": "order-complete"}
    elif checks != "none":
        limits = {
            "capacity": luck.randint(checks == "input", 2),
            "size": luck.randint(3, 5),
            "parts": {part: luck.randint(1, 2) for part in parts},
        }
        station[checks] = dict(luck.sample(list(limits.items()), luck.randint(1, 2)))


def _keep_orders_completable(plant):
    """Jobs that wait for the rest of their order must not keep what the rest needs to start."""
    scarce = plant["control"]["policy"] == "push-pull"
    if scarce or any("holds" in part for part in plant["parts"].values()):
        for station in plant["stations"].values():
            for side in ("input", "output"):
                station.get(side, {}).pop("remove", None)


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
