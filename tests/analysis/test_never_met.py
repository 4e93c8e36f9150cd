"""A plant that makes nothing says why, and a deadlock is reported with the time when it began."""

import pytest
import tomli_w

from controller.errors import Deadlock
from models.plant.checks.unmet_demand import unmet_demand_warnings
from shopfloor import simulate_plant
from shopfloor.studies.advice import advise
from tests.support.command import shopfloor
from tests.support.line_plants import line, line_data, plant_of

LOST = {"unit": {"unmet": "lost"}}


@pytest.mark.parametrize("words", [("check",), ("simulate", "--until", 20)])
def test_lost_demand_without_stock_gets_a_warning(words, tmp_path):
    (path := tmp_path / "plant.toml").write_text(tomli_w.dumps(line_data(1, every=2, demand=LOST)))
    answer = shopfloor(words[0], path, *words[1:])
    assert answer.code == 0
    assert "plant.toml: demand.unit.unmet: The part 'unit' is never in stock" in answer.err


@pytest.mark.parametrize(
    "control",
    [
        {"policy": "push"},
        {"policy": "local"},
        {"policy": "base-stock"},
        {"policy": "base-stock", "stock": {"unit": 1}},
        {"policy": "kanban", "cards": {"unit": 1}},
        {"policy": "pac", "tags": {"unit": 2}},
        {"policy": "pac", "delay": {"unit": 0.5}},
        {"policy": "push-pull"},
        {"policy": "push-pull", "flow": {"unit": "interface"}},
    ],
)
def test_the_warning_comes_exactly_if_a_simulation_sells_nothing(control):
    parts = {"bar": {}, "unit": {"needs": {"bar": 1}}}
    plant = line(
        1, every=2, demand=LOST, control=control, parts=parts, supply={"bar": {"every": 1}}
    )
    sold = simulate_plant(plant, until=20)["completed"]["mean"]
    assert bool(unmet_demand_warnings(plant)) == (sold == 0)


def test_unlimited_demand_is_never_lost_and_gets_no_warning():
    plant = line(1, demand=LOST)
    assert simulate_plant(plant, until=20)["completed"]["mean"] == 20
    assert unmet_demand_warnings(plant) == []


@pytest.mark.parametrize(("stock", "warnings"), [(5, 1), (6, 0)])
def test_material_for_less_than_one_unit_gets_a_warning(stock, warnings):
    pin = {"needs": {"bar": 3}, "route": [{"station": "s1", "time": 1}]}
    parts = {"bar": {}, "pin": pin, "unit": {"needs": {"pin": 2}}}
    plant = line(1, every=9, parts=parts, supply={"bar": {"stock": stock}})
    assert len(unmet_demand_warnings(plant)) == warnings


def crossing():
    """Two parts start at time 0 in opposite directions. The slower one is done at 37."""
    routes = {"x": [("a", 5), ("b", 1)], "y": [("b", 37), ("a", 1)]}
    return plant_of(
        {
            "stations": {"a": {"room": 0}, "b": {"room": 0}},
            "parts": {
                name: {"route": [{"station": at, "time": time} for at, time in route]}
                for name, route in routes.items()
            },
            "demand": {name: {"every": 3} for name in routes},
            "control": {"admission": "free"},
        }
    )


@pytest.mark.parametrize(("until", "warmup"), [(41, 0), (500, 100), (1e6, 0)])
def test_a_deadlock_has_the_time_at_which_the_jobs_locked(until, warmup):
    """The first orders come at 3, so the jobs lock at 3 + 37."""
    with pytest.raises(Deadlock) as caught:
        simulate_plant(crossing(), until=until, warmup=warmup)
    assert caught.value.time == 40


def test_the_advisor_gives_that_time():
    result = advise(crossing(), until=300, replications=2)
    assert "the jobs locked at 40 min" in result["causes"][0]["text"]


@pytest.mark.parametrize("until", [30, 900])
def test_both_engines_give_the_time_from_which_a_batch_can_never_form(until):
    """Two products have one unit each, and so they can send only two of the three order tags."""
    made = {"route": [{"station": "s1", "time": 1}], "needs": {"unit": 1}}
    data = line_data(1, parts={"box": made, "pump": made})
    data["demand"] = {name: {"every": 7, "unmet": "lost"} for name in ("box", "pump")}
    data["control"] = {"policy": "pac", "stock": {"box": 1, "pump": 1}, "batch": {"unit": 3}}
    times = set()
    for engine in "blocks", "compiled":
        with pytest.raises(Deadlock) as caught:
            simulate_plant(plant_of(data), until=until, engine=engine)
        times.add(caught.value.time)
    assert times == {7}
