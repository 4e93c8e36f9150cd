"""Add the features of real plants to a random plant. All times are exact in binary."""

from models.plant.rule_names import OPTION

FAMILIES = "steel", "brass", "alloy"
_ONE_PIECE_POLICIES = "local", "push-pull"


def policies_for(plant, policies):
    has_lots = any("lot" in part for part in plant["parts"].values())
    return [policy for policy in policies if not (has_lots and policy in _ONE_PIECE_POLICIES)]


def add_real_features(rng, plant, orders):
    for add in (_options, _families, _delays, _lots, _progress, add_calendars, _maintenance):
        if rng.random() < 0.6:
            add(rng, plant, orders)


def _time(rng, most):
    return rng.randint(1, most * 4) / 4


def _routes(plant):
    return [part["route"] for part in plant["parts"].values() if "route" in part]


def _alternatives(route):
    return [option for step in route for option in step.get("options", [step])]


def _options(rng, plant, orders):
    plant["control"]["option"] = rng.choice([*OPTION, "random"])
    for step in (step for route in _routes(plant) for step in route if rng.random() < 0.6):
        stations = rng.sample(
            list(plant["stations"]), min(rng.randint(2, 3), len(plant["stations"]))
        )
        step["options"] = [{"station": name, "time": _time(rng, 12)} for name in stations]


def _families(rng, plant, orders):
    steps = [step for route in _routes(plant) for step in _alternatives(route)]
    for step in steps:
        step["family"] = rng.choice(FAMILIES)
    used = list(dict.fromkeys(step["family"] for step in steps))
    for station in plant["stations"].values():
        if rng.random() < 0.6:
            station["setups"] = {a: {b: _time(rng, 4) for b in used if b != a} for a in used}
        if rng.random() < 0.3:
            station["set_up_for"] = rng.choice(used)


def _delays(rng, plant, orders):
    for route in _routes(plant):
        for step in _alternatives(route[:-1]):
            if rng.random() < 0.4:
                step["delay"] = _time(rng, 9)


def _lots(rng, plant, orders):
    control = plant["control"]
    for name, part in plant["parts"].items():
        if "route" in part and control["policy"] not in _ONE_PIECE_POLICIES and rng.random() < 0.7:
            control.get("batch", {}).pop(name, None)
            part["lot"] = rng.choice([2, 3, 4, "order"])
            if rng.random() < 0.6:
                part["transfer"] = rng.randint(1, 2)
    for order in orders:
        order["quantity"] += rng.randint(0, 2)


def _progress(rng, plant, orders):
    stations = plant["stations"].values()
    sides = (station.get(side, {}) for station in stations for side in ("input", "output"))
    if plant["control"]["policy"] != "push" or any("remove" in side for side in sides):
        return
    for order in orders:
        steps = len(plant["parts"][order["part"]]["route"])
        if steps > 1 and rng.random() < 0.6:
            order["start_step"] = rng.randint(1, steps)
            if order["start_step"] < steps:
                order["step_done"] = rng.randint(0, order["quantity"])


def add_calendars(rng, plant, orders):
    """Close for some of a run's first minutes. A simulation starts at 00:00, and a rig at 08:00."""
    plant["time_zone"], plant["calendars"] = "UTC", {}
    for name in ("early", "late"):
        minutes = rng.sample(range(8), rng.randint(1, 4))
        closed = [f"{hour}:0{at}-{hour}:0{at + 1}" for hour in ("00", "08") for at in minutes]
        plant["calendars"][name] = {"closed": closed}
    stations, resources = plant["stations"].values(), plant.get("resources", {}).values()
    for section in (*stations, *resources, *filter(None, [plant.get("transport")])):
        if rng.random() < 0.5:
            section["calendar"] = rng.choice(["early", "late"])
            if section in stations:
                section["at_close"] = rng.choice(["finish", "pause", "fit"])


def _maintenance(rng, plant, orders):
    """Maintain by use. The crews are those that steps use too, if the plant has any."""
    plant["resources"] = {"fitter": {}, "jig": {}} | plant.get("resources", {})
    for station in plant["stations"].values():
        station["maintenance"] = [
            {"time": _time(rng, 6), "uses": dict.fromkeys(crew, 1), **due}
            for due in ({"every": _time(rng, 30)}, {"every": rng.randint(1, 4), "clock": "pieces"})
            for crew in [rng.sample(["fitter", "jig"], rng.randint(0, 2))]
            if rng.random() < 0.4
        ]
