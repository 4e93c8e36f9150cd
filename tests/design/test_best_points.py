"""A sweep's best points, and the studies of many settings with orders and dates."""

import csv

import pytest

from models.analysis.optimization.factors import parse_factor
from shopfloor.studies.design.best_points import best_points
from tests.support.command import shopfloor
from tests.support.shops import part, shop

LOCALLY = "--engine", "blocks", "--workers", 1


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def sweep(text, *options, orders=None):
        (tmp_path / "plant.toml").write_text(text)
        if orders:
            (tmp_path / "orders.csv").write_text(orders)
            options += "--orders", "orders.csv"
        return shopfloor("sweep", "plant.toml", "-o", "out.csv", *LOCALLY, *options)

    return sweep


def ranked(answer):
    best = answer.json["best"]
    values = [
        (*it["values"].values(), it["measures"][best["measure"]]["mean"]) for it in best["points"]
    ]
    return best["measure"], values


def test_orders_rank_the_points_by_weighted_tardiness(sweep):
    """The long order is 2 late if it goes first. Otherwise it is 4 late."""
    text = shop({"long": part(("mill", 8)), "short": part(("mill", 2))})
    orders = "id,part,due,late_cost\nL,long,6,1\nS,short,7,5\n"
    options = "--vary", "control.dispatch=edd,spt", "--until", 20
    found = ranked(sweep(text, *options, "--json", orders=orders))
    assert found == ("weighted_tardiness", [("spt", 4), ("edd", 2 + 5 * 3)])
    with open("out.csv", newline="") as file:
        assert [row["by_part.short.on_time"] for row in csv.DictReader(file)] == ["0", "1"]

    again = sweep(text, *options, "--best", "by_part.long.tardiness", "--json", orders=orders)
    assert (again.json["resumed"], ranked(again)[1]) == (2, [("edd", 2), ("spt", 4)])
    short = "--vary", "control.dispatch=edd", "--until", 9, "-o", "short.csv"
    assert "orders were still open" in sweep(text, *short, orders=orders).out
    assert "cannot be continued" in sweep(text, *options, orders=orders.replace("7", "9")).err
    assert "Did you mean 'on_time'" in sweep(text, *options, "--best", "ontime", orders=orders).err


def test_only_a_sweep_with_orders_needs_no_end(sweep):
    text, vary = shop({"a": part(("mill", 8))}), ("--vary", "stations.mill.machines=1,2")
    answer = sweep(text, *vary, "--json", orders="id,part,quantity\nA,a,2\n")
    assert ranked(answer) == ("makespan", [("2", 8), ("1", 16)])
    answer = sweep(f"{text}\n[demand.a]\nevery = 9\n", *vary)
    assert (answer.code, "Give a time with --until" in answer.err) == (2, True)


def test_lots_and_transfer_batches_are_factors(sweep):
    """Four pieces pass two steps of 1. The second step starts when the first batch is done."""
    text = shop({"a": part(("saw", 1), ("mill", 1), lot=4)})
    factors = "--vary", "parts.a.lot=2,order", "--vary", "parts.a.transfer=1,2"
    answer = sweep(text, *factors, "--until", 20, "--json", orders="id,part,quantity\nA,a,4\n")
    measure, points = ranked(answer)
    assert (measure, sorted(points)) == (
        "makespan",
        [("2", "1", 5), ("2", "2", 6), ("order", "1", 5), ("order", "2", 6)],
    )


def test_setup_times_come_from_a_file_of_points(sweep, tmp_path):
    parts = {name: part(("mill", 1, {"family": name.upper(), "setup": 9})) for name in "ab"}
    (tmp_path / "points.csv").write_text("Stations.Mill.Setups.A.B\n3\n2\n")
    text = shop(parts, {"mill": {"set_up_for": "A"}})
    answer = sweep(text, "--points", "points.csv", "--until", 20, "--json", orders="id,part\nB,b\n")
    assert ranked(answer)[1] == [("2", 3), ("3", 4)]


def test_the_option_rule_is_a_factor(sweep):
    text = """
        stations = { old = {}, new = {} }
        [[parts.a.route]]
        options = [{ station = "old", time = 3 }, { station = "new", time = 2 }]
    """
    factor = "--vary", "control.option=shortest-time,earliest-finish"
    answer = sweep(text, *factor, "--until", 20, "--json", orders="id,part,quantity\nA,a,2\n")
    assert ranked(answer)[1] == [("earliest-finish", 3), ("shortest-time", 4)]


@pytest.mark.parametrize(
    ("start", "makespans"),
    [("2027-03-01T06:00", [6, 6, 6, 6]), ("2027-03-05T12:00", [6, 6, 6, 66 + 4])],
)
def test_calendars_are_factors_and_begin_at_the_start(sweep, start, makespans):
    """A task of 6 hours begins on Monday at 06:00, or on Friday two hours before the close."""
    text = """
        time_unit = "h"
        time_zone = "UTC"
        calendars.early.open = ["mon-fri 06:00-14:00"]
        calendars.long.open = ["mon-fri 06:00-22:00"]
        stations.mill.calendar = "early"
        parts.a.route = [{ station = "mill", time = 6 }]
    """
    factors = "stations.mill.calendar=long,early", "stations.mill.at_close=finish,pause"
    options = "--vary", factors[0], "--vary", factors[1], "--start", start, "--until", 100
    _, points = ranked(sweep(text, *options, "--json", orders="id,part\nA,a\n"))
    assert [makespan for _, _, makespan in points] == makespans
    assert points[-1][:2] == ("early", "pause")


def test_a_comma_in_quotes_does_not_end_a_value():
    levels = parse_factor("key", '"mon,wed 06:00-14:00","tue 06:00-14:00"').levels
    assert levels == ('"mon,wed 06:00-14:00"', '"tue 06:00-14:00"')


def test_unlimited_demand_ranks_by_throughput_in_pieces_an_hour(sweep):
    text = shop({"a": part(("mill", 90))}, demand={"a": {"unlimited": True}})
    answer = sweep(text, "--vary", "stations.mill.machines=1,2", "--until", 3600)
    assert "highest throughput" in answer.out
    assert "throughput (an hour)" in answer.out
    rows = [line.split()[:3] for line in answer.out.splitlines()[-2:]]
    assert rows == [["2", "2", "80"], ["1", "1", "40"]]


@pytest.mark.parametrize(
    ("times", "expected"),
    [("3,1,9", ("delay", ["1", "3", "9"])), ("9,8", ("throughput", ["8", "9"]))],
)
def test_customers_who_wait_rank_by_delay_if_any_point_keeps_up(sweep, times, expected):
    text = shop({"a": part(("mill", 1))}, demand={"a": {"every": 4}})
    factor = "--vary", f"parts.a.route[1].time={times}"
    measure, points = ranked(sweep(text, *factor, "--until", 400, "--json"))
    assert (measure, [time for time, _ in points]) == expected


def test_the_leanest_point_is_nearly_as_good_as_the_best():
    headings = "point", "status", "fill_rate", "fill_rate_ci95", "inventory"
    rows = [
        ("1", "cannot keep up", "1", "0", "1"),
        ("2", "ok", "0.9", "0.03", "9"),
        ("3", "ok", "0.9", "0.03", "8"),
        ("4", "ok", "0.88", "0.03", "5"),
        ("5", "ok", "0.86", "0.03", "2"),
        ("6", "ok", "", "", "0"),
    ]
    found = best_points(
        lambda: (dict(zip(headings, row, strict=True)) for row in rows), "fill_rate"
    )
    assert [point["point"] for point in found["points"]] == [3, 2, 4, 5, 1]
    assert found["leanest"]["point"] == 4


def test_compare_dates_the_orders_from_the_start_and_shows_each_parts_lateness(tmp_path):
    (plant := tmp_path / "plant.toml").write_text(shop({n: part(("mill", 60)) for n in "ab"}))
    (orders := tmp_path / "orders.csv").write_text("id,part,due\nA,a,\nB,b,2027-03-01T06:01\n")
    options = "--orders", orders, "--start", "2027-03-01T06:00", "--replications", 2
    table = shopfloor("compare", plant, *options, "--set", "control.dispatch=edd").out
    assert ["b:", "tardiness", "(s)", "60", "0", "-60", "*"] in map(str.split, table.splitlines())
    misspelt = shopfloor(
        "compare", plant, *options, "--set", 'calendars.day.open=["mon 06:00-14:00"]'
    )
    assert "There is no calendar 'day'" in misspelt.err


def test_optimize_shows_the_lateness_of_orders_with_the_best_setting(tmp_path):
    """One card is enough for the demand. The order's second piece then comes at time 5 + 2."""
    text = shop({"a": part(("mill", 2))}, demand={"a": {"every": 10}})
    (plant := tmp_path / "plant.toml").write_text(text)
    (orders := tmp_path / "orders.csv").write_text("id,part,quantity,release,due\nA,a,2,5,6\n")
    options = "--fill-rate", 0.9, "--policy", "kanban", "--max", 2, "--until", 100, *LOCALLY
    out = shopfloor("optimize", plant, *options, "--orders", orders).out
    assert ["kanban", "7", "1", "1", "0"] in map(str.split, out.splitlines())
