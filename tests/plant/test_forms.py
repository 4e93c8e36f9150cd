"""Every reader gives the same result for every form of its file, by every way in."""

from datetime import datetime

import pytest

from controller.kernel.distributions import Constant
from models.analysis.optimization.points import read_points
from models.plant.order_files import read_orders
from models.plant.orders import Order
from models.plant.reader import load_plant, parse_plant
from shopfloor import simulate_plant
from shopfloor.config.loading import load_config
from tests.support.command import shopfloor
from tests.support.daemon import Site
from tests.support.saved import TABLE_FORMS, TEXT_FORMS, as_csv
from tests.support.web import Served

pytestmark = pytest.mark.filterwarnings("ignore:.*not read")

PLANT = """\
[stations."Fräse"]
machines = 2.0
[parts."Gehäuse"]
route = [{ station = "Fräse", time = 1.5 }]
[parts.007]
route = [{ station = "Fräse", time = 2 }]
"""
CONFIG = """\
mode = "control"
plant = "Fräse.toml"
[devices."Fräse"]
driver = "modbus-tcp"
host = "127.0.0.1"
unit = 2.0
"""
ORDERS = [
    ["id", "part", "quantity", "release", "due"],
    ["007", "Gehäuse", 2, 1000.5, "25.03.2027"],
    ["A 2", "007", 3, 1000, "Mar 4 2027 2:30 PM"],
]
READ = [
    Order("007", "Gehäuse", 2, 1000.5, datetime(2027, 3, 25).astimezone()),
    Order("A 2", "007", 3, 1000, datetime(2027, 3, 4, 14, 30).astimezone()),
]
ROUTINGS = [
    ["part", "step", "station", "time", "recipe"],
    ["Gehäuse", 10, "Fräse", 1.5, 12],
    ["007", 10, "Fräse", 2, 0],
]
POINTS = [
    ["stations.Fräse.machines", "parts.007.route[1].time", "control.dispatch"],
    [2, 0.5, "spt"],
    [3, 1.25, "edd"],
]


@pytest.fixture
def saved(tmp_path):
    def saved(name, data):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return saved


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_a_plant(saved, form):
    plant = load_plant(saved("plant.toml", TEXT_FORMS[form](PLANT)))
    assert (plant.stations["Fräse"].machines, list(plant.parts)) == (2, ["Gehäuse", "007"])
    assert plant == parse_plant(PLANT)


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_a_config(saved, form):
    saved("Fräse.toml", PLANT.encode())
    setup = load_config(saved("config.toml", TEXT_FORMS[form](CONFIG)))
    assert {name: it.unit for name, it in setup.devices.items()} == {"Fräse": 2}


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_orders(saved, form):
    assert read_orders(saved("orders", TABLE_FORMS[form](ORDERS)), parse_plant(PLANT)) == READ


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_routings(saved, form):
    saved("routes", TABLE_FORMS[form](ROUTINGS))
    plant = load_plant(saved("plant.toml", 'routings = "routes"\n[stations."Fräse"]'.encode()))
    assert {
        name: [(step.station, step.time, step.recipe) for step in part.route]
        for name, part in plant.parts.items()
    } == {"Gehäuse": [("Fräse", Constant(1.5), 12)], "007": [("Fräse", Constant(2), 0)]}


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_design_points(saved, form):
    keys, points = read_points(saved("points", TABLE_FORMS[form](POINTS)), parse_plant(PLANT))
    assert (keys, points) == (POINTS[0], [("2", "0.5", "spt"), ("3", "1.25", "edd")])


def test_the_command_line_and_python_name_the_columns_that_were_not_read(saved):
    plant = saved("plant.toml", PLANT.encode())
    orders = saved("orders.csv", b"id,part,Darab\nA,007,500")
    said = "orders.csv: row 1: The column 'Darab' was not read"
    for command in ("simulate", "check"):
        answer = shopfloor(command, plant, "--orders", orders)
        assert (answer.code, answer.err[:9], answer.err.count(said)) == (0, "warning: ", 1)
    assert said in shopfloor("check", plant, "--orders", orders, "--json").json["warnings"][0]
    with pytest.warns(UserWarning, match=said):
        simulate_plant(plant, orders=orders)


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("cell")) as site:
        yield Served(site, PLANT).start()


def by_upload(cell, data):
    return cell.ask("POST", "/api/orders/file", content=data).json()


def by_command(cell, path):
    return shopfloor("orders", "add", path, "--config", cell.site.config, "--json").json


def test_the_api_the_upload_and_the_command_line_take_the_same_orders(cell, saved):
    """A cell refuses a known id if anything else about the order differs."""
    items = [dict(zip(ORDERS[0], row, strict=True)) for row in ORDERS[1:]]
    assert cell.post("/api/orders", items).json()["added"] == ["007", "A 2"]
    for form in ("Windows-1252", "xlsx", "all at once"):
        data = TABLE_FORMS[form](ORDERS)
        for answer in by_upload(cell, data), by_command(cell, saved("orders", data)):
            assert (answer["added"], answer["known"]) == ([], 2)
    assert "error" in by_upload(cell, as_csv(ORDERS).replace("1000.5", "1000.6").encode())


def test_they_refuse_the_same_rows_and_take_none(cell, saved):
    rows = [["B", "007", 1], ["C", "Gehause", 1], ["D", "007", 2.5]]
    data = TABLE_FORMS["xlsx"]([ORDERS[0][:3], *rows])
    uploaded = by_upload(cell, data)["rows"]
    assert [row["row"] for row in uploaded] == [3, 4]
    assert by_command(cell, saved("orders", data))["rows"] == uploaded
    posted = cell.post("/api/orders", [dict(zip(ORDERS[0], row, strict=False)) for row in rows])
    assert posted.json()["rows"] == [row | {"row": row["row"] - 1} for row in uploaded]
    assert "B" not in [order["id"] for order in cell.get("/api/orders")]
