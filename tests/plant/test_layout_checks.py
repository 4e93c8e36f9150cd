"""What the checks say of a plant with a layout, and of a track."""

import random
import tomllib
from itertools import combinations

import pytest
import tomli_w

from controller.errors import BadInput
from models.build import build_model
from models.files import limits
from models.floor.measures import measures
from models.floor.simulation import simulate_floor
from models.plant.changes import apply_change
from models.plant.checks import plant_warnings
from models.plant.checks.layouts import SiteChecks
from models.plant.layouts.crossings import has_too_many_overlaps
from models.plant.layouts.keys import Edge, Node
from models.plant.reader import parse_plant
from models.plant.transport.track import reach_advice

#  store --- J --- mill      Each edge takes 10 s. "source" leads to J, and J leads to "trap".
#            |
#           bay
PLANT = """
time_unit = "s"
stations = { store = {}, mill = {} }
parts.p.route = [{ station = "mill", time = 1 }]

[transport]
home = "store"
handling = 5

[transport.layout]
edges = [
  { from = "store", to = "J", two_way = true },
  { from = "J", to = "mill", two_way = true },
  { from = "J", to = "bay", two_way = true },
  { from = "source", to = "J" },
  { from = "J", to = "trap" },
]

[transport.layout.nodes]
store = { x = 0, y = 0 }
J = { x = 10, y = 0 }
mill = { x = 20, y = 0 }
bay = { x = 10, y = -10 }
source = { x = 5, y = 5 }
trap = { x = 15, y = 5 }
"""
BATTERY = "transport.battery={runs_for=100,charges_in=50}"
CHARGER = 'transport.chargers=["bay"]'
EDGE = "transport.layout.edges[1]"


def plant(*changes):
    data = tomllib.loads(PLANT)
    for change in changes:
        apply_change(data, change)
    return parse_plant(tomli_w.dumps(data))


def mill_at(pick, drop):
    return f"transport.layout.stations.mill={{pick={pick},drop={drop}}}"


def test_the_summary_names_what_cannot_be_reached_or_left():
    assert SiteChecks(plant(CHARGER)).summary() == {
        "nodes": 6,
        "edges": 8,
        "stations": {},
        "parking": [],
        "chargers": ["bay"],
        "cannot_be_reached": ["source"],
        "cannot_be_left": ["trap"],
        "most_vehicles": 2,  # a third vehicle leaves no room to get out of a dead end
    }


PROBLEMS = {
    r"edges\[1\]: There is no node 'j'. Did you mean 'J'": [f"{EDGE}.to=j"],
    r"edges\[1\]: The edge ends at its own start": [f"{EDGE}.to=store"],
    r"edges\[2\]: Edge 1 already leads from 'J' to 'mill'": [f"{EDGE}.from=mill"],
    "two_way: A trajectory, a corridor": [f"{EDGE}.vda5050.direction=left"],
    "vda5050: orientation: .* too large": [f"{EDGE}.vda5050.orientation=180"],
    "vda5050: maxHight: .* 'maxHeight'": [f"{EDGE}.vda5050.maxHight=2"],
    "decides when to send 'pick'": [
        f'{EDGE}.vda5050.actions=[{{actionType="pick",blockingType="HARD"}}]'
    ],
    "cannot be a parameter": [
        mill_at(["mill"], ["mill"]),
        "transport.layout.stations.mill.vda5050.pick.height=nan",
    ],
    "mill.drop: There is no node 'x'": [mill_at(["mill"], ["x"])],
    "layout.parking: There is no node": ['transport.layout.parking=["x"]'],
    "transport.chargers: There is no node": ['transport.chargers=["x"]'],
    "transport.start: 2 vehicles start at 'J'": ['transport.start=["J","J"]'],
    "transport.start: .* 'source' cannot be reached": ['transport.start=["source"]'],
    "stations.mills: The layout lacks .* Did you mean 'mill'": [
        "stations.mills={}",
        "parts.p.route[1].station=mills",
    ],
    "stations.mill: .* a drop here cannot be left: 'trap'": [mill_at(["mill"], ["trap"])],
    "stations.mill: The part 'p' needs a pick here": [
        mill_at([], ["mill"]),
        "transport.return_home=true",
    ],
    "stations.store: The layout gives this station no node": [
        "transport.layout.stations.store={pick=[],drop=[]}"
    ],
    "capacity: On a layout": ["transport.capacity=2"],
    "grippers: This key needs": ["transport.grippers=1"],
    "A carousel needs a track": ["stations.mill.carousel={slots=1,turn=1,transfer=1,dock=1}"],
    "drawing: The console draws": ["drawing.stations.mill=[1,1]"],
    "vehicle_type: This key chooses": ["transport.vehicle_type=agv"],
    "transport.speed: This key needs transport.layout": [
        "transport.layout=",
        "transport.handling=",
        "transport.times={store={mill=1},mill={store=1}}",
        "transport.speed=1",
    ],
    "Give both runs_for and charges_in": ["transport.battery.runs_for=100"],
    "low = 80 and enough = 80": ["transport.battery.low=80"],
    "enough: The levels are in percent": ["transport.battery={low=0.3,enough=0.8}"],
    "start: 'Dock 1' is a station, .* station: 'bay'": [
        *(
            'transport.layout.stations.S={name="Dock 1",pick=["bay"],drop=[]}',
            'transport.start=["Dock 1"]',
        ),
    ],
    "vehicles: The layout can take 2. With 3, some": [BATTERY, CHARGER, "transport.vehicles=3"],
    "reserve = 31, low = 30": ["transport.battery.reserve=31"],
    "need a charger, but the layout has no": [BATTERY],
    "the chargers cannot be left: 'trap'": [BATTERY, 'transport.chargers=["trap"]'],
    # 20 s to the store, 20 s to the mill, 10 s of handling, and 20 s to the charger
    "may take 70 s, .* only 69 s ": [BATTERY, CHARGER, "transport.battery.reserve=30"],
    "With 19%, the vehicle at 'mill' cannot reach a charger": [
        *(BATTERY, CHARGER, "transport.battery.start=19", 'transport.start=["mill"]'),
    ],
    "more vehicles than nodes for them. The layout can take 2": ["transport.vehicles=5"],
    "None of the 3 vehicles .* from 'store' to 'mill'. The layout can take 2": [
        "transport.vehicles=3"
    ],
}


@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_problem_is_named(problem):
    with pytest.raises(BadInput, match=problem) as caught:
        plant(*PROBLEMS[problem])
    assert len(str(caught.value).splitlines()) == 1


def test_a_battery_that_is_just_enough_is_taken():
    assert plant(BATTERY, CHARGER, "transport.battery.reserve=29")


OVERFULL = "transport.vehicles=3", mill_at(["J"], ["J"])
WARNINGS = {
    "cannot be reached, so vehicles do not use them: 'source'": [],
    "cannot be left, so vehicles do not use them: 'trap'": [],
    "stations.spare: The layout lacks": ["stations.spare={}"],
    "stations.dock: This is the same station of the layout as 'S'": [
        *('transport.layout.stations.S={name="dock",pick=["bay"],drop=[]}', "stations.S={}"),
        "stations.dock={}",
    ],
    "parking places cannot be left: 'trap'": ['transport.parking=["trap","bay"]'],
    "chargers cannot be reached: 'source'": ['transport.chargers=["source"]'],
    "only way between other nodes: 'J'": ['transport.chargers=["J","bay"]', "transport.vehicles=2"],
    "position of another node: 'J', 'bay'": ["transport.layout.nodes.bay.y=0"],
    "The layout can take 2. With 3": [*OVERFULL, 'transport.start=["store","mill","bay"]'],
}


@pytest.mark.parametrize("warning", WARNINGS)
def test_what_the_plant_does_not_need_is_a_warning(warning):
    lines = plant_warnings(plant(*WARNINGS[warning]))
    assert any(warning in line for line in lines)
    assert len(lines) == 2 + bool(WARNINGS[warning])


def test_the_search_in_an_overfull_layout_is_bounded(monkeypatch):
    monkeypatch.setattr(limits, "PASSING_STATES", 20)
    with pytest.raises(BadInput, match="too full to check"):
        plant(*OVERFULL)


def test_the_limit_of_overlaps_counts_each_pair_of_edges_on_a_map(monkeypatch):
    rng = random.Random(1)
    nodes = {str(n): Node(x=rng.random(), y=rng.random(), map="ab"[n // 30]) for n in range(60)}
    ends = [(str(n), str(n + 1)) for n in range(0, 60, 2)]

    def overlap(first, second, axis):
        a, b = ([getattr(nodes[name], axis) for name in line] for line in (first, second))
        return min(a) < max(b) and min(b) < max(a)

    pairs = sum(
        nodes[a[0]].map == nodes[b[0]].map and overlap(a, b, "x") and overlap(a, b, "y")
        for a, b in combinations(ends, 2)
    )
    edges = [Edge(**{"from": a, "to": b}) for a, b in ends]
    for limit in (pairs, pairs - 1):
        monkeypatch.setattr(limits, "OVERLAPS", limit)
        assert has_too_many_overlaps(nodes, edges) == (limit < pairs)


def track_plant(vehicles, lanes, **keys):
    carousels = ({"slots": 9, "turn": 0.1, "transfer": 1, "dock": dock} for dock in (1, 5, 9))
    data = {
        "stations": {name: {"carousel": it} for name, it in zip("abc", carousels, strict=True)},
        "parts": {"p": {"route": [{"station": name, "time": 1} for name in "cb"]}},
        "transport": {
            "vehicles": vehicles,
            "home": "a",
            "track": {"lanes": lanes, "time": 2, **keys},
        },
    }
    return parse_plant(tomli_w.dumps(data))


RING = [*range(1, 13), 1]


def test_the_shortest_loop_of_a_track_is_named():
    with pytest.raises(BadInput, match=r"the loop 8 > 9 > 10 > 8 .* at most 2,"):
        track_plant(6, [RING, [5, 1], [10, 8]])


def test_the_advice_on_reach_is_given_where_a_small_reach_helps():
    def advice(plant):
        return reach_advice(plant.transport.track, plant.transport.vehicles)

    def makespan(plant):
        orders = [{"id": "1", "part": "p", "quantity": 12}]
        return measures(simulate_floor(build_model(plant), orders))["makespan"]

    crowded, advised = track_plant(5, [RING]), track_plant(5, [RING], reach=1)
    assert "holds up to 6 of the 12 segments" in advice(crowded)
    assert makespan(advised) < 0.9 * makespan(crowded)
    for quiet in (advised, track_plant(2, [RING]), track_plant(5, [[*range(1, 100), 1]])):
        assert advice(quiet) is None
