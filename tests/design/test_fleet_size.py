"""The size of a fleet on a layout is a factor of the studies, and each tool handles a layout."""

import csv
from pathlib import Path

import pytest

from models.analysis.flow_scope import FLOW_SCOPE
from models.analysis.petri.scope import SCOPE
from models.plant.layouts.keys import Battery
from models.plant.transport.keys import Transport
from tests.support.command import shopfloor
from tests.support.ring_layout import ORDERS, RING

QUICK = RING.replace("time = 100", "time = 1")
# A round takes 60 s of driving and 8 s of handling.
ROUND = 68


def with_demand(every, vehicles=2, plant=QUICK):
    text = plant.replace("vehicles = 2", f"vehicles = {vehicles}")
    Path("plant.toml").write_text(f'{text}[demand.pin]\nevery = "{every}"\n')


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.toml").write_text(QUICK)
    Path("orders.csv").write_text(ORDERS)


def compare(size):
    words = "--orders", "orders.csv", "--replications", 1, "--json"
    return shopfloor("compare", "plant.toml", "--set", f"transport.vehicles={size}", *words)


def test_compare_takes_a_smaller_fleet_and_refuses_one_that_is_too_large():
    difference = compare(1).json["variants"][1]["difference"]
    assert difference["makespan"]["mean"] == (28 + ROUND + 1) - (52 + 1)
    assert difference["by_node"]["p"]["wait"]["mean"] == -14
    refused = compare(6)
    assert refused.code == 2
    assert "transport.vehicles: " in refused.err


def test_a_sweep_drops_a_fleet_that_is_too_large():
    words = "--orders", "orders.csv", "-o", "out.csv", "--workers", 1, "--json"
    result = shopfloor("sweep", "plant.toml", "--vary", "transport.vehicles=1,2,6", *words).json
    (reason,) = result["reasons"]
    assert (reason["point"], reason["reason"].split(":")[0]) == (3, "transport.vehicles")
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [float(row["makespan"]) for row in rows] == [28 + ROUND + 1, 53]
    assert [float(row["vehicle_wait"]) for row in rows] == pytest.approx([0, 19 / (2 * 53)])


def optimize(sizes, *words):
    words += "--policy", "base-stock", "--max", 3, "--until", 600, "--workers", 1
    return shopfloor("optimize", "plant.toml", "--fill-rate", 0.9, "--vehicles", sizes, *words)


def test_optimize_chooses_the_smallest_fleet_that_keeps_up():
    with_demand(0.7 * ROUND)  # so one vehicle is too few
    result = optimize("3,0..2", "--json").json
    assert result["vehicles"] == 2
    tried = [
        (each["vehicles"], each["reached"], bool(each["problem"])) for each in result["fleets"]
    ]
    assert tried == [(0, False, True), (1, False, False), (2, True, False)]


@pytest.mark.parametrize(
    ("sizes", "says"),
    [("6..7", "No size of --vehicles can be used"), ("1.5..2", "whole numbers"), ("x", "whole")],
)
def test_optimize_refuses_sizes_that_it_cannot_use(sizes, says):
    with_demand(100)
    answer = optimize(sizes)
    assert answer.code == 2
    assert says in answer.err


@pytest.mark.parametrize("words", [["queueing"], ["fluid", "--until", 5000]])
def test_an_estimate_counts_the_drives_and_the_handling_and_says_what_it_ignores(words):
    with_demand(100)
    result = shopfloor("analyze", "plant.toml", "--json", "--tool", *words).json
    busy = result["vehicles"]["wip"] / 2 if "fluid" in words else result["vehicle_utilization"]
    assert busy == pytest.approx(ROUND / 100 / 2, rel=0.01)
    assert {"transport.layout", "transport.start"} <= {each["key"] for each in result["ignored"]}


BATTERY = 'chargers = ["d"]\nbattery = { runs_for = 900, charges_in = 90 }\nstart ='


@pytest.mark.parametrize(
    ("words", "says"),
    [
        (["analyze", "--tool", "petri"], "transport.layout: "),
        (["analyze", "--tool", "queueing"], "transport.battery.runs_for: "),
        (["simulate", "--until", 9, "--engine", "compiled"], "does not support transport"),
    ],
)
def test_a_tool_refuses_by_name_what_it_cannot_model(words, says):
    with_demand(100, plant=QUICK.replace("start =", BATTERY))
    answer = shopfloor(*words, "plant.toml")
    assert answer.code == 2
    assert says in answer.err


@pytest.mark.parametrize("scope", [FLOW_SCOPE, SCOPE])
def test_each_key_of_the_transport_is_in_each_scope(scope):
    listed = {*scope.modelled, *scope.ignored, *scope.refused}
    keys = {f"transport.{key}" for key in Transport.model_fields} - {"transport.track"}
    if "transport.battery" not in listed:
        keys ^= {"transport.battery", *(f"transport.battery.{key}" for key in Battery.model_fields)}
    assert keys - listed == set()


def test_the_advisor_adds_a_vehicle_on_a_layout():
    with_demand(0.9 * ROUND, vehicles=1)
    words = "--until", 3000, "--replications", 2, "--json"
    result = shopfloor("advise", "plant.toml", *words).json
    assert result["causes"][0]["cause"] == "vehicles"
    assert result["changes"][0]["keys"] == {"transport.vehicles": 2}
