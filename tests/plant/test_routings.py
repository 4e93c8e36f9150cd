"""Options, families, delays and lots in a spreadsheet of routes."""

import random
from contextlib import suppress

import pytest

from controller.errors import BadInput
from controller.kernel.distributions import Constant
from models.plant.reader import load_plant, parse_plant
from models.plant.rewriting import write_copy
from tests.support.saved import workbook

ALL = 'options = true, columns = ["family", "delay", "lot", "transfer"]'
STATIONS = """
[stations.old]
setups = { steel = { brass = 30 } }
[stations.new]
[stations.bench]
"""
ROUTES = """\
part,step,station,time,setup,family,delay,lot,transfer
gear,20,bench,1,,,0,,10
gear,10,old,5,20,steel,30,50,10
pin,10,old,3,,brass,,Order,
gear,10,new,2.5,15,steel,"uniform(20, 40)",,
"""
BY_HAND = """
[parts.gear]
lot = 50
transfer = 10
route = [
  { family = "steel", options = [
    { station = "old", time = 5, setup = 20, delay = 30 },
    { station = "new", time = 2.5, setup = 15, delay = "uniform(20, 40)" },
  ] },
  { station = "bench", time = 1 },
]
[parts.pin]
lot = "order"
route = [{ station = "old", time = 3, family = "brass" }]
"""
SHEET = [
    ["Part", "Step", "Station", "Time", "Setup", "Setup family", "Delay", "Lot size", "Transfer"],
    ["gear", 10, "old", 5, 20, "steel", 30, 50, 10],
    ["gear", 10, "new", 2.5, 15, "steel", "uniform(20, 40)", 50, 10],
    ["gear", 20, "bench", 1],
    ["pin", 10, "old", 3, None, "brass", None, "order"],
]


@pytest.fixture
def plant_file(tmp_path):
    def write(table, keys=ALL, parts=""):
        (tmp_path / "routes").write_bytes(
            table.encode() if isinstance(table, str) else workbook(table)
        )
        path = tmp_path / "plant.toml"
        path.write_text(f'routings = {{ file = "routes", {keys} }}{STATIONS}{parts}')
        return path

    return write


@pytest.mark.parametrize("table", [ROUTES, SHEET], ids=["csv", "xlsx"])
def test_the_spreadsheet_gives_the_plant_that_is_written_by_hand(plant_file, table):
    assert load_plant(plant_file(table)) == parse_plant(STATIONS + BY_HAND)


@pytest.mark.parametrize("table", [ROUTES, SHEET], ids=["csv", "xlsx"])
def test_a_calibrated_copy_changes_the_rows_of_the_right_option_and_step(plant_file, table):
    path, route = plant_file(table), ("parts", "gear", "route")
    times = {(*route, 0, "options", 1, "time"): Constant(7), (*route, 1, "time"): Constant(8)}
    copy = write_copy(path, path.with_name("new.toml"), times)[0]
    expected = BY_HAND.replace("time = 2.5", "time = 7").replace("time = 1 ", "time = 8 ")
    assert load_plant(copy) == parse_plant(STATIONS + expected)


def test_columns_that_the_plant_does_not_list_are_skipped_as_in_the_first_release(plant_file):
    table = "part,step,station,time,setup,recipe,Lot,Family,Delays\nsteel,1,old,5,,,4711,Gears,x\n"
    brass = '[parts.brass]\nroute = [{ station = "old", time = 1 }]\n'
    steel = '[parts.steel]\nroute = [{ station = "old", time = 5 }]\n'
    with pytest.warns(UserWarning, match="'Lot', 'Family' were not read.* to routings.columns"):
        plant = load_plant(plant_file(table, 'decimal = "point"', brass))
    assert plant == parse_plant(STATIONS + brass + steel)


def test_a_repeated_step_number_is_a_mistake_unless_the_plant_asks_for_options(plant_file):
    with pytest.raises(BadInput, match=r"row 5: step: Row 3 has .* routings\.options = true"):
        load_plant(plant_file(ROUTES, ALL.replace("true", "false")))


@pytest.mark.parametrize(
    ("good", "bad", "message"),
    [
        ("10,new", "10,old", "row 5: step: Row 3 has this step number too, and the same station"),
        ("50,10", "50,5", "row 3: transfer: Row 2 gives 10 for this part, not 5"),
        ("50,10", "0,10", "row 3: lot: The value '0' is not valid"),
        ("50,10", "2.5,10", "row 3: lot: The value '2.5' is not valid"),
        ("Order", "all", "row 4: lot: The value 'all' is not a lot size"),
        ("brass", "Brass", "row 4: family: The family 'Brass' is written 'brass' elsewhere"),
        ("1,,,0", "1,,-,0", "row 2: family: The value '-' is not the name of a family"),
        ("steel,30", "steel,soon", "row 3: delay: The value 'soon' is not a time"),
        ("delay", "delay (h)", "'delay .h.' gives the unit h"),
        (",transfer", ",note", "The column 'transfer' is missing"),
        ("family", "famly", "Did you mean 'family'"),
        (",,,0,", ",,,9,", r"parts\.gear\.route\[2\]\.delay"),
    ],
)
def test_a_mistake_is_refused_with_its_place(plant_file, good, bad, message):
    with pytest.raises(BadInput, match=message):
        load_plant(plant_file(ROUTES.replace(good, bad)))


def test_the_spreadsheet_and_the_plant_file_must_agree_on_a_lot(plant_file):
    assert load_plant(plant_file(ROUTES, parts="[parts.gear]\nlot = 50")).parts["gear"].lot == 50
    with pytest.raises(BadInput, match="row 3: lot: The plant file gives 40 for this part, not 50"):
        load_plant(plant_file(ROUTES, parts="[parts.gear]\nlot = 40"))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damaged_routes_are_refused_or_keep_every_row(plant_file):
    rng, loaded = random.Random(1), 0
    for _ in range(100):
        table = [list(row) for row in SHEET]
        for _ in range(2):
            row = rng.choice(table[1:])
            row[rng.randrange(len(row))] = rng.choice(["", "order", "new", "-1", "10", "1e99"])
        text = "".join(";".join(str(cell or "") for cell in row) + "\n" for row in table)
        with suppress(BadInput):
            assert len(list(load_plant(plant_file(text)).steps())) == len(SHEET) - 1
            loaded += 1
    assert 0 < loaded < 100
