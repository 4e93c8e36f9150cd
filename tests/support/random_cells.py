"""Seeded random plants and order lists, crowded ones included. All times are exact in binary."""

import random
import tomllib

import tomli_w

from models.plant.rule_names import DISPATCH, QUEUE_RULES, RESOURCE
from models.plant.transport.track import Track, TrackMap
from tests.support.real_features import add_calendars, add_real_features, policies_for

KINDS = ("track", "table", "plain")
POLICIES = ("push", "kanban", "conwip", "base-stock", "local", "pac", "push-pull")
OWN_RULES = """
def urgent(job):
    return job.slack / (1 + job.now - job.joined), -job.size

def rested(resource, job):
    return resource.busy_time - job.now
"""
JOB_RULES = (*DISPATCH, *QUEUE_RULES, "random", "highest started", "own.py:urgent")
RESOURCE_RULES = (*RESOURCE, "random", "own.py:rested")


def random_plant(seed, kind="track", policy="push", extras=False, real=False):
    """Return a plant file's text and its orders. With `extras`, the text must be trusted.

    `real` adds the features of `real_features.py`.
    """
    rng = random.Random(f"{kind} {seed}")
    crowded = rng.random() < 0.5
    names = [f"s{number}" for number in range(1, rng.randint(2, 5) + 1)]
    plant = {
        "time_unit": "s",
        "stations": {name: {"machines": rng.choice([1, 1, 2])} for name in names},
        "parts": _parts(rng, names),
        "control": {"dispatch": rng.choice(["fifo", "spt", "mwkr"])},
    }
    if kind == "track":
        _add_track(rng, plant, crowded)
    else:
        for station in plant["stations"].values():
            if crowded or rng.random() < 0.3:
                station["room"] = rng.randint(0, 1)
    if kind == "table":
        plant["transport"] = {
            "vehicles": rng.randint(1, 3),
            "home": names[0],
            "return_home": rng.random() < 0.5,
            "times": {a: {b: _time(rng, 4) for b in names if b != a} for a in names},
        }
    plant["control"] |= _policy(rng, plant, policy)
    orders = [
        {
            "id": f"order {number}",
            "part": rng.choice(list(plant["parts"])),
            "quantity": rng.randint(1, 3),
            "release": rng.choice([0, 0, _time(rng, 60)]),
            "priority": rng.choice([0, 0, 1]),
        }
        for number in range(rng.randint(3, 7) if crowded else rng.randint(1, 4))
    ]
    if extras:
        _add_extras(rng, plant, kind, orders)
    if real:
        add_real_features(rng, plant, orders)
    return tomli_w.dumps(plant), orders


def with_another_policy(text, rng):
    plant = tomllib.loads(text)
    plant["control"] = _policy(rng, plant, rng.choice(policies_for(plant, POLICIES)))
    for name, part in plant["parts"].items():
        if "lot" in part:
            plant["control"].get("batch", {}).pop(name, None)
    plant["control"]["dispatch"] = rng.choice(list(DISPATCH))
    for station in plant["stations"].values():
        if rng.random() < 0.3:
            station.pop("input", None)
            station.pop("output", None)
    _keep_orders_completable(plant)
    return tomli_w.dumps(plant)


def _policy(rng, plant, policy):
    made = [name for name, part in plant["parts"].items() if "route" in part]
    components = {name for part in plant["parts"].values() for name in part.get("needs", ())}

    def each(low, high):
        return {part: rng.randint(low, high) for part in made}

    keys = {}
    if policy in ("kanban", "push-pull"):
        keys["cards"] = each(1, 2)
    elif policy == "conwip":
        keys["cards"] = {part: rng.randint(1, 3) for part in made if part not in components}
    elif policy in ("base-stock", "local"):
        keys["stock" if policy == "base-stock" else "buffers"] = each(0, 2)
    elif policy == "pac":  # a stock of at least batch - 1 lets the last order finish
        keys["batch"] = batch = each(1, 2)
        keys["stock"] = {part: r - 1 + rng.randint(0, 1) for part, r in batch.items()}
        keys["tags"] = {part: r + rng.randint(0, 2) for part, r in batch.items()}
        keys["delay"] = {part: rng.choice([0, _time(rng, 9)]) for part in made}
    if policy == "push-pull":
        keys["flow"] = {part: rng.choice(["push", "push", "pull", "interface"]) for part in made}
    return {"policy": policy, **keys}


def _add_extras(rng, plant, kind, orders):
    """Add each feature with some probability, in combinations that cannot deadlock."""
    parts, stations = list(plant["parts"].values()), list(plant["stations"].values())
    plant["code"] = {"own.py": OWN_RULES}
    plant["control"]["vehicle"] = rng.choice(RESOURCE_RULES)
    plant["resources"] = {
        name: {"count": rng.randint(1, 3), "choose": rng.choice(RESOURCE_RULES)}
        for name in ("fitter", "jig", "pallet")
    }
    for order in orders:
        order["due"] = rng.choice([None, _time(rng, 200)])
    if kind == "table" and rng.random() < 0.6:
        plant["transport"]["capacity"] = rng.randint(2, 3)
    shared, inspected, held, batched = (rng.random() < 0.5 for _ in range(4))
    for part in parts:
        part["size"] = rng.randint(1, 3)
        if held and rng.random() < 0.6:
            part["holds"] = {"pallet": 1}
        for number, step in enumerate(part["route"], 1):
            if shared:
                step["uses"] = dict.fromkeys(rng.sample(["fitter", "jig"], rng.randint(0, 2)), 1)
            if inspected and rng.random() < 0.3:
                step["scrap"] = 0.2
            if inspected and rng.random() < 0.3:
                step |= {"rework": 0.25, "rework_from": rng.randint(1, number)}
    checks = rng.choice(["none", "input", "output", "order"])
    for station in stations:
        station["dispatch"] = rng.sample(JOB_RULES, rng.randint(1, 2))
        if rng.random() < 0.5:
            station["choose"] = rng.choice(RESOURCE_RULES)
        if batched and kind != "track" and rng.random() < 0.6:
            station["batch"] = {"size": 3, "least": rng.randint(1, 3), "wait": _time(rng, 9)}
        if not station.keys() & {"room", "carousel"}:
            _add_checks(rng, station, checks, plant["parts"])
        if rng.random() < 0.4:
            station.setdefault("output", {})["select"] = rng.choice(JOB_RULES)
    if rng.random() < 0.5:
        for part in rng.sample(parts, rng.randint(1, len(parts))):
            part.setdefault("needs", {})["blank"] = rng.randint(1, 2)
        plant["parts"]["blank"] = {"travel": rng.choice([0, 0.5])}
        plant["supply"] = {"blank": {"stock": rng.randint(0, 5)}}
    _keep_orders_completable(plant)


def _add_checks(rng, station, checks, parts):
    if checks == "order":
        station[rng.choice(["input", "output"])] = {"remove": "order-complete"}
    elif checks != "none":
        limits = {
            "capacity": rng.randint(checks == "input", 2),
            "size": rng.randint(3, 5),
            "parts": {part: rng.randint(1, 2) for part in parts},
        }
        station[checks] = dict(rng.sample(list(limits.items()), rng.randint(1, 2)))


def _keep_orders_completable(plant):
    """Jobs that wait for the rest of their order must not keep what the rest needs to start."""
    scarce = plant["control"]["policy"] == "push-pull"
    if scarce or any("holds" in part for part in plant["parts"].values()):
        for station in plant["stations"].values():
            for side in ("input", "output"):
                station.get(side, {}).pop("remove", None)


def _time(rng, most):
    return rng.randint(1, most * 4) / 4


def _parts(rng, stations):
    def step():
        setup = {"setup": _time(rng, 3)} if rng.random() < 0.2 else {}
        return {"station": rng.choice(stations), "time": _time(rng, 12), **setup}

    parts = {
        f"p{number}": {"route": [step() for _ in range(rng.randint(1, 4))]}
        for number in range(1, rng.randint(1, 4) + 1)
    }
    if len(parts) > 1 and rng.random() < 0.3:
        parts["p1"]["needs"] = {"p2": rng.randint(1, 2)}
        parts["p2"]["travel"] = rng.choice([0, 1.5])
    return parts


def _add_track(rng, plant, crowded):
    """A loop, with sidings and short cuts between any two of its segments."""
    size = rng.randint(3, 16)
    lanes = [[*range(1, size + 1), 1]]
    for _ in range(rng.randint(0, 4)):
        start, end = rng.sample(range(1, size + 1), 2)
        added = rng.randint(0, 3)
        lanes.append([start, *range(size + 1, size + 1 + added), end])
        size += added
    track = {"lanes": lanes, "time": _time(rng, 1), "reach": rng.randint(1, 5)}
    graph = TrackMap(Track(**track))
    most = next(count for count in range(6, 0, -1) if not graph.short_loop(count))
    vehicles = most if crowded else rng.randint(1, most)
    track["start"] = rng.sample(range(1, size + 1), vehicles)
    track["times"] = {str(rng.randint(1, size)): _time(rng, 3)}
    for station in plant["stations"].values():
        slots = rng.randint(1, 2) if crowded else rng.randint(1, 6)
        carousel = {"slots": slots, "turn": _time(rng, 1), "transfer": _time(rng, 2)}
        if rng.random() < 0.3:
            for side in ("inbound", "outbound"):
                carousel[side] = {"slots": rng.randint(1, 2), "dock": rng.randint(1, size)}
        else:
            carousel["dock"] = rng.randint(1, size)
        station["carousel"] = carousel
    home = rng.choice(list(plant["stations"]))
    plant["transport"] = {"vehicles": vehicles, "home": home, "track": track}


def with_calendars(text, rng):
    plant = tomllib.loads(text)
    add_calendars(rng, plant, [])
    return tomli_w.dumps(plant)
