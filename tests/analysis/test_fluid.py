import math

import pytest
from scipy import integrate, stats

from controller.errors import BadInput
from models.analysis.fluid.formulas import fit, saturation_time
from models.analysis.fluid.solver import Redraw
from models.analysis.fluid.tool import analyze, solve
from tests.support.line_plants import conwip, line, plant_of


def test_the_closed_form_and_the_integration_agree_on_an_overload():
    """10 a minute into 10 machines of 1.5 min: full at 1.5 ln 3, then 10/3 more each minute."""
    plant, full = line(1.5, every=0.1, machines=10), 1.5 * math.log(3)
    closed, integrated = analyze(plant, 3), analyze(plant, 3, factors=[(5, 1)])
    assert (closed["method"], integrated["method"]) == ("closed form", "integration")
    for station in closed["by_station"]["s1"], integrated["by_station"]["s1"]:
        assert station["saturation_time"] == pytest.approx(full, rel=1e-4)
        assert station["wip"] == pytest.approx(10 + (3 - full) * 10 / 3, rel=1e-7)
        assert station["throughput"] == pytest.approx(10 / 1.5)
    for name in "mean_wip", "completed", "peak_wip":
        assert closed["by_station"]["s1"][name] == pytest.approx(
            integrated["by_station"]["s1"][name], 1e-4
        )


def test_a_load_of_one_never_saturates():
    assert saturation_time(10, 1, 10) is None
    result = analyze(line(1, 1, every=0.1, machines=10), 200)
    assert [station["saturation_time"] for station in result["by_station"].values()] == [None, None]


def test_a_line_fills_as_erlang_distributions():
    stations = analyze(line(1, 1, 1, every=0.1, machines=10), 2.5)["by_station"].values()
    for number, station in enumerate(stations, 1):
        assert station["wip"] == pytest.approx(10 * stats.gamma.cdf(2.5, number), rel=1e-6)


def test_a_bottleneck_grows_at_its_shortfall_until_it_is_relieved():
    second = analyze(line(1, 1.1, 1, every=0.1, machines=10), 60)["by_station"]["s2"]
    wip = second["over_time"]["wip"]
    assert (wip[-1] - wip[120]) / 30 == pytest.approx(10 - 10 / 1.1)
    relieved = analyze(line(1, 1.1, 1, every=0.1, machines=[10, 11, 10]), 60)
    assert (relieved["by_station"]["s2"]["wip"], relieved["throughput"]) == pytest.approx((11, 10))


def test_an_overload_recovers_when_demand_falls():
    """20 a minute against a capacity of 10 until time 10, and then 5."""
    plant, peak = line(1, every=0.1, machines=10), 10 + 10 * (10 - math.log(2))
    station = analyze(plant, 20, factors=[(0, 2), (10, 0.5)])["by_station"]["s1"]
    assert (station["peak_wip"], station["wip"]) == pytest.approx((peak, peak - 50))
    assert analyze(plant, 80, factors=[(0, 2), (10, 0.5)])["wip"] == pytest.approx(5)


@pytest.mark.parametrize(("cap", "flow"), [(15, 15 / 3.1), (40, 10 / 1.1)])
def test_a_cap_holds_wip_and_sets_the_flow(cap, flow):
    result = analyze(line(1, 1.1, 1, every=0.1, machines=10, control=conwip(cap)), 100)
    assert (result["wip"], result["throughput"]) == pytest.approx((cap, flow))
    totals = zip(
        *(station["over_time"]["wip"] for station in result["by_station"].values()), strict=True
    )
    assert max(map(sum, totals)) <= cap + 1e-6


def test_an_order_drains_at_capacity_from_its_release():
    order = {"part": "unit", "quantity": 50, "release": 5.0}
    result = analyze(line(2, machines=4, every=1e12), 15, orders=[order])
    assert result["wip"] == pytest.approx(50 - 2 * 10)


def _two(parts, demand):
    routes = {
        name: {"route": [{"station": at, "time": t}], **more}
        for name, (at, t, more) in parts.items()
    }
    stations = {at: {} for at, _, _ in parts.values()}
    return plant_of({"stations": stations, "parts": routes, "demand": demand})


def test_parts_that_share_an_overloaded_station_leave_in_the_mix_that_came():
    plant = _two({"a": ("s", 1, {}), "b": ("s", 3, {})}, {"a": {"every": 2}, "b": {"every": 2}})
    by_part = analyze(plant, 5000)["by_part"]
    assert [part["throughput"] for part in by_part.values()] == pytest.approx(
        [0.25, 0.25], rel=0.002
    )


def test_an_assembly_flows_at_the_pace_of_its_scarcest_component():
    parts = {"a": ("x", 1, {}), "b": ("y", 1, {}), "kit": ("z", 1, {"needs": {"a": 1, "b": 4}})}
    assert analyze(_two(parts, {"kit": {"every": 2}}), 100)["throughput"] == pytest.approx(1 / 4)


@pytest.mark.parametrize("kind", ["uniform", "gamma"])
@pytest.mark.parametrize("cv", [0.05, 0.25, 0.8])
def test_fitted_times_give_the_wanted_rate_and_variation(kind, cv):
    time = fit(kind, 1.1, cv)
    if kind == "uniform":
        law = stats.uniform(time.low, time.high - time.low)
    else:
        law = stats.gamma(time.shape, scale=time.scale)
    mean, square = (
        integrate.quad(lambda t, n=n: law.pdf(t) / t**n, *law.ppf([1e-14, 1 - 1e-14]))[0]
        for n in (1, 2)
    )
    assert (mean, math.sqrt(square - mean**2) / mean) == pytest.approx((1 / 1.1, cv), rel=1e-4)


def test_redrawn_times_are_held_for_their_period_and_keep_the_capacity():
    plant, redraw = line(1, every=0.01, machines=10), Redraw(every=10, fit=("gamma", 0.25))
    flow = analyze(plant, 60, redraw=redraw)["by_station"]["s1"]["over_time"]["throughput"]
    assert len(set(flow[1:])) == 6
    assert analyze(plant, 60, redraw=redraw)["by_station"]["s1"]["over_time"]["throughput"] == flow
    history = solve(plant, 200, redraw=Redraw(fit=("gamma", 0.25), seeds=range(50)))[1]
    assert history.left.mean() / 200 == pytest.approx(10, rel=0.01)
    assert history.left.std() > 0


def test_the_plants_own_times_can_be_redrawn_with_a_warning():
    plant = line("uniform(0.5, 1.5)", every=0.01, machines=10)
    history = solve(plant, 200, redraw=Redraw(seeds=range(50)))[1]
    assert history.left.mean() / 200 == pytest.approx(10 * math.log(3), rel=0.015)
    assert "above the real" in analyze(plant, 5, redraw=Redraw())["ignored"][0]["why"]


def test_it_refuses_a_room_that_would_overflow_and_endless_redrawing():
    roomy = {"s1": {"room": 5}}
    assert analyze(line(2, every=1, stations=roomy), 5)["ignored"][0]["key"] == "stations.s1.room"
    with pytest.raises(BadInput, match=r"stations\.s1: The station's WIP would reach .* holds 6"):
        analyze(line(2, every=1, stations=roomy), 50)
    with pytest.raises(BadInput, match="lengthen --redraw"):
        analyze(line("exponential(1)", every=2), 1e9, redraw=Redraw())


def test_a_component_that_is_also_sold_counts_in_the_throughput():
    pin = {"route": [{"station": "s1", "time": 0.1}]}
    parts = {"pin": pin, "clip": pin, "unit": {"needs": {"pin": 2, "clip": 1}}}
    result = analyze(line(0.2, every=1, parts=parts, demand={"pin": {"every": 2}}), 30)
    sold = {name: part["throughput"] for name, part in result["by_part"].items()}
    assert sold == pytest.approx({"pin": 0.5, "clip": 0, "unit": 1})
    assert result["throughput"] == pytest.approx(1.5)
