"""The daily export of an ERP, sent to one cell in each way, with the options in its config."""

from shopfloor import simulate_plant
from tests.support.command import shopfloor
from tests.support.daemon import until
from tests.support.web import Served

PLANT = 'time_unit = "s"\nstations.oven = {}\nparts.hub.route = [{ station = "oven", time = 3600 }]'
KEPT = {
    "columns": {"id": "Job", "part": "Item", "quantity_done": "Good"},
    "only": {"Site": 10},
    "date_order": "dmy",
}
HEADER = "Job,Item,Qty,Good,Due,Site,Status"
MONDAY = "A,hub,5,1,03/04/2031,10,open", "B,hub,2,0,,10,open", "C,hub,1,0,,20,open"
# A has progress and a new date, B was cancelled, and D is new.
TUESDAY = "A,hub,5,3,05/04/2031,10,open", "B,hub,2,0,,10,cancelled", "D,hub,1,0,,10,open"


def test_each_day_adds_the_new_orders_and_tells_what_has_changed(site):
    devices = {"oven": {"driver": "timed"}}
    cell = Served(site, PLANT, mode="control", devices=devices, orders=KEPT)
    cell.start("--orders", site.orders(*MONDAY, header=HEADER))

    def quantities():
        return {order["id"]: order["quantity"] for order in cell.get("/api/orders")}

    def upload(*rows, **params):
        text = "\n".join([HEADER, *rows])
        return cell.ask("POST", "/api/orders/file", content=text, params=params)

    assert upload(*MONDAY).json()["skipped"] == {"left out by --only": 1}
    assert quantities() == {"A": 4, "B": 2}

    file = site.orders(*TUESDAY, header=HEADER)
    added = shopfloor("orders", "add", file, "-c", site.config, "--json")
    assert (added.json["added"], added.json["known"]) == (["D"], 1)
    assert "not open in this list: 'B' (cancelled)" in added.err
    assert "took before: 'A'. The cell keeps" in added.err
    assert shopfloor("check", site.config, "--orders", file, "--json").json["orders"] == 2

    assert upload("A,hub,9,3,05/04/2031,10,open").status_code == 409
    ended = upload("A,hub,5,5,,10,done").json()
    assert (ended["added"], "'A' (finished)" in ended["warnings"][1]) == ([], True)
    other_site = upload(*MONDAY, only="site=20", column="quantity=Site").json()
    assert other_site["added"] == ["C"]
    sent = {"id": "E", "part": "hub", "quantity": 3, "quantity_done": 1, "late_cost": 2}
    assert cell.post("/api/orders", [sent]).json() == {"added": ["E"], "known": 0}
    assert cell.post("/api/orders", [sent | {"quantity_done": 2}]).json()["known"] == 1
    assert quantities() == {"A": 4, "B": 2, "D": 1, "C": 20, "E": 2}

    cell.daemon.kill()
    cell.start("--orders", file)
    assert "'B' (cancelled)" in cell.daemon.stderr
    assert quantities() == {"A": 4, "B": 2, "D": 1, "C": 20, "E": 2}


def test_a_simulation_takes_the_same_options(site):
    site.configure(PLANT, mode="simulation", orders=KEPT)
    plant, file = site.folder / "plant.toml", site.orders(*MONDAY, header=HEADER)
    options = "--column", "id=Job", "--column", "part=Item", "--only", "Site=20", "--json"
    assert shopfloor("simulate", plant, "--orders", file, *options).json["completed"]["mean"] == 1
    assert shopfloor("run", site.config, "--orders", file, "--json").json["completed"]["mean"] == 6
    result = simulate_plant(
        plant, orders=file, columns=KEPT["columns"], only={"Site": ["10", "20"]}, date_order="dmy"
    )
    assert result["completed"]["mean"] == 7


def test_a_mistake_in_the_configs_options_names_its_key(site):
    site.configure(PLANT, mode="simulation", orders={"columns": {"prat": "Item"}})
    assert (
        "config.toml: orders: columns: There is no column 'prat'"
        in shopfloor("check", site.config).err
    )


def test_a_late_cost_that_an_earlier_release_did_not_read_blocks_no_restart(site):
    cell = Served(site, PLANT, mode="control", devices={"oven": {"driver": "timed"}})
    cell.start("--orders", site.orders("A,hub", header="id,part"))  # as 0.1.0 read the next file
    until(lambda: cell.get("/api/orders"))  # the order must be on disk before the kill
    cell.daemon.kill()
    cell.start("--orders", site.orders("A,hub,5", "B,hub,5", header="id,part,Late cost"))
    # The daemon serves before it has taken the file.
    until(lambda: "took before: 'A'. The cell keeps" in cell.daemon.stderr)
    until(lambda: {order["id"] for order in cell.get("/api/orders")} == {"A", "B"})
    for other in ({"id": "A", "late_cost": 5, "due": 9}, {"id": "B", "late_cost": 6}):
        assert cell.post("/api/orders", [{"part": "hub", **other}]).status_code == 409
