"""`shopfloor check` with layouts, and the template `fleet`."""

from pathlib import Path

import pytest

from shopfloor import examples
from tests.plant.layout_files import edge, lif, node
from tests.support.command import shopfloor


@pytest.fixture
def fleet(write):
    assert shopfloor("init", ".", "--template", "fleet").code == 0


def test_a_layout_alone_lists_its_stations(fleet):
    lines = [line.split() for line in shopfloor("check", "floor.lif.json").out.splitlines()]
    assert ["store", "-", "S1", "S2"] in lines
    assert ["chargers:", "'C1'"] in lines


@pytest.mark.parametrize("file", ["plant.toml", "config.toml"])
def test_the_template_has_no_warning(fleet, file):
    result = shopfloor("check", file, "--orders", "orders.csv", "--json").json
    layout = result["layout"]
    assert (layout["nodes"], layout["edges"], layout["parking"]) == (18, 38, ["P1", "P2", "P3"])
    assert layout["most_vehicles"] == 18 - 3  # the dead end has two edges
    assert result["warnings"] == []


def test_the_template_makes_its_orders_and_charges(fleet):
    answer = shopfloor(
        "simulate", "plant.toml", "--orders", "orders.csv", "--trace", "t.csv", "--json"
    )
    assert answer.json["completed"]["mean"] == 10
    assert "charge" in Path("t.csv").read_text()


def test_a_file_with_several_vehicle_types_needs_the_option(write):
    both = "agv", "truck"
    nodes = [node(name, x, types=both) for x, name in enumerate("ABC")]
    edges = [
        edge("A", "B", types=both),
        edge("B", "A", types=both),
        edge("B", "C", types=["truck"]),
    ]
    file = write("floor.json", lif(nodes, edges))
    assert "--vehicle-type" in shopfloor("check", file).err
    layout = shopfloor("check", file, "--vehicle-type", "truck", "--json").json["layout"]
    assert (layout["cannot_be_reached"], layout["cannot_be_left"]) == ([], ["C"])
    assert "cannot be reached: 'C'" in shopfloor("check", file, "--vehicle-type", "agv").out


def test_check_advises_on_the_reach_of_a_crowded_track(write):
    text = Path(examples.__file__).with_name("small-cell.toml").read_text()
    answer = shopfloor("check", write("plant.toml", text.replace("vehicles = 2", "vehicles = 4")))
    assert (answer.code, "plant.toml: transport.track.reach: " in answer.err) == (0, True)
