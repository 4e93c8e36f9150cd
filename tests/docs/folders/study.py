"""What the examples in docs/study need. tests/docs/needs.py explains the fields."""

import json
from pathlib import Path

from tests.docs.needs import BRIEFLY, TOP, Base, Needs
from tests.docs.scenes import starter, with_cards, with_demand
from tests.support.shops import part, shop

SMALL_SEARCH = "--engine blocks --workers 1 --policy conwip --max 4 --until 200 --fill-rate 0.5"
COMPILES = "compiles the engine, which takes too long; other tests run it"
CLUSTER = "needs a Dask cluster; other tests start one"


def _ignored_keys(terminal, text):
    plant = shop({"gear": part(("mill", 1))}, {"mill": {"room": 50}}, demand={"gear": {"every": 9}})
    found = terminal.output_of("shopfloor analyze a.toml --tool queueing --json", a_toml=plant)
    assert json.loads(found)["ignored"] == json.loads(f"{{{text}}}")["ignored"]


def _way_into_a_deadlock(terminal, text):
    free = Path("small-cell.toml").read_text().replace('= "safe"', '= "free"')
    return terminal.output_of("shopfloor analyze free.toml --tool petri", 1, free_toml=free)


def _trace(terminal, text):
    transport = {"home": "LU", "times": {"LU": {"mill": 6}, "mill": {"LU": 6}}}
    plant = shop({"gear": part(("mill", 4))}, {"LU": {}}, transport=transport)
    files = {"a_toml": plant, "a_csv": "id,part\nA,gear"}
    terminal.output_of("shopfloor simulate a.toml --orders a.csv --trace trace.csv", **files)
    return Path("trace.csv").read_text("utf-8-sig")


def _points(terminal, text):
    Path("points.csv").write_text(text)
    options = "--until 50 --engine blocks --workers 1 -o listed.csv"
    terminal.enter(f"shopfloor sweep plant.toml --points points.csv {options}")
    assert len(Path("listed.csv").read_text().splitlines()) == len(text.splitlines())


NEEDS = {
    "study/analysis.md": Needs(
        scenes={
            "the-queueing-network": with_demand,
            "the-deadlock-search": starter,
            "the-fluid-model": starter,
            "the-advisor": with_demand,
        },
        bases={"[control]": Base("fluid-line.toml")},
        shortened={
            "shopfloor advise cell.toml": "--replications 2",
            "shopfloor advise plant.toml": "--until 300 --replications 2",
        },
        samples={'"ignored"': _ignored_keys, "The net deadlocks": _way_into_a_deadlock},
    ),
    "study/simulation.md": Needs(
        scenes={
            TOP: with_demand,
            "sweep-many-settings": with_cards,
            "find-the-best-policy": with_demand,
        },
        shortened={
            "shopfloor compare": BRIEFLY,
            "shopfloor optimize": SMALL_SEARCH,
            "shopfloor simulate plant.toml --until": BRIEFLY,
            "shopfloor sweep plant.toml --vary": f"{BRIEFLY} --engine blocks --workers 1",
        },
        parsed_only={
            "shopfloor simulate plant.toml --engine compiled": COMPILES,
            "dask ": CLUSTER,
            "shopfloor sweep plant.toml --points": CLUSTER,
        },
        samples={"kind,job": _trace, "control.cards": _points},
    ),
}
