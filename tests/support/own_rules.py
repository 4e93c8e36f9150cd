"""A plant whose mill uses custom rules, and the jobs that the mill then processes."""

from models.build import build_model
from models.floor.simulation import simulate_floor
from tests.support.shops import part, shop

PARTS = {"a": part(("mill", 10, {"setup": 0}), size=6), "b": part(("mill", 1), ("wash", 2))}


def plant_with_rules(folder, code, **station):
    (folder / "rules.py").write_text(code)
    (folder / "plant.toml").write_text(shop(PARTS, {"mill": station}, demand={"b": {"every": 999}}))
    return folder / "plant.toml"


def milled(plant, *orders):
    notes, listed = [], [{"id": f"o{n}", **order} for n, order in enumerate(orders, 1)]
    simulate_floor(build_model(plant), listed, notes=notes)
    rows = sorted(
        (note.data for note in notes if note.kind == "trace"), key=lambda row: row["start"]
    )
    return [
        (row["job"], row["resource"], row["start"]) for row in rows if "mill" in row["resource"]
    ]
