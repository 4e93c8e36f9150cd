"""Random plants that the compiled engine accepts, and their measures on both engines."""

import tomli_w

from controller.errors import BadInput, Deadlock
from models.analysis.scope import PAC_POLICIES
from models.build import build_model
from models.compiled.simulation import CompiledPlant
from models.compiled.support import OPTION_RULES, RULES, TIME_BASED_RULES
from models.floor.measures import measures
from models.floor.simulation import simulate_floor
from models.plant.reader import parse_plant
from models.plant.rule_names import OPTION, RANDOM


def random_plant(rng, time, features=()):
    """Return a plant with any policy, and with some `FEATURES`. `time(mean)` writes a time."""
    maybe, pick = (lambda share: rng.random() < share), rng.choice

    def rules():
        choices = [
            pick(TIME_BASED_RULES),
            *(rule for rule in RULES if rule not in TIME_BASED_RULES),
        ]
        return rng.sample(choices, rng.randint(1, 4)) if maybe(0.7) else choices[:1]

    stations = {f"s{n}": {"machines": pick((1, 1, 2, 3))} for n in range(rng.randint(1, 4))}
    for station in stations.values():
        if maybe(0.35):
            station["failures"] = {
                "uptime": time(pick((3, 4, 7))),
                "repair": time(pick((0, 1, 2))),
                "clock": pick(("busy", "calendar")),
            }
        if maybe(0.3):
            station["dispatch"] = rules()
    parts = {"raw": {"travel": time(pick((0, 1)))}}
    for name in "abcde"[: rng.randint(1, 5)]:
        needs = {other: pick((1, 1, 2)) for other in parts if maybe(0.35)}
        route = [
            {
                "station": pick(list(stations)),
                "time": time(pick((0.5, 1, 1, 2) if place == 0 else (0, 0.3, 1))),
                "setup": time(pick((0, 0, 0.5, 1))),
            }
            for place in range(rng.randint(1, 3))
        ]
        parts[name] = {"needs": needs, "route": route, "travel": time(pick((0, 0, 1, 1.5)))}
    made = list(parts)[1:]
    products = [
        name for name in made if not any(name in part.get("needs", ()) for part in parts.values())
    ]
    demand = {
        name: {"unlimited": True}
        if maybe(0.2)
        else {"every": time(pick((2, 3, 5, 8))), "unmet": pick(("backorder", "lost"))}
        for name in made
        if name in products or maybe(0.2)
    }

    def counts(low, high, names=made):
        return {name: rng.randint(low, high) for name in names}

    policy = pick((*PAC_POLICIES, "pac", "pac"))
    control = {
        "kanban": {"cards": counts(1, 4)},
        "conwip": {"cards": counts(1, 4, demand)},
        "base-stock": {"stock": counts(0, 3)},
        "local": {"buffers": counts(0, 2, [name for name in made if name not in products])},
        "pac": {
            "stock": counts(0, 4),
            "tags": counts(3, 5),
            "batch": counts(1, 3),
            "delay": {name: time(pick((0, 0, 1, 3))) for name in made},
        },
    }.get(policy, {}) | {"policy": policy, "dispatch": rules()}
    document = {"stations": stations, "parts": parts, "demand": demand, "control": control}
    for add in sorted(features, key=lambda add: add is not add_options):  # the others use options
        add(document, rng, time)
    try:
        return parse_plant(tomli_w.dumps(document))
    except BadInput as error:  # a setting that must deadlock, or a lot that never fits
        assert "control" in str(error) or "never start" in str(error)  # noqa: PT017
        return random_plant(rng, time, features)


def _steps(document):
    """Yield the name of each part with each option of its steps."""
    for name, part in document["parts"].items():
        for step in part.get("route", ()):
            yield from ((name, option) for option in step.get("options", [step]))


def add_options(document, rng, time):
    def rules():
        named = [rule for rule in OPTION_RULES if rule != RANDOM]  # the engines draw differently
        return rng.sample(rng.choice((list(OPTION), named)), rng.randint(1, 2))

    for _, step in list(_steps(document)):
        if rng.random() < 0.5:
            step["options"] = [{}] + [
                {
                    "station": rng.choice(list(document["stations"])),
                    "time": time(rng.choice((1, 2))),
                }
                for _ in range(rng.randint(1, 2))
            ]
            step |= {"choose": rules()} if rng.random() < 0.4 else {}
    document["control"] |= {"option": rules()} if rng.random() < 0.3 else {}


def add_room(document, rng, time):
    """Limit the room. A slow last step at a station of its own makes other stations block."""
    document["stations"]["last"] = {}
    for part in document["parts"].values():
        if "route" in part and rng.random() < 0.5:
            part["route"].append({"station": "last", "time": time(rng.choice((1, 2)))})
    for station in document["stations"].values():
        station |= {"room": rng.choice((0, 0, 0, 1, 2))} if rng.random() < 0.8 else {}
    document["control"]["admission"] = rng.choice(("safe", "safe", "free"))


def add_scarce_room(document, rng, time):
    """Make a circle of full stations likely."""
    for station in document["stations"].values():
        station["room"] = 0
        station["machines"] = rng.choice((1, 1, 2))
    document["control"]["admission"] = "free"


def add_families(document, rng, time):
    for _, step in _steps(document):
        step |= {"family": rng.choice("xy")} if rng.random() < 0.6 else {}
    used = sorted({step.get("family", name) for name, step in _steps(document)})
    for station in document["stations"].values():
        station |= {"set_up_for": rng.choice(used)} if rng.random() < 0.4 else {}
        if rng.random() < 0.6:
            station["setups"] = {
                old: {new: time(rng.choice((0, 0.5, 2))) for new in used if new != old}
                for old in used
                if rng.random() < 0.7
            }


def add_delays(document, rng, time):
    for part in document["parts"].values():
        for step in part.get("route", ())[:-1]:
            for option in step.get("options", [step]):
                option |= {"delay": time(rng.choice((0.5, 3)))} if rng.random() < 0.4 else {}


def add_lots(document, rng, time):
    control = document["control"]
    for name, part in document["parts"].items():
        if "route" in part and control["policy"] != "local" and rng.random() < 0.7:
            is_unlimited = "unlimited" in document["demand"].get(name, ())
            part["lot"] = lot = rng.choice((2, 3, 4, 5 if is_unlimited else "order"))
            control.get("batch", {}).pop(name, None)
            if rng.random() < 0.5:
                part["transfer"] = rng.randint(1, 2 if lot == "order" else lot - 1)
    for demand in document["demand"].values():
        if "every" in demand and rng.random() < 0.6:
            quantity = rng.randint(2, 5)
            demand |= {"quantity": quantity, "every": time(quantity * rng.choice((2, 3, 5)))}


def add_calendars(document, rng, time):
    """Make the unit an hour, so that a short run has shifts, a holiday and a change of clocks."""
    shifts = (
        ["mon-fri 06:00-14:00"],
        ["mon-sun 06:00-10:00", "mon-sun 10:30-22:00"],
        ["mon-sat 22:00-06:00", "tue 08:00-20:00"],
        ["mon-thu 00:00-24:00", "sun 01:00-17:15"],
    )
    document["time_unit"], document["time_zone"] = "h", "Europe/Berlin"
    document["calendars"] = {
        name: {"open": rng.choice(shifts), "closed": rng.choice(([], ["2027-03-29"]))}
        for name in "uv"
    }
    document |= {"start": "2027-03-26 05:00"} if rng.random() < 0.6 else {}
    for station in document["stations"].values():
        station |= {"calendar": rng.choice("uv")} if rng.random() < 0.8 else {}
        station["at_close"] = rng.choice(("finish", "pause", "fit"))


FEATURES = add_options, add_room, add_families, add_delays, add_lots, add_calendars


def flat(tables, path=""):
    found = {}
    for name, value in tables.items():
        if isinstance(value, dict):
            found |= flat(value, f"{path}{name}.")
        elif value is not None:
            found[path + name] = value
    return found


def outcome(simulate):
    try:
        return flat(measures(simulate()))
    except Deadlock as deadlock:
        return {"deadlock": deadlock.time}


def on_both(plant, until, warmup, seed=0):
    return (
        outcome(lambda: CompiledPlant(plant).simulate(until, warmup, seed)),
        outcome(
            lambda: simulate_floor(build_model(plant), [], until=until, warmup=warmup, seed=seed)
        ),
    )
