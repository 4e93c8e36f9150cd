"""The result of each order, and what the commands say about the dates of orders."""

import csv
import re
from pathlib import Path

import pytest

from shopfloor import simulate_plant
from tests.support.command import shopfloor

PLANT = """
time_unit = "min"
time_zone = "Europe/Berlin"
calendars.day.open = ["mon-fri 06:00-22:00"]
stations.mill.calendar = "day"
parts.p.route = [{ station = "mill", time = 60 }]
"""
PLAIN = 'time_unit = "min"\nstations.mill = {}\nparts.p.route = [{ station = "mill", time = 60 }]'
# The work begins on Friday at 20:00, and the clocks go forward on Sunday. 007 takes two hours. The
# other order ends on Monday at 07:00, which is 58 hours after the start and 56 after its due date.
ORDERS = """id,part,quantity,release,due,late_cost
007,p,2,2027-03-26 20:00,2027-03-26 22:00,
=B1,p,1,2027-03-26 20:30,2027-03-26 22:00,100
"""
DUE_ONLY = "id,part,due\nA,p,2027-03-24 14:00\nB,p,2027-03-26 14:00\n"


def run(write, line, orders=ORDERS, plant=PLANT):
    files = write("plant.toml", plant), "--orders", write("orders.csv", orders)
    command, _, options = line.partition(":")
    return shopfloor(*command.split(), *files, *options.split())


def cells(text, first):
    return [re.split(r"  +", line) for line in text.splitlines() if line.startswith(first)]


def results():
    with open("out.csv", encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))[1:]


def test_the_text_the_report_and_the_file_give_each_order_over_a_weekend(write):
    out = run(write, "simulate: --order-results out.csv --report r.html").out
    late = ["=B1", "p", "1", "2027-03-26 20:30", "2027-03-26 22:00", "2027-03-29 07:00", "56"]
    in_time = ["007", "p", "2", "2027-03-26 20:00", "2027-03-26 22:00", "2027-03-26 22:00", "0"]
    assert cells(out, ("=B1", "007")) == [late, in_time]
    page = re.sub("(<[^>]*>)+", "|", Path("r.html").read_text())
    assert "|".join(late + in_time) in page
    assert "1 of 2 orders was late. Dates are in the time zone Europe/Berlin." in out
    first, second = results()
    assert first[:8] == ['="007"', "p", "2", "0", "120", "120", "0", "1"]
    assert second[:8] == ["'=B1", "p", "1", "30", "120", "3480", "3360", "0"]
    assert second[8:] == [f"{date}:00" for date in late[3:6]]


def test_both_kinds_of_tardiness_have_one_unit(write):
    """The tardiness is 56 h, and the weighted tardiness is 5,600 h."""
    for line in "simulate: --report r.html", "compare: --set control.dispatch=spt":
        assert set(re.findall(r"tardiness \((\w+)\)", run(write, line).out.split("1 of")[0])) == {
            "d"
        }
    assert "Tardiness (d)" in Path("r.html").read_text()


def test_a_long_list_shows_its_worst_orders_and_leaves_the_json_alone(write):
    orders = "id,part,due\n" + "".join(f"N{number},p,60\n" for number in range(1, 13))
    out = run(write, "simulate", orders, PLAIN).out
    assert [row[0] for row in cells(out, "N")] == [f"N{number}" for number in range(12, 2, -1)]
    assert "11 of 12 orders were late. These are the 10 latest." in out
    printed = run(write, "simulate: --json", orders, PLAIN)
    assert "N12" not in printed.out
    assert printed.json == simulate_plant(
        "plant.toml", orders="orders.csv", order_results="out.csv"
    )
    assert [row[5] for row in results()] == [str(60 * number) for number in range(1, 13)]


def test_an_open_order_has_no_end_and_is_late_only_when_it_is_overdue(write):
    orders = "id,part,due\nA,p,\nB,p,70\nC,p,500\n"
    out = run(write, "simulate: --until 100 --order-results out.csv", orders, PLAIN).out
    assert [row[5:8] for row in results()] == [["60", "", ""], ["", "30", "0"], ["", "", ""]]
    assert cells(out, "B") == [["B", "p", "1", "-", "70", "open", "30"]]


def test_replications_give_the_mean_end_and_the_share_on_time(write):
    """For a time from 0 to 100 and a due time of 75, the mean tardiness is 25 / 4 / 2."""
    plant = PLAIN.replace("60", '"uniform(0, 100)"')
    line = "simulate: --replications 400 --order-results out.csv"
    out = run(write, line, "id,part,due\nA,p,75\n", plant).out
    end, tardiness, on_time = map(float, results()[0][5:8])
    assert end == pytest.approx(50, abs=5)
    assert tardiness == pytest.approx(3.125, abs=1.1)
    assert on_time == pytest.approx(0.75, abs=0.07)
    assert cells(out, "A")[0][-1] == f"{100 * on_time:g}%"
    run(write, f"{line} --until 90", "id,part,due\nA,p,95\n", plant)
    assert results()[0][5:8] == ["", "", ""]  # the mean of only the finished runs would be too low


@pytest.mark.parametrize(
    ("target", "error"),
    [
        ("orders.csv", "was not changed"),
        ("t.csv --trace t.csv", "names the same file"),
        ("no/out.csv", "existing folder"),
        ("out.xlsx", "ends in .csv"),
    ],
)
def test_a_bad_file_for_the_results_is_refused(write, target, error):
    answer = run(write, f"simulate: --order-results {target}")
    assert (answer.code, error in answer.err) == (2, True)
    assert Path("orders.csv").read_text() == ORDERS


@pytest.mark.parametrize(
    "line",
    [
        "simulate:",
        "compare: --replications 2 --set control.dispatch=spt",
        "advise: --replications 2",
    ],
)
def test_a_study_warns_once_if_time_0_is_a_due_date(write, line):
    err = run(write, line, DUE_ONLY).err
    assert err.count("the due date of 'A'") == 1
    assert "--start" in err
    assert "due date" not in run(write, f"{line} --start 2027-03-24T06:00", DUE_ONLY).err
    assert "due date" not in run(write, line).err


def test_check_shows_the_first_orders_as_it_read_them(write):
    orders = "id;part;quantity;quantity_done;release;due\nA;p;1.250,0;50;90;03.04.2027 14:30\n"
    orders += "".join(f"N{number};p;1;;;\n" for number in range(9))
    out = run(write, "check", orders).out
    assert cells(out, "A") == [["A", "p", "1250", "1200", "90 min", "2027-04-03 14:30", "0"]]
    assert len(cells(out, "N")) == 4
    assert run(write, "check: --json", orders).json["orders"] == 10


def test_swapped_sides_of_column_are_named(write):
    err = run(write, "check: --column FA-Nr=id").err
    assert "swapped" in err
    assert "id=FA-Nr" in err


def test_two_only_for_one_heading_take_the_rows_of_both(write):
    orders = "id,part,Site,Line\nA,p,N,1\nB,p,S,1\nC,p,W,1\nD,p,N,2\n"
    out = run(write, "check: --only Site=N --only Site=S --only Line=1", orders).out
    assert [row[0] for row in cells(out, ("A ", "B ", "C ", "D "))] == ["A", "B"]
