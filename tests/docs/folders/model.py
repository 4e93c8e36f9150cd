"""What the examples in docs/model need. tests/docs/needs.py explains the fields."""

from pathlib import Path

import pytest

from shopfloor import Create, Deadlock, Delay, Model, QueSeize, simulate
from tests.docs.needs import BRIEFLY, TOP, Base, Needs
from tests.docs.scenes import nothing, starter, with_cards
from tests.support.shops import part, shop


def _crossed_waits(terminal, text):
    model, once = Model("Crossed", resources={"robot": 1, "lathe": 1}), {"first": 0, "limit": 1}
    model.flow(Create(1, **once), QueSeize("robot"), Delay(1), QueSeize("lathe", label="load"))
    model.flow(Create(1, **once), QueSeize("lathe"), Delay(2), QueSeize("robot", label="unload"))
    with pytest.raises(Deadlock) as raised:
        simulate(model)
    return str(raised.value)


def _bad_rows(terminal, text):
    rows = "A,shaft,1", "B,shaft,1", "C,shaft,1", "D,housnig,1", "E,shaft,1", "F,shaft,2.5"
    week = "\n".join(["id,part,quantity", *rows])
    found = terminal.output_of("shopfloor check plant.toml --orders week.csv", 2, week_csv=week)
    return found.removeprefix("error: ")


def _export(terminal, text):
    found = terminal.output_of("shopfloor simulate plant.toml --orders sap.csv", 0, sap_csv=text)
    assert "1 finished" in found
    assert ["completed", "8"] in [line.split() for line in found.splitlines()]


def _other_export(terminal, text):
    Path("jobs.csv").write_text(text)  # the next example reads it


def _schema_line(terminal, text):
    assert Path(text.split()[1]).exists()
    return Path("plant.toml").read_text()


def _short_batch(terminal, text):
    control = {"policy": "pac", "tags": {"gear": 2}, "batch": {"gear": 2}}
    plant = shop({"gear": part(("mill", 1))}, control=control)
    files = {"a_toml": plant, "a_csv": "id,part,quantity\nA,gear,3"}
    return terminal.output_of("shopfloor simulate a.toml --orders a.csv", 1, **files).removeprefix(
        "error: "
    )


_LAYOUT = """
[transport]
home = "mill"
[transport.layout]
nodes = { mill = { x = 0, y = 0 } }
chargers = ["mill"]
"""

NEEDS = {
    "model/blocks.md": Needs(
        scenes={TOP: nothing},
        samples={"The run reached a deadlock": _crossed_waits},
    ),
    "model/fleets.md": Needs(
        scenes={TOP: nothing},
        bases={"[transport.battery]": Base(before=_LAYOUT)},
    ),
    "model/layouts.md": Needs(scenes={TOP: nothing}),
    "model/orders.md": Needs(
        samples={"week.csv": _bad_rows, "Order,Material": _export, "Job,": _other_export}
    ),
    "model/plant-file.md": Needs(
        scenes={TOP: nothing, "times": starter},
        bases={"[drawing]": Base("small-cell.toml")},
        samples={"#:schema": _schema_line},
    ),
    "model/routes.md": Needs(scenes={TOP: nothing}),
    "model/policies.md": Needs(
        scenes={TOP: with_cards},
        shortened={
            "shopfloor compare flow-shop.toml": BRIEFLY,
            "shopfloor compare push.toml": BRIEFLY,
            "shopfloor compare plant.toml --until": BRIEFLY,
        },
        samples={"The run reached a deadlock": _short_batch},
    ),
}
