"""The benchmark of the machine shop, on a log of three orders that is worked out by hand."""

import pytest

from benchmarks import machine_shop
from benchmarks.machine_shop import BUSY, CLOSED, FREE, WORKED, logged, setups, simulated
from benchmarks.machine_shop_log import FILE, read_log
from benchmarks.machine_shop_plant import Choices, Shop
from tests.support.saved import workbook

HEADER = (
    "CaseID,Activity,Resource,Start,Complete,Span,Work Order  Qty,Part Desc.,Worker ID,"
    "Report Type,Qty Completed,Qty Rejected"
)
# The order and its quantity, the station, the day from Monday, the hours, the type and the pieces.
REPORTS = [
    ("A", 4, "1", 1, 8, 10, "D", 2),  # the setup and two pieces were made before the log began
    ("A", 4, "Bench", 1, 10, 12, "D", 4),
    ("B", 4, "1", 1, 10, 11, "S", 0),
    ("B", 4, "1", 1, 11, 12, "D", 2),
    ("B", 4, "Bench", 2, 8, 9, "D", 2),
    ("B", 4, "1", 2, 9, 10, "D", 2),
    ("B", 4, "Bench", 3, 8, 9, "D", 2),
    ("C", 2, "2", 2, 8, 11, "S", 0),
    ("C", 2, "2", 2, 11, 12, "D", 2),
]


def row(order, quantity, station, day, start, end, kind, pieces):
    names = (
        ("Deburring", "Bench") if station == "Bench" else (f"Turning - Machine {station}", station)
    )
    dates = (f"2024/01/0{day} {hour:02}:00:00.000" for hour in (start, end))
    return [order, *names, *dates, f"00{end - start}:00", quantity, "Gear", "ID1", kind, pieces, 0]


@pytest.fixture
def shop(tmp_path):
    (tmp_path / FILE).write_bytes(workbook([HEADER.split(","), *(row(*it) for it in REPORTS)]))
    return Shop(read_log(tmp_path))


def hours(days):
    return {use: round(24 * time, 6) for use, time in days.items() if time}


def test_the_plant_has_the_master_data_of_the_log(shop):
    plant = shop.plant(Choices())
    assert plant["calendars"] == {
        "day": {"open": ["mon 08:00-12:00", "tue 08:00-12:00", "wed 08:00-09:00"]}
    }
    assert plant["stations"]["1"]["set_up_for"] == "A, step 1"
    under_way = {"station": "1", "setup": 1, "time": 1, "family": "A, step 1"}
    assert plant["parts"]["A"] == {
        "lot": "order",
        "route": [under_way, {"station": "Bench", "time": 0.5}],
    }
    assert plant["parts"]["B"]["transfer"] == 2
    assert plant["parts"]["B"]["route"][0]["station"] == "1"  # machine 2 made a gear only once
    options = [{"station": "1", "setup": 1}, {"station": "2", "setup": 3}]
    assert plant["parts"]["C"]["route"] == [
        {"options": options, "time": 0.5, "family": "C, step 1"}
    ]
    assert shop.order_list().split()[2:] == ["A,A,4,8.0000,2", "B,B,4,10.0000,", "C,C,2,32.0000,"]


def test_the_log_is_measured(shop):
    log, b = logged(shop), shop.orders[1]
    assert [log.load(station) for station in ("1", "2", "Bench")] == [5 / 9, 4 / 9, 4 / 9]
    assert log.flow_days(b) == 47 / 24
    assert hours(log.uses_of_time(b)) == {WORKED: 5, CLOSED: 40, FREE: 2}


def test_the_simulation_decides_the_machines_the_setups_and_the_waits(shop):
    """C waits 1 h for machine 1, whose setup is 2 h shorter. B's second batch runs on Tuesday."""
    model, (_, b, c) = simulated(shop, Choices()), shop.orders
    assert setups(model) == 2
    assert [model.hours(station) for station in ("1", "2", "Bench")] == [7, 0, 4]
    assert hours(model.uses_of_time(b)) == {WORKED: 4, CLOSED: 20}
    assert hours(model.uses_of_time(c)) == {WORKED: 2, BUSY: 1}
    assert setups(simulated(shop, Choices(family_by_description=True))) == 0


def test_the_benchmark_fails_if_the_setups_differ_too_much(shop, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["machine_shop.py", str(tmp_path)])
    assert machine_shop.main() == 0
    assert "Setups: 2 in the log, and 2 in the simulation." in capsys.readouterr().out
    # With a setup in A's reports, machine 1 is not set up at the start. A repeated step adds one.
    rows = [
        row(*it)
        for it in (*REPORTS, ("C", 2, "1", 3, 9, 10, "D", 2), ("A", 4, "1", 1, 7, 8, "S", 0))
    ]
    (tmp_path / FILE).write_bytes(workbook([HEADER.split(","), *rows]))
    assert machine_shop.main() == 1
    assert "Setups: 3 in the log, and 4 in the simulation." in capsys.readouterr().out
