import asyncio
import random
import subprocess
import tomllib
from collections import Counter
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest

from controller.errors import Deadlock
from models.analysis.petri import export
from models.analysis.petri.banker import counts_against, wait_sets
from models.analysis.petri.builder import build
from models.analysis.petri.explanation import Explanation
from models.analysis.petri.search import search
from models.analysis.petri.tool import analyze
from models.analysis.refusal import UnsupportedPlant
from models.build import build_model
from models.floor import places
from models.floor.simulation import simulate_floor
from models.plant.reader import load_plant, parse_plant
from models.plant.schema import Plant
from models.state import catalog
from tests.support.line_plants import EXAMPLES, line, line_data, plant_of, small_cell
from tests.support.random_cells import random_plant
from tests.support.rig import Rig, virtual

FREE = {"admission": "free"}


def test_the_small_cell_is_proved_for_more_jobs_than_it_holds():
    result, _ = analyze(parse_plant(small_cell()))
    assert (result["verdict"], result["jobs"], result["proved_jobs"]) == ("proved", 5, 5)
    assert "for 5 jobs (in any mix of shaft, flange)" in result["summary"]
    assert result["bounds"]["by_station"] == {"load": 2, "lathe": 1, "mill": 1}


@virtual
async def test_without_the_rule_it_finds_a_deadlock_that_the_executive_reaches(tmp_path):
    text = small_cell(control=FREE)
    result, _ = analyze(parse_plant(text))
    deadlock = result["deadlock"]
    assert (result["verdict"], result["jobs"], deadlock["shortest"]) == ("deadlock", 2, True)
    assert len(deadlock["steps"]) == 12  # each job: two places, a pick-up, an arrival, a step
    assert deadlock["waits"] == [
        "job 1 (shaft) is done at lathe (step 1), and lacks one free slot at mill",
        "job 2 (flange) is done at mill (step 1), and lacks one free slot at lathe",
    ]
    for name in "free", "safe":
        (tmp_path / name).mkdir()
    stuck = await Rig(tmp_path / "free", text).started()
    await stuck.order(*deadlock["simulated"]["orders"])
    await asyncio.sleep(150)
    alarm = stuck.alarms("deadlock")[0].text
    assert "a place at mill, which holds job 2 (flange)" in alarm
    assert "a place at lathe, which holds job 1 (shaft)" in alarm
    await stuck.kill()
    safe = await Rig(tmp_path / "safe", small_cell()).started()
    await safe.order(*deadlock["simulated"]["orders"])
    await safe.finish()
    assert not safe.run.state.orders


def test_a_deadlock_that_the_plants_times_avoid_is_said_to_be_so():
    plant = parse_plant(small_cell(control=FREE))
    orders = [
        {"id": part, "part": part, "quantity": 1, "release": at}
        for part, at in (("shaft", 0), ("flange", 500))
    ]
    result, _ = analyze(plant, orders=orders)
    assert (result["verdict"], result["deadlock"]["simulated"]) == ("deadlock", None)


def test_a_limit_leaves_it_unknown_and_says_how_far_it_got():
    result, _ = analyze(parse_plant(small_cell()), limit=3000)
    assert result["verdict"] == "unknown"
    assert 0 < result["proved_jobs"] < result["proved_jobs_without_track"] <= result["jobs"]
    assert analyze(parse_plant(small_cell()), jobs=5, limit=50)[0]["proved_jobs"] == 0


def test_a_deadlock_beyond_the_limit_is_found_by_a_random_walk_and_not_called_shortest():
    cell = load_plant(EXAMPLES / "cell.toml")
    free = cell.model_copy(update={"control": cell.control.model_copy(update=FREE)})
    deadlock = analyze(free, limit=20_000)[0]["deadlock"]
    assert not deadlock["shortest"]
    assert deadlock["simulated"]


def test_the_track_is_in_the_net():
    """The plant's checks refuse a loop that its vehicles can fill, so this one goes round them."""
    data = tomllib.loads(small_cell(transport={"vehicles": 6}))
    result = search(build(Plant.model_validate(data), {("shaft",): 1}), 50_000)
    assert result.verdict == "deadlock"


def _varied(seed, admission):
    """A crowded random plant, with some inspections, workers and pallets."""
    rng = random.Random(seed)
    kind, policy = ("plain", "table", "track")[seed % 3], rng.choice(["push", "kanban"])
    data = tomllib.loads(random_plant(seed, kind, policy)[0])
    data["control"]["admission"] = admission
    data["resources"] = {"worker": {}, "pallet": {"count": 2}}
    for station in data["stations"].values():
        station.get("carousel", station)["slots" if kind == "track" else "room"] = +(
            kind == "track"
        )
    for part in data["parts"].values():
        part.update({"holds": {"pallet": 1}} if rng.random() < 0.2 else {})
        for number, step in enumerate(part["route"], 1):
            back = {"rework": 0.3, "rework_from": rng.randint(1, number)}
            step.update(rng.choice([{}] * 6 + [{"scrap": 0.3}, back, {"uses": {"worker": 1}}]))
    return plant_of(data)


@pytest.mark.parametrize("seed", range(30))
def test_the_monitor_places_are_the_floors_own_rule(seed):
    plant, rng = _varied(seed, "safe"), random.Random(seed)
    stops = [
        stop for part in catalog.parts(plant).values() for stop in part.route if stop.needs_place
    ]
    sizes = {name: rng.randint(1, 2) for name in plant.stations}
    guarded = wait_sets(stops, sizes, sum(sizes.values()))
    for _ in range(100):
        claims = []
        for name, size in sizes.items():
            if here := [stop for stop in stops if stop.station == name]:
                claims += rng.choices(here, k=rng.choice([size, size, size - 1]))
        floor = SimpleNamespace(
            placed=[SimpleNamespace(claim=claim) for claim in claims],
            stations={name: SimpleNamespace(places=size) for name, size in sizes.items()},
        )
        within = all(
            sum(counts_against(claim, wait_set) for claim in claims)
            < sum(sizes[name] for name in wait_set)
            for wait_set in guarded
        )
        assert within == places.is_safe(floor)


def test_random_plants_agree_with_the_full_search_and_with_the_floor():
    seen = Counter()
    for seed in range(36):
        for admission in "safe", "free":
            plant = _varied(seed, admission)
            parts = random.Random(seed).choices(list(plant.parts), k=3)
            net = build(plant, Counter((part,) for part in parts), segments=False)
            net.invariants()
            found, full = search(net, 20_000), search(net, 5_000, reduced=False)
            if full.verdict != "unknown":
                assert (found.verdict, len(found.firings)) == (full.verdict, len(full.firings))
            assert admission == "free" or found.verdict != "deadlock"
            assert (
                bool(list(Explanation(net, found.firings).waits())) or found.verdict != "deadlock"
            )
            stuck = _floor_deadlocks(plant, parts)
            assert not (stuck and found.verdict == "proved")
            seen[found.verdict, stuck] += 1
    assert seen["proved", False] > 20
    assert seen["deadlock", True] > 3


def _floor_deadlocks(plant, parts):
    model, rng = build_model(plant), random.Random(0)
    for seed in range(4):
        orders = [
            {"id": str(n), "part": part, "release": seed * rng.uniform(0, 5)}
            for n, part in enumerate(parts)
        ]
        try:
            simulate_floor(model, orders, seed=seed)
        except Deadlock:
            return True
    return False


def test_cards_bound_the_jobs_and_a_short_batch_strands_an_order():
    kanban = line(1, 1, every=2, control={"policy": "kanban", "cards": {"unit": 2}})
    assert analyze(kanban, jobs=9)[0]["bounds"]["by_part"] == {"unit": 2}
    batched = line(1, every=2, control={"policy": "pac", "batch": {"unit": 3}})
    assert [analyze(batched, jobs=n)[0]["verdict"] for n in (3, 4)] == ["proved", "deadlock"]
    assert analyze(batched, jobs=4)[0]["deadlock"]["simulated"]


def test_an_invariant_that_does_not_hold_is_caught():
    net = build(parse_plant(small_cell()), {("shaft",): 2})
    net.add_invariant("the orders to come", {0: 1})
    with pytest.raises(AssertionError, match="does not conserve the orders to come"):
        net.invariants()


@pytest.mark.parametrize(
    "station", [{"input": {"capacity": 1}}, {"batch": {"size": 2, "least": 2}}]
)
def test_it_refuses_a_way_to_wait_that_the_net_lacks(station):
    with pytest.raises(UnsupportedPlant, match=r"^stations\.s1\."):
        analyze(line(1, every=2, stations={"s1": station}))


def test_the_pnml_is_the_net_and_keeps_its_invariants():
    result, net = analyze(parse_plant(small_cell()), jobs=3)
    page = ElementTree.fromstring(export.pnml(net)).find("{*}net/{*}page")
    tokens = {
        place.get("id"): int(place.findtext("{*}initialMarking/{*}text", 0))
        for place in page.iterfind("{*}place")
    }
    changes = {transition.get("id"): Counter() for transition in page.iterfind("{*}transition")}
    for arc in page.iterfind("{*}arc"):
        source, target = arc.get("source"), arc.get("target")
        weight = int(arc.findtext("{*}inscription/{*}text", 1))
        if source in tokens:
            changes[target][source] -= weight
        else:
            changes[source][target] += weight
    assert (len(tokens), len(changes)) == (result["net"]["places"], result["net"]["transitions"])
    assert any("admission" in invariant["meaning"] for invariant in result["invariants"])
    for invariant in result["invariants"]:
        weights = invariant["weights"].items()
        assert sum(tokens[place] * n for place, n in weights) == invariant["total"]
        assert not any(
            sum(change[place] * n for place, n in weights) for change in changes.values()
        )


def test_names_stay_text_in_both_exports(tool):
    name = '<b>"&lt;\\N]};ä'
    data = line_data(1, every=2, name=name, stations={name: {}})
    data["parts"]["unit"]["route"][0]["station"] = name
    _, net = analyze(plant_of(data))
    texts = [text.text for text in ElementTree.fromstring(export.pnml(net)).iterfind(".//{*}text")]
    assert {name, f"free machine at {name}"} <= set(texts)
    drawn = subprocess.run(
        [tool("dot"), "-Tsvg"], input=export.dot(net).encode(), capture_output=True, check=True
    )
    assert name in [
        text.text for text in ElementTree.fromstring(drawn.stdout).iterfind(".//{*}text")
    ]
