"""Layouts in VDMA's Layout Interchange Format, and how a plant takes them in."""

import json
import math
import random
from contextlib import suppress

import pytest

from controller.errors import BadInput
from controller.kernel.distributions import Constant
from models.files import limits
from models.plant.reader import load_plant, parse_plant, plant_text
from models.plant.rewriting import write_copy
from tests.plant.layout_files import action, edge, lif, links, node, read, station

AB = [node("A", 0), node("B", 3, 4)]
# A quarter of a circle with a radius of 2, from (2, 0) to (0, 2)
ARC = {
    "degree": 2,
    "knotVector": [0, 0, 0, 4, 4, 4],
    "controlPoints": [{"x": 2, "y": 0}, {"x": 2, "y": 2, "weight": 0.5**0.5}, {"x": 0, "y": "2"}],
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_values_are_read_as_tools_write_them(tmp_path, encoding):
    nodes = [node("A", "1.5", "2,5", theta="None"), node(7, 0, "1e1", theta=4.71238898)]
    edges = [edge("A", "7", maxSpeed="0.4", rotationAllowed="False", maxHeight=0, trajectory={})]
    layout, warnings = read(tmp_path, lif(nodes, edges).encode(encoding))
    assert layout.nodes["A"].model_dump() == {"x": 1.5, "y": 2.5, "map": "hall", "vda5050": {}}
    assert layout.nodes["7"].vda5050 == {"theta": pytest.approx(-math.pi / 2)}
    (only,) = layout.edges
    assert (only.id, only.speed, only.vda5050) == ("A7", 0.4, {"rotationAllowed": False})
    assert (layout.stations, warnings) == ({}, "")


def test_an_edge_may_lead_to_another_layout_of_the_file(tmp_path):
    upper = {"layoutId": "upper", "nodes": [node("U", 0) | {"mapId": None}], "edges": []}
    layout, _ = read(tmp_path, lif(AB, [edge("A", "U")], more=[upper]))
    assert [it.map for it in layout.nodes.values()] == ["hall", "hall", "upper"]
    assert list(links(layout)) == ["AU"]


def test_each_vehicle_type_has_its_own_nodes_and_edges(tmp_path):
    both = "agv", "truck"
    nodes = [node("A", 0, types=both), node("B", 1, types=both), node("C", 2, types=["truck"])]
    text = lif(nodes, [edge("A", "B", types=both), edge("B", "C", types=["truck"])])
    assert list(links(read(tmp_path, text, "agv")[0])) == ["AB"]
    assert list(links(read(tmp_path, text, "truck")[0])) == ["AB", "BC"]
    with pytest.raises(
        BadInput, match=r"types 'agv', 'truck'\. Choose one with transport.vehicle_"
    ):
        read(tmp_path, text)
    with pytest.raises(BadInput, match="no vehicle type 'tug'"):
        read(tmp_path, text, "tug")


def test_a_file_without_any_vehicle_type_is_open_to_all(tmp_path):
    text = lif([node("A", 0, types=()), node("B", 1, types=())], [edge("A", "B", types=())])
    assert list(links(read(tmp_path, text)[0])) == ["AB"]


def test_repeats_and_restricted_edges_are_left_out(tmp_path):
    edges = [
        edge("A", "B", "slow", maxSpeed=0.3),
        *[edge("A", "B", "fast", maxSpeed=2)] * 2,
        edge("A", "A", "turn"),
        edge("B", "A", "empty", loadRestriction={"loaded": False, "unloaded": True}),
    ]
    layout, warnings = read(tmp_path, lif(AB * 2, edges))
    assert [it.id for it in layout.edges] == ["fast"]
    for text in (
        "are left out: 'slow from A to B'.",
        "start is left out: 'turn'",
        "vehicles is left out: 'empty'",
    ):
        assert text in warnings


def test_a_trajectory_gives_the_length_and_passes_through(tmp_path):
    nodes = [node("A", 2), node("B", 0, 2)]
    edges = [edge("A", "B", trajectory=ARC), edge("B", "A", trajectory=ARC)]
    layout, warnings = read(tmp_path, lif(nodes, edges))
    assert layout.edges[0].length == pytest.approx(math.pi, abs=1e-3)
    assert layout.edges[0].vda5050["trajectory"]["knotVector"] == [0, 0, 0, 1, 1, 1]
    assert "does not join their nodes, so a vehicle may refuse it: 'BA'." in warnings


def test_only_required_actions_pass_through_and_never_a_pick(tmp_path):
    actions = [action("beep", "REQUIRED", tone=2), action("wave", "OPTIONAL"), action("lift")]
    layout, warnings = read(
        tmp_path, lif([node("A", 0, actions=[*actions, action("pick", "REQUIRED")])])
    )
    parameters = [{"key": "tone", "value": 2}]
    assert layout.nodes["A"].vda5050 == {
        "actions": [{"actionType": "beep", "blockingType": "HARD", "actionParameters": parameters}]
    }
    assert warnings.endswith("somewhere: 'lift'.")
    assert (layout.stations["A"].pick, layout.stations["A"].drop) == (["A"], [])


def test_actions_and_station_types_say_what_a_node_is_for(tmp_path):
    nodes = [
        node("in", 0, actions=[action("drop", loadType="EPAL")]),
        node("out", 1, actions=[action("pick", side="left")]),
        node("out2", 2, actions=[action("pick", side="right")]),
        node("plug", 3, actions=[action("startCharging")]),
        *(node(name, x) for x, name in enumerate("abcd", 4)),
    ]
    stations = [
        station("S1", "in", "out", "out2", stationName="Mill", stationHeight="0.55"),
        station("S2", "a", stationName="Rack"),
        station("S3", "b", stationName="Rack"),
        station("C1", "plug"),
        station("C2", "c", stationType="CHARGING"),
        station("P", "d", stationType="Parking"),
    ]
    layout, warnings = read(tmp_path, lif(nodes, stations=stations))
    assert layout.stop("Mill").model_dump() == {
        "pick": ["out"],
        "drop": ["in"],
        "name": "Mill",
        "vda5050": {"height": 0.55, "pick": {"side": "left"}, "drop": {"loadType": "EPAL"}},
    }
    assert "conflicting parameters for pick" in warnings
    assert (layout.stop("S2").drop, layout.stop("Rack")) == (["a"], None)
    assert list(layout.stations) == ["S1", "S2", "S3"]
    assert (layout.chargers, layout.parking) == (["plug", "c"], ["d"])
    assert read(tmp_path, lif(nodes, stations=stations[:-1]))[0].parking == ["plug", "c"]


FAULTS = {
    "This file is not a layout": "nodeId,x,y",
    "line 1, column 14: The text is not valid JSON": '{"layouts": [',
    "no key 'layouts'": '{"nodes": []}',
    "nested too deeply": '{"layouts":' + "[" * 100_000,
    "has no nodes": lif([]),
    "node 'A': Two different nodes": lif([node("A", 0), node("A", 1)]),
    "node 'A': nodePosition: x: This number is missing": lif([node("A", "None")]),
    "x: The value '1 m' is not valid": lif([node("A", "1 m")]),
    "node 'A': x: The value .* is too large": lif([node("A", 1e9)]),
    "The angle 90 is more than a full turn": lif([node("A", 0, theta=90)]),
    "contains the control character": lif([node("A\n", 0)]),
    "edge 'AC': endNodeId: There is no node 'C'": lif(AB, [edge("A", "C")]),
    "edge 'AB': speed: .* too small": lif(AB, [edge("A", "B", maxSpeed=-1)]),
    "3 control points and 2 knots": lif(
        AB, [edge("A", "B", trajectory=ARC | {"knotVector": [0, 1]})]
    ),
    "station 'S': interactionNodeIds: There is no node": lif(AB, [], [station("S", "C")]),
    "Two different stations": lif(AB, [], [station("S", "A"), station("S", "B")]),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named(tmp_path, fault):
    with pytest.raises(BadInput, match=f"floor: .*{fault}"):
        read(tmp_path, FAULTS[fault])


@pytest.mark.parametrize(("limit", "most"), [("NODES", 2), ("EDGES", 2), ("CONTROL_POINTS", 3)])
def test_a_limit_is_taken_and_one_more_is_refused(tmp_path, monkeypatch, limit, most):
    text = lif(AB, [edge("A", "B", trajectory=ARC), edge("B", "A")])
    monkeypatch.setattr(limits, limit, most)
    assert read(tmp_path, text)
    monkeypatch.setattr(limits, limit, most - 1)
    with pytest.raises(BadInput, match=f"more than {most - 1} "):
        read(tmp_path, text)


PLANT = """
stations = { S = {}, B = {} }
parts.p.route = [{ station = "B", time = 1 }]
[transport]
layout = "maps\\\\floor.json"
home = "S"
"""


@pytest.fixture
def plant(tmp_path):
    both = "agv", "truck"
    nodes = [
        node("A", 0, types=both, actions=[action("pick", option="Left")]),
        node("B", 5, types=both),
    ]
    edges = [edge("A", "B", types=both), edge("B", "A", types=both)]
    edges[0]["vehicleTypeEdgeProperties"][1]["maxSpeed"] = 0.5
    (tmp_path / "maps").mkdir()
    (tmp_path / "maps/floor.json").write_text(lif(nodes, edges, [station("S", "A")]))
    (tmp_path / "plant.toml").write_text(PLANT + 'vehicle_type = "agv"')
    return tmp_path / "plant.toml"


def test_the_text_of_a_plant_needs_no_layout_file(plant):
    text = plant_text(plant)
    (plant.parent / "maps/floor.json").unlink()
    layout = parse_plant(text).transport.layout
    assert list(links(layout)) == ["AB", "BA"]
    assert layout.stop("S").vda5050 == {"pick": {"option": "Left"}}
    with pytest.raises(
        BadInput, match=r"transport\.layout: Only a plant that is loaded from a file"
    ):
        parse_plant(plant.read_text())


def test_changes_choose_the_vehicle_type_and_reach_into_the_layout(plant):
    changes = ["transport.layout.edges[2].speed=2", "transport.vehicle_type=truck"]
    layout = parse_plant(plant_text(plant, changes)).transport.layout
    assert [it.speed for it in layout.edges] == [0.5, 2]
    with pytest.raises(BadInput, match=r"other\.json: There is no such file"):
        plant_text(plant, ["transport.layout=other.json"])


def test_a_plant_may_have_routings_and_a_layout(plant):
    (plant.parent / "routes.csv").write_text("part,step,station,time\nq,1,B,2\n")
    plant.write_text('routings = "routes.csv"' + plant.read_text())
    assert list(load_plant(plant).parts) == ["p", "q"]


def test_a_copy_in_another_folder_finds_the_layout(plant):
    (target := plant.parent / "new/copy.toml").parent.mkdir()
    write_copy(plant, target, {("parts", "p", "route", 0, "time"): Constant(3)})
    assert load_plant(target).transport == load_plant(plant).transport


def places(value):
    for key in range(len(value)) if isinstance(value, list) else value:
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_damaged_file_loads_or_is_refused(plant):
    actions = [action("pick", a=1), action("drop"), action("beep", "REQUIRED", b="c")]
    own = {"trajectory": ARC, "loadRestriction": {"loaded": True}, "vehicleOrientation": 0}
    sound = lif(
        [node("A", 2, theta=1, actions=actions), node("B", 0, 2)],
        [edge("A", "B", maxSpeed=1, **own), edge("B", "A")],
        [station("S", "A", stationHeight=1, stationName="Mill", stationType="x")],
    )
    junk = [None, True, -1, 0, 1e308, 1e-320, 10**400, math.inf, math.nan, "", "B", "\ud800", "{}"]
    junk += [[], [[]], [None], {}, {"x": None}, "x" * 300]
    rng, loaded = random.Random(1), 0
    for _ in range(500):
        data = json.loads(sound)
        holder, key = rng.choice(list(places(data)))
        holder[key] = rng.choice(junk)
        text = json.dumps(data)
        cut = rng.randrange(len(text)) if rng.random() < 0.1 else len(text)
        (plant.parent / "maps/floor.json").write_text(text[:cut] + text[cut + 3 :])
        with suppress(BadInput):
            layout = parse_plant(plant_text(plant)).transport.layout
            json.dumps(layout.model_dump(), allow_nan=False, ensure_ascii=False).encode()
            loaded += 1
    assert 20 < loaded < 400
