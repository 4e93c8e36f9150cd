"""The advisor measures its loads, and proposes what the manager of a real plant would try."""

import pytest

from models.analysis.advisor.changes import smaller_lots
from models.analysis.advisor.estimates import horizon
from models.analysis.advisor.shifts import another_shift
from models.plant.calendars import open_hours
from models.plant.reader import load_plant
from shopfloor.studies.advice import advise
from tests.support.line_plants import EXAMPLES, line, plant_of


def causes(result):
    return [(cause["cause"], cause["where"]) for cause in result["causes"]]


def keys(result):
    return [change["keys"] for change in result["changes"]]


def test_pushed_material_overloads_packing_in_the_flow_shop():
    result = advise(load_plant(EXAMPLES / "flow-shop.toml"), until=1200, replications=3)
    assert (causes(result), result["bottleneck"]) == ([("overload", "packing")], "packing")
    assert result["loads"]["packing"] == pytest.approx(1, abs=0.01)
    assert result["required_loads"]["packing"] == pytest.approx(4.4 / 4)
    assert {"stations.packing.machines": 2, "control.cards.boxed": 2} in keys(result)


def test_a_station_behind_an_overload_has_the_load_that_it_really_gets():
    result = advise(line(2, 1.5, every=1), until=200, replications=2)
    assert result["loads"] == pytest.approx({"s1": 1, "s2": 0.75}, abs=0.01)
    assert result["required_loads"] == pytest.approx({"s1": 2, "s2": 1.5})


def test_material_that_nobody_needs_is_a_cause_of_wip():
    parts = {"bar": {}, "unit": {"needs": {"bar": 1}}}
    plant = line(
        0.5, every=2, parts=parts, supply={"bar": {"every": 1}}, control={"policy": "push-pull"}
    )
    assert causes(advise(plant, "wip", until=200, replications=2)) == [("oversupply", "unit")]


def test_an_overloaded_station_with_one_shift_gets_another():
    """A week brings 56 jobs of an hour, and has 40 open hours."""
    calendars = {"days": {"open": ["mon-fri 06:00-14:00"]}}
    plant = line(
        1, every=3, time_unit="h", calendars=calendars, stations={"s1": {"calendar": "days"}}
    )
    result = advise(plant, until=1680, replications=2)
    assert causes(result) == [("overload", "s1")]
    assert result["required_loads"]["s1"] == pytest.approx(56 / 40)
    assert {
        "calendars.days.open": ["mon-fri 06:00-14:00", "mon,tue,wed,thu,fri 14:00-22:00"]
    } in keys(result)
    short = advise(plant, until=100, replications=2)
    assert (
        "cannot judge the calendars"
        in {t["tool"]: t["finding"] for t in short["tools"]}["calendars"]
    )


@pytest.mark.parametrize(
    ("periods", "hours"),
    [
        (["mon-fri 06:00-10:00", "mon-fri 10:30-14:30"], 80),
        (["mon-fri 06:00-22:00"], 120),
        (["mon-fri 22:00-06:00"], 80),
        (["mon-fri 00:00-24:00"], 128),
        (["mon-sun 04:00-24:00"], 168),
    ],
)
def test_another_shift_follows_each_working_day(periods, hours):
    plant = line(1, calendars={"c": {"open": periods}}, stations={"s1": {"calendar": "c"}})
    [change] = another_shift(plant, "c")
    assert open_hours(change.applied(plant), ["c"], None).share * 168 == pytest.approx(hours)


def two_parts(**part):
    made = {"route": [{"station": "s", "time": 1, "setup": 6}], **part}
    return {"stations": {"s": {}}, "parts": {"a": made, "b": made}}


def test_setups_between_alternating_orders_get_the_rule_same_family():
    plant = plant_of(two_parts() | {"demand": {name: {"every": 12} for name in "ab"}})
    result = advise(plant, until=600, replications=2)
    assert causes(result)[0] == ("setups", "s")
    assert {"stations.s.dispatch": ["same-family", "fifo"]} in keys(result)


def test_setups_between_small_lots_get_larger_lots():
    """Lots of 2 take turns, so 2 pieces take 8. With lots of 4, 4 pieces take 10."""
    plant = plant_of(two_parts(lot=2) | {"demand": {name: {"unlimited": True} for name in "ab"}})
    result = advise(plant, "output", until=800, replications=2)
    [change] = [each for each in result["changes"] if each["keys"].get("parts.a.lot") == 4]
    assert change["gain"] == pytest.approx(0.4 / 0.25 - 1, abs=0.03)


def test_machines_that_wait_for_one_fitter_get_another():
    failures = {"uptime": 10, "repair": 10, "uses": {"fitter": 1}}
    plant = line(1, machines=4, stations={"s1": {"failures": failures}}, resources={"fitter": {}})
    result = advise(plant, until=400, replications=2)
    assert ("crew", "fitter") in causes(result)
    assert {"resources.fitter.count": 2} in keys(result)


def test_long_maintenance_is_named():
    stations = {"s1": {"maintenance": [{"every": 10, "time": 10}]}}
    result = advise(line(1, every=2.1, stations=stations), until=400, replications=2)
    assert causes(result) == [("maintenance", "s1")]


def test_a_blocked_bottleneck_gets_room_behind_it():
    rooms = {"s1": {"room": 0}, "s2": {"room": 0}}
    result = advise(
        line("exponential(1)", "exponential(0.8)", stations=rooms), until=500, replications=4
    )
    assert causes(result) == [("room", None)]
    assert "s1 is blocked" in result["causes"][0]["text"]
    assert {"stations.s2.room": 1} in keys(result)


def test_a_change_at_an_option_edits_that_option():
    options = [{"station": "s1", "time": 3}, {"station": "s2", "time": 3}]
    plant = plant_of(
        {
            "stations": {"s1": {}, "s2": {}},
            "parts": {"unit": {"route": [{"options": options}]}},
            "demand": {"unit": {"every": 1}},
        }
    )
    result = advise(plant, until=200, replications=2)
    assert result["required_loads"] == pytest.approx({"s1": 1.5, "s2": 1.5})
    assert ["parts.unit.route[1].options[1].time"] in map(list, keys(result))


def test_late_orders_are_ranked_by_tardiness_and_start_where_they_are():
    """The urgent order is last in the queue of its second step. Its first step is done."""
    plant = line(9, 1).model_copy(update={"demand": {}})
    orders = [
        {"id": name, "part": "unit", "quantity": quantity, "due": due, "start_step": 2}
        for name, quantity, due in (("A", 10, 20.0), ("B", 1, 2.0))
    ]
    result = advise(plant, "late", orders, replications=2)
    assert (result["measure"], result["loads"]) == ("weighted_tardiness", {"s1": 0, "s2": 1})
    assert (keys(result)[0], result["changes"][0]["gain"]) == ({"control.dispatch": ["atcs"]}, 1)


def test_queues_that_lock_get_room_which_the_admission_rule_guards():
    tight = {"input": {"capacity": 1}, "output": {"capacity": 0}}
    routes = {"x": ("a", "b"), "y": ("b", "a")}
    data = {
        "stations": {"a": tight, "b": tight},
        "parts": {
            n: {"route": [{"station": at, "time": 1} for at in r]} for n, r in routes.items()
        },
        "demand": {name: {"every": 0.5} for name in routes},
    }
    result = advise(plant_of(data), until=10, replications=2)
    assert (causes(result), keys(result)[0]["stations.a.room"]) == ([("deadlock", None)], 1)


def test_a_run_with_calendars_measures_whole_weeks():
    calendars = {"days": {"open": ["mon-fri 06:00-14:00"]}}
    plant = line(1, every=5, calendars=calendars, stations={"s1": {"calendar": "days"}})
    assert 0.9 * horizon(plant) == pytest.approx(4 * 10_080)  # 8,000 jobs take nearly four weeks


def test_a_shift_names_those_who_get_it():
    calendars = {"day": {"open": ["mon-fri 07:00-15:00"]}}
    stations = {"s1": {"failures": {"uptime": 10, "repair": 1, "uses": {"fitter": 1}}}}
    resources = {"fitter": {"calendar": "day"}}
    plant = line(1, calendars=calendars, stations=stations, resources=resources)
    [change] = another_shift(plant, "day")
    assert change.text.startswith("add a shift for fitter to the calendar day: ")


def test_a_smaller_lot_lets_two_stations_work_at_once():
    """One lot of 8 takes 8 + 8. Two lots of 4 take 4 + 4 + 4."""
    route = [{"station": name, "time": 1} for name in "ab"]
    plant = plant_of({"stations": {"a": {}, "b": {}}, "parts": {"p": {"lot": 8, "route": route}}})
    result = advise(plant, "output", [{"id": "A", "part": "p", "quantity": 8}], replications=2)
    [change] = [each for each in result["changes"] if each["keys"] == {"parts.p.lot": 4}]
    assert change["gain"] == pytest.approx(1 - 12 / 16)


def test_each_tested_change_is_listed():
    """A machine, shorter steps, transfer batches, and half the lot of a, of b or of both help."""
    part = {"lot": 8, "route": [{"station": "s", "time": 1}, {"station": "t", "time": 0.9}]}
    plant = plant_of({"stations": {"s": {}, "t": {"machines": 2}}, "parts": {"a": part, "b": part}})
    orders = [{"id": name, "part": name, "quantity": 8, "due": 1.0} for name in "ab"]
    result = advise(plant, "late", orders, replications=2)
    listed = result["changes"] + result["rejected"]
    assert len(result["changes"]) > 5
    assert f"tested {len(listed)} changes" in result["tools"][-1]["finding"]


def test_a_transfer_batch_is_not_larger_than_the_halved_lot():
    [change] = smaller_lots(plant_of(two_parts(lot=4, transfer=3)), "s", {"a": 4})
    assert change.keys() == {"parts.a.lot": 2, "parts.a.transfer": 2}
