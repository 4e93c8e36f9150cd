"""Each analysis tool models each feature of a real plant, or refuses it by its key."""

import math
from functools import partial
from types import UnionType
from typing import Annotated, Union, get_args, get_origin

import pytest
from pydantic import BaseModel

from models.analysis.fluid import tool as fluid
from models.analysis.petri import scope as petri_scope
from models.analysis.petri import tool as petri
from models.analysis.queueing import tool as queueing
from models.analysis.rates import station_loads
from models.analysis.refusal import UnsupportedPlant
from models.analysis.scope import LABELS, pattern_of
from models.plant.schema import Plant
from shopfloor import simulate_plant
from tests.support.line_plants import line, line_data, merged, plant_of

EXP1, EXP2 = "exponential(1)", "exponential(2)"
TOOLS = {
    "queueing": queueing.analyze,
    "fluid": partial(fluid.analyze, until=9),
    "petri": petri.analyze,
}
MORNINGS = {"calendars": {"am": {"open": ["00:00-12:00"]}}, "time_unit": "h"}


def patterns(annotation, pattern=""):
    """Yield the pattern of each key that holds a value, and not further keys."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            key = pattern_of(pattern, name)
            yield from list(patterns(field.annotation, key)) or [key]
    elif origin in (list, dict):
        yield from patterns(inner[-1], f"{pattern}.*")
    elif origin in (Annotated, Union, UnionType):
        for each in inner:
            yield from patterns(each, pattern)


@pytest.mark.parametrize("scope", [queueing.SCOPE, fluid.SCOPE, petri_scope.SCOPE], ids=TOOLS)
def test_every_key_of_the_plant_file_is_in_a_list_of_each_tool(scope):
    every = set(patterns(Plant))
    assert {"stations.*.carousel.inbound.dock", "demand.*.quantity", "name"} <= every
    sections = (*LABELS, *scope.ignored, *scope.refused)
    covered = {key for key in every if f"{key}.".startswith(tuple(f"{s}." for s in sections))}
    assert every - covered - scope.modelled == set()


def choice(*times, every, **step):
    options = [{"station": f"s{n}", "time": time} for n, time in enumerate(times, 1)]
    data = line_data(*times, every=every)
    data["parts"]["unit"]["route"] = [{"options": options, **step}]
    return plant_of(data)


def by_station(result, measure):
    return [station[measure] for station in result["by_station"].values()]


CREW = {"resources": {"fitter": {}}}
REPAIRED = {"uptime": 9, "repair": 1, "uses": {"fitter": 1}}
KANBAN = {"policy": "kanban", "cards": {"unit": 4}}


@pytest.mark.parametrize(
    ("tools", "key", "tables"),
    [
        ("queueing fluid", "parts.unit.transfer", {"parts": {"unit": {"lot": 4, "transfer": 2}}}),
        ("petri", "parts.unit.lot", {"parts": {"unit": {"lot": 4}}}),
        ("queueing fluid", "parts.unit.lot", {"parts": {"unit": {"lot": 4}}, "control": KANBAN}),
        (
            "queueing fluid",
            "stations.s1.failures.uses",
            {"stations": {"s1": {"failures": REPAIRED}}} | CREW,
        ),
        (
            "petri",
            "stations.s1.failures",
            {
                "stations": {"s1": {"failures": REPAIRED}},
                "parts": {"unit": {"route": [{"station": "s2", "time": 1, "uses": {"fitter": 1}}]}},
            }
            | CREW,
        ),
        (
            "fluid",
            r"stations.s1.maintenance\[1\].at",
            {
                "stations": {"s1": {"maintenance": [{"at": ["2027-03-01"], "time": 1}]}},
                "start": "2027-02-01",
            },
        ),
        (
            "queueing",
            "calendars.am",
            {"stations": {"s1": {"calendar": "am"}}, "control": KANBAN | {"policy": "conwip"}}
            | MORNINGS,
        ),
    ],
)
def test_a_feature_without_a_sound_treatment_is_refused_by_its_key(tools, key, tables):
    for tool in tools.split():
        with pytest.raises(UnsupportedPlant, match=f"^{key}: "):
            TOOLS[tool](line(1, 1, every="exponential(9)", **tables))


def test_options_are_refused_by_the_net_and_their_keys_count_as_those_of_a_step():
    with pytest.raises(UnsupportedPlant, match=r"^parts.unit.route\[1\].options: "):
        petri.analyze(choice(1, 1, every=2))
    with pytest.raises(UnsupportedPlant, match=r"^parts.unit.route\[1\].options\[1\].scrap: "):
        fluid.analyze(choice(1, 1, every=2, scrap=0.1), 9)


@pytest.mark.parametrize("tool", ["fluid", "petri"])
@pytest.mark.parametrize("column", ["start_step", "step_done"])
def test_a_partly_made_order_is_refused(tool, column):
    order = {"id": "A", "part": "unit", "quantity": 3, "release": 0.0, column: 2}
    with pytest.raises(UnsupportedPlant, match=f"^{column}: The order 'A' is partly made"):
        TOOLS[tool](line(1, 1, every=9), orders=[order])


# Calendars


def test_a_calendar_raises_the_load_and_makes_work_wait_for_the_opening():
    """Work of 0.25 h comes each hour. It grows to 3 h in the night, and 4 hours clear that."""
    plant = line(0.01, every=0.04, stations={"s1": {"calendar": "am"}}, **MORNINGS)
    result = queueing.analyze(plant)
    assert (station_loads(plant)["s1"], *by_station(result, "load")) == pytest.approx((0.5, 0.5))
    assert result["cycle_time"] == pytest.approx((3 * 16 / 2) / 24 / 0.25 + 0.02)


def test_a_line_with_a_weekend_is_near_its_simulation():
    tables = {"calendars": {"two": {"open": ["mon-fri 06:00-22:00"]}}}
    stations = {name: {"calendar": "two"} for name in ("s1", "s2")}
    plant = line("uniform(8, 12)", 12, every=36, stations=stations, **tables)
    result, run = queueing.analyze(plant), simulate_plant(plant, until=3 * 10_080, warmup=10_080)
    for name in "cycle_time", "utilization":
        assert result[name] == pytest.approx(run[name]["mean"], rel=0.05)


def test_the_fluid_stops_while_its_station_is_closed():
    plant = line(0.01, every=0.04, stations={"s1": {"calendar": "am"}}, **MORNINGS)
    assert fluid.analyze(plant, 20)["wip"] == pytest.approx(8 * 25 + 0.25)
    assert fluid.analyze(plant, 26)["wip"] == pytest.approx(12 * 25 + 0.25 - 2 * 75)
    holiday = {"start": "2027-03-01", "calendars": {"am": {"closed": ["2027-03-02"]}}}
    data = line_data(0.01, every=0.04, stations={"s1": {"calendar": "am"}}, **MORNINGS)
    assert fluid.analyze(plant_of(merged(data, holiday)), 26)["wip"] == pytest.approx(350.25)


# Options


@pytest.mark.parametrize(
    ("rule", "loads"),
    [
        ("random", [0.45, 0.9]),
        ("shortest-time", [0.9, 0]),
        ("shortest-queue", [0.6, 0.6]),
        ("earliest-finish", [0.7, 0.4]),  # 1 / (1 - 0.7) = 2 / (1 - 0.4)
    ],
)
def test_the_rule_splits_the_flow_among_the_options(rule, loads):
    plant = choice(1, 2, every=1 / 0.9, choose=rule)
    assert by_station(queueing.analyze(plant), "load") == pytest.approx(loads)
    in_a_peak = [0.6, 0.6] if rule == "earliest-finish" else loads
    assert by_station(fluid.analyze(plant, 60), "wip") == pytest.approx(in_a_peak)
    assert [station_loads(plant).get(name, 0) for name in plant.stations] == pytest.approx(loads)


def test_equal_options_wait_like_one_station_with_two_machines():
    plant = choice(EXP1, EXP1, every=EXP1)
    assert queueing.analyze(plant)["cycle_time"] == pytest.approx(4 / 3)
    assert simulate_plant(plant, until=4000)["cycle_time"]["mean"] == pytest.approx(4 / 3, rel=0.1)


def test_overloaded_options_make_what_both_can():
    assert fluid.analyze(choice(1, 2, every=0.5), 50)["throughput"] == pytest.approx(1.5)
    unlimited = choice(1, 2, every=None)
    for result in fluid.analyze(unlimited, 50), queueing.analyze(unlimited):
        assert result["throughput"] == pytest.approx(1.5)


# Quantities, lots and families


def test_the_pieces_of_an_order_wait_as_in_a_queue_with_batch_arrivals():
    """At a load of 0.5, an order of 4 waits 2.5 for earlier orders, and 1.5 for its own pieces."""
    plant = line(EXP1, every="exponential(8)", demand={"unit": {"quantity": 4}})
    result = queueing.analyze(plant)
    assert (result["throughput"], result["cycle_time"]) == pytest.approx((0.5, 2.5 + 1.5 + 1))


def test_a_lot_is_one_job_with_the_time_of_all_its_pieces():
    """Lots of 10 pieces of 1 come at random every 20, which is an M/D/1 queue."""
    tables = {"demand": {"unit": {"quantity": 10}}, "parts": {"unit": {"lot": "order"}}}
    plant = line(1, every="exponential(20)", **tables)
    result = queueing.analyze(plant)
    assert (result["cycle_time"], result["wip"]) == pytest.approx((5 + 10, 7.5))
    flow = fluid.analyze(plant, 300)
    assert (flow["throughput"], flow["wip"]) == pytest.approx((0.5, 5))
    assert by_station(flow, "saturation_time") == [None]


@pytest.mark.parametrize("lot", [{}, {"lot": 5}, {"lot": "order"}])
def test_the_pieces_of_an_order_share_one_setup(lot):
    """Every second order changes the part, so an order takes 10 and half a setup of 8."""
    made = {"route": [{"station": "s", "time": 1, "setup": 8}], **lot}
    demand = {name: {"every": "exponential(40)", "quantity": 10} for name in "ab"}
    plant = plant_of({"stations": {"s": {}}, "parts": {"a": made, "b": made}, "demand": demand})
    assert by_station(queueing.analyze(plant), "load") == pytest.approx([14 / 20])


def test_parts_of_one_family_need_no_setup_and_a_change_takes_its_entry():
    """Of nine jobs, two go from a to b, and two from b to a."""
    parts = {n: {"route": [{"station": "s", "time": 1, "family": n[0]}]} for n in ("a1", "a2", "b")}
    stations = {"s": {"setups": {"a": {"b": 2}, "b": {"a": 0.5}}}}
    demand = {name: {"every": "exponential(6)"} for name in parts}
    plant = plant_of({"stations": stations, "parts": parts, "demand": demand})
    load = (1 + 2 / 9 * 2.5) / 2
    assert by_station(queueing.analyze(plant), "load") == pytest.approx([load])
    assert fluid.analyze(plant, 99)["wip"] == pytest.approx(load)


# Delays and maintenance


def test_a_delay_holds_wip_and_no_machine():
    steps = {"time": EXP1, "delay": 5}, EXP1
    result = queueing.analyze(line(*steps, every=EXP2))
    assert (result["cycle_time"], result["wip"]) == pytest.approx((2 + 5 + 2, 4.5))
    flow = fluid.analyze(line(*steps, every=EXP2), 200)
    assert (flow["wip"], *by_station(flow, "wip")) == pytest.approx((3.5, 0.5, 0.5))
    one_card = {"policy": "conwip", "cards": {"unit": 1}}
    assert queueing.analyze(line(*steps, control=one_card))["throughput"] == pytest.approx(1 / 7)


@pytest.mark.parametrize(("delay", "verdict"), [(0, "deadlock"), (1, "proved")])
def test_a_job_frees_its_place_for_a_delay_so_crossing_routes_cannot_lock(delay, verdict):
    def route(first, second):
        return [{"station": first, "time": 1, "delay": delay}, {"station": second, "time": 1}]

    data = {
        "stations": {"a": {"room": 0}, "b": {"room": 0}},
        "parts": {"x": {"route": route("a", "b")}, "y": {"route": route("b", "a")}},
        "control": {"admission": "free"},
    }
    assert petri.analyze(plant_of(data))[0]["verdict"] == verdict


@pytest.mark.parametrize(("clock", "every"), [("busy", 20), ("pieces", 10), ("calendar", 20)])
def test_maintenance_lowers_the_capacity_as_in_a_simulation(clock, every):
    """After 20 of work come 5 of maintenance, so 10 pieces take 25."""
    stations = {"s1": {"maintenance": [{"every": every, "clock": clock, "time": 5}]}}
    plant = line(2, stations=stations)
    for result in queueing.analyze(plant), fluid.analyze(plant, 50):
        assert result["throughput"] == pytest.approx(0.4)
    assert simulate_plant(plant, until=500)["throughput"]["mean"] == pytest.approx(0.4, rel=0.01)
    assert station_loads(line(2, every=5, stations=stations)) == pytest.approx({"s1": 0.5})


# Unlimited demand under push


def test_unlimited_demand_keeps_the_first_step_busy_as_in_a_simulation():
    plant = line(1, 1, 1)
    run = simulate_plant(plant, until=110, warmup=10)
    assert (run["throughput"]["mean"], run["wip"]["mean"]) == pytest.approx((1, 3))
    for result in queueing.analyze(plant), fluid.analyze(plant, 100):
        assert (result["throughput"], result["wip"]) == pytest.approx((1, 3))


def test_unlimited_demand_overloads_a_slower_later_step():
    assert queueing.analyze(line(1, 2))["overloaded"] == ["s2"]
    before, after = (fluid.analyze(line(1, 2), until)["wip"] for until in (50, 100))
    assert after - before == pytest.approx(50 * (1 - 1 / 2))


def test_unlimited_demand_for_an_assembly_follows_its_quickest_first_step():
    pins = {"route": [{"station": "saw", "time": 1}]}
    parts = {"pin": pins, "unit": {"needs": {"pin": 2}}}
    plant = line(0.5, parts=parts, stations={"saw": {}})
    run = simulate_plant(plant, until=110, warmup=10)["throughput"]["mean"]
    assert math.isclose(run, 0.5)
    assert fluid.analyze(plant, 100)["throughput"] == pytest.approx(0.5)
    with pytest.raises(UnsupportedPlant, match=r"^demand.unit.unlimited: "):
        queueing.analyze(plant)
