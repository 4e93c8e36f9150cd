"""Small plants for the tests of the analyses."""

import tomllib
from importlib.resources import files

import tomli_w

from models.plant.reader import parse_plant

EXAMPLES = files("shopfloor.examples")


def line_data(*times, every=None, machines=1, **tables):
    """One part, `unit`, through the stations s1, s2, ... A time may be a dict of a step's keys."""
    counts = machines if isinstance(machines, list) else [machines] * len(times)
    steps = [time if isinstance(time, dict) else {"time": time} for time in times]
    data = {
        "stations": {f"s{n}": {"machines": count} for n, count in enumerate(counts, 1)},
        "parts": {
            "unit": {"route": [{"station": f"s{n}", **step} for n, step in enumerate(steps, 1)]}
        },
        "demand": {"unit": {"every": every} if every else {"unlimited": True}},
    }
    return merged(data, tables)


def merged(data, more):
    both = {k: merged(data[k], v) for k, v in more.items() if isinstance(data.get(k), dict)}
    return data | more | both


def plant_of(data):
    return parse_plant(tomli_w.dumps(data))


def line(*times, **options):
    return plant_of(line_data(*times, **options))


def conwip(cards):
    return {"policy": "conwip", "cards": {"unit": cards}}


def small_cell(**tables):
    """Return the text of the example, with these keys added."""
    return tomli_w.dumps(merged(tomllib.loads((EXAMPLES / "small-cell.toml").read_text()), tables))
