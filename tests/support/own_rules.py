"""A mill whose decisions are a user's functions, and what it then does."""

from models.build import build_model
from models.floor.simulation import simulate_floor
from tests.support.shops import part, shop

PARTS = {"a": part(("mill", 10, {"setup": 0}), size=6), "b": part(("mill", 1), ("wash", 2))}


def plant_with_rules(folder, code, **station):
    (folder / "rules.py").write_text(code)
    (folder / "plant.toml").write_text(shop(PARTS, {"mill": station}, demand={"b": {"every": 999}}))
    return folder / "plant.toml"


def milled(plant, *orders):
    notes, listed = [], [{"id": f"o{n}", **it} for n, it in enumerate(orders, 1)]
    simulate_floor(build_model(plant), listed, notes=notes)
    rows = sorted((it.data for it in notes if it.kind == "trace"), key=lambda it: it["start"])
    return [(it["job"], it["resource"], it["start"]) for it in rows if "mill" in it["resource"]]
