import math

import pytest

from models.analysis.flow_scope import FLOW_SCOPE
from models.analysis.queueing import tool as queueing
from models.analysis.refusal import UnsupportedPlant
from models.analysis.scope import Scope
from models.plant.reader import load_plant
from shopfloor import simulate_plant
from tests.support.line_plants import EXAMPLES, conwip, line, line_data, plant_of
from tests.support.planted import planted

EXP1, EXP2 = "exponential(1)", "exponential(2)"


def test_two_products_at_one_machine_wait_as_pollaczek_and_khinchine_say():
    parts = {name: {"route": [{"station": "s", "time": t}]} for name, t in (("a", 1), ("b", 4))}
    demand = {"a": {"every": "exponential(4)"}, "b": {"every": "exponential(8)"}}
    result = queueing.analyze(plant_of({"stations": {"s": {}}, "parts": parts, "demand": demand}))
    wait = (1 / 4 * 1 + 1 / 8 * 16) / (2 * (1 - 0.75))
    assert [part["cycle_time"] for part in result["by_part"].values()] == pytest.approx(
        [wait + 1, wait + 4]
    )


@pytest.mark.parametrize(("clock", "found_down"), [("busy", 0), ("calendar", 0.2 * 5)])
def test_failures_stretch_a_step_as_in_gavers_queue(clock, found_down):
    failures = {"uptime": "exponential(20)", "repair": "exponential(5)", "clock": clock}
    plant = line(2, every="exponential(5)", stations={"s1": {"failures": failures}})
    mean, square = 2.5, 2.5**2 + 2 / 20 * 50
    result = queueing.analyze(plant)
    assert result["cycle_time"] == pytest.approx(mean + square / 5 / (2 * 0.5) + found_down)
    station = result["by_station"]["s1"]
    assert (station["utilization"], station["load"]) == pytest.approx((0.4, 0.5))


def test_scrap_and_rework_give_jacksons_network():
    """A fifth of the passes at s2 go back and a fifth are scrap, so a good unit takes 5/3."""
    last = {"time": EXP1, "scrap": 0.2, "rework": 0.2, "rework_from": 1}
    result = queueing.analyze(line(EXP1, last, every="exponential(2.5)"))
    assert result["by_station"]["s1"]["utilization"] == pytest.approx(2 / 3)
    assert (result["wip"], result["throughput"]) == pytest.approx((4, 0.4))
    assert result["cycle_time"] == pytest.approx(2 * 3 / 0.8)


def test_setups_and_vehicles_are_loaded_as_in_simulation():
    plant = next(
        plant for plant, _ in (planted("setups", n) for n in range(99)) if _is_plain(plant)
    )
    result, run = queueing.analyze(plant), simulate_plant(plant, until=20_000, warmup=1000)
    for name in "vehicle_utilization", "utilization", "throughput":
        assert result[name] == pytest.approx(run[name]["mean"], rel=0.1)


def _is_plain(plant):
    if not plant.transport or plant.transport.vehicles > 1 or plant.control.policy != "push":
        return False
    return not queueing.analyze(plant)["overloaded"]


def test_an_overloaded_station_is_named_and_no_wip_is_given():
    result = queueing.analyze(line(1, 3, every=2))
    assert (result["overloaded"], result["bottleneck"]) == (["s2"], "s2")
    assert (result["wip"], result["cycle_time"], result["throughput"]) == (None, None, None)


@pytest.mark.parametrize(("machines", "cards"), [([2, 1, 3], 7), ([20, 30, 25], 150)])
def test_mean_value_analysis_is_exact_for_groups_of_machines(machines, cards):
    times = [2, 1.5, 2.5]

    def weight(station, n):
        busy = min(n, machines[station])
        return times[station] ** n / math.factorial(busy) / machines[station] ** (n - busy)

    def total(n):
        splits = ((a, b, n - a - b) for a in range(n + 1) for b in range(n + 1 - a))
        return sum(weight(0, a) * weight(1, b) * weight(2, c) for a, b, c in splits)

    plant = line(
        *(f"exponential({time})" for time in times), machines=machines, control=conwip(cards)
    )
    result = queueing.analyze(plant)
    assert (result["throughput"], result["wip"]) == pytest.approx(
        (total(cards - 1) / total(cards), cards)
    )


@pytest.mark.parametrize(("cards", "throughput"), [(2, 2 / 6), (9, 1 / 3)])
def test_constant_times_reach_the_best_case(cards, throughput):
    result = queueing.analyze(line(1, 3, 2, control=conwip(cards)))
    assert (result["throughput"], result["wip"]) == pytest.approx((throughput, cards))


def test_conwip_with_one_machine_is_a_queue_with_or_without_a_limit():
    waiting = queueing.analyze(line(EXP1, every=EXP2, control=conwip(3)))
    assert (waiting["fill_rate"], waiting["delay"]) == pytest.approx((1 - 1 / 8, 1 / 8 * 2))
    assert waiting["stock"] == pytest.approx(3 / 2 + 2 / 4 + 1 / 8)
    lost = {"unit": {"unmet": "lost"}}
    losing = queueing.analyze(line(EXP1, every=EXP2, control=conwip(3), demand=lost))
    assert (losing["fill_rate"], losing["throughput"]) == pytest.approx((14 / 15, 7 / 15))


def test_too_few_cards_for_the_demand_are_an_overload():
    assert queueing.analyze(line(1, 1, 1, every=EXP2, control=conwip(1)))["overloaded"] == ["cards"]


def test_two_conwip_products_are_near_their_simulation():
    data = line_data(EXP1, EXP2, "uniform(0.5, 2)", machines=[1, 2, 1], control=conwip(3))
    data["parts"]["other"] = {"route": [{"station": at, "time": EXP1} for at in ("s2", "s1")]}
    data["demand"]["other"], data["control"]["cards"]["other"] = {"unlimited": True}, 2
    result, run = queueing.analyze(plant_of(data)), simulate_plant(plant_of(data), until=10_000)
    for name, part in result["by_part"].items():
        assert part["throughput"] == pytest.approx(
            run["by_part"][name]["throughput"]["mean"], rel=0.1
        )


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"control": {"policy": "pac", "batch": {"unit": 2}}}, "control.batch"),
        ({"parts": {"bar": {}}, "supply": {"bar": {"stock": 9}}}, "supply.bar"),
        ({"stations": {"s2": {"batch": {"size": 2}}}}, "stations.s2.batch"),
        ({"stations": {"s2": {"input": {"capacity": 2}}}}, "stations.s2.input.capacity"),
        ({"demand": {"unit": {"unmet": "lost"}}}, "demand.unit.unmet"),
        ({"resources": {"r": {}}, "parts": {"unit": {"holds": {"r": 1}}}}, "parts.unit.holds"),
    ],
)
def test_it_refuses_what_would_mislead_and_names_the_key(tables, key):
    with pytest.raises(UnsupportedPlant, match=f"^{key}: "):
        queueing.analyze(line(EXP1, EXP1, every="exponential(1.25)", **tables))


def test_only_keys_that_are_set_are_named_as_ignored():
    assert queueing.analyze(line(1, every=2, control={"dispatch": "fifo"}))["ignored"] == []
    plant = line(1, every=2, stations={"s1": {"room": 50}}, control={"dispatch": "spt"})
    ignored = [ignored["key"] for ignored in queueing.analyze(plant)["ignored"]]
    assert ignored == ["stations.s1.room", "control.dispatch"]


def test_a_key_that_a_tool_was_never_taught_is_named_or_refused():
    plant, known = (
        line({"time": 1, "setup": 1}, every=2),
        FLOW_SCOPE.modelled - {"parts.*.route.*.setup"},
    )
    assert [ignored["key"] for ignored in Scope(known, {}, {}).check(plant)] == [
        "parts.unit.route[1].setup"
    ]
    with pytest.raises(UnsupportedPlant, match=r"route\[1\]\.setup"):
        Scope(known, {}, {}, strict=True).check(plant)


def test_components_that_are_ordered_together_share_a_setup():
    """An order an hour is 20 steps of 1 and two setups of 5."""
    made = {"route": [{"station": "saw", "time": 1, "setup": 5}]}
    parts = {"x": made, "y": made, "unit": {"needs": {"x": 10, "y": 10}}}
    result = queueing.analyze(line(1, every="exponential(60)", parts=parts, stations={"saw": {}}))
    assert result["overloaded"] == []
    assert result["by_station"]["saw"]["load"] == pytest.approx(30 / 60)


@pytest.mark.parametrize("cards", [1, 2, 5])
def test_one_kanban_stage_holds_the_jobs_of_a_queue_that_is_cut_off_at_its_cards(cards):
    """An M/M/1 queue has n or more jobs with the probability 0.5 ** n."""
    result = queueing.analyze(
        line(EXP1, every=EXP2, control={"policy": "kanban", "cards": {"unit": cards}})
    )
    assert result["wip"] == pytest.approx(1 - 0.5**cards)
    assert bool(result["warnings"]) == (0.5 ** (cards + 1) > 0.15)
    assert [note["key"] for note in result["ignored"]] == ["control.cards"]


def test_too_few_kanban_cards_or_deliveries_are_an_overload():
    kanban = {"policy": "kanban", "cards": {"unit": 1}}
    assert queueing.analyze(line(1, 1, 1, every=EXP2, control=kanban))["overloaded"] == ["cards"]
    parts = {"bar": {}, "unit": {"needs": {"bar": 2}}}
    plant = line(1, every=EXP2, parts=parts, supply={"bar": {"every": 1.5}})
    assert queueing.analyze(plant)["overloaded"] == ["bar"]


def test_pushed_material_sets_the_loads():
    """Material comes every 4 minutes, although a customer comes only every 6."""
    result = queueing.analyze(load_plant(EXAMPLES / "flow-shop.toml"))
    loads = [station["load"] for station in result["by_station"].values()]
    assert loads == pytest.approx([3 / 4, 3.5 / 4, 7 / 2 / 4, 4.4 / 4])
    assert result["overloaded"] == ["packing"]


def test_a_plant_without_demand_gets_a_stated_demand():
    data = line_data(EXP1, EXP2)
    del data["demand"]
    result = queueing.analyze(plant_of(data))
    assert result["assumed_demand"] == {
        "parts": ["unit"],
        "rate": 0.4,
        "load": 0.8,
        "capacity": 0.5,
    }
    assert result["wip"] == pytest.approx(0.4 / 0.6 + 0.8 / 0.2)


def test_blocking_gets_a_warning_with_the_share_of_jobs_that_find_the_station_full():
    def warnings(room):
        plant = line(EXP1, EXP1, every="exponential(1.25)", stations={"s2": {"room": room}})
        return queueing.analyze(plant)["warnings"]

    assert warnings(1)[0].startswith("stations.s2.room: About 64% of the jobs")  # 0.8 ** 2
    assert warnings(10) == []  # 0.8 ** 11 is below a tenth


def test_constant_times_need_no_queue_even_at_a_full_load():
    result = queueing.analyze(load_plant(EXAMPLES / "fluid-line.toml"))
    assert (result["overloaded"], result["cycle_time"]) == ([], pytest.approx(3))
    assert queueing.analyze(line(EXP1, every=1))["overloaded"] == ["s1"]


def test_the_kanban_example_is_near_its_simulation():
    plant = load_plant(EXAMPLES / "three-stations.toml")
    result, run = queueing.analyze(plant), simulate_plant(plant, until=40_000)
    assert result["cycle_time"] == pytest.approx(run["cycle_time"]["mean"], rel=0.1)
