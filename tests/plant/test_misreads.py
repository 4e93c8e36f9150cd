"""What a reader could lose without a word: sheets, merged cells, units, and decimal commas."""

import json
from datetime import datetime

import pytest

from controller.errors import BadInput
from controller.kernel.distributions import Constant
from models.analysis.optimization.points import read_points
from models.plant.order_files import read_orders
from models.plant.order_format import OrderFormat
from models.plant.orders import Order
from models.plant.reader import load_plant, parse_plant
from tests.support.saved import TEXT_FORMS, workbook

PLANT = parse_plant('stations.mill = {}\nparts.a.route = [{ station = "mill", time = 1 }]')
HEADER = ["id", "part", "quantity", "due"]


def with_sheet(*rows):
    def change(book):
        sheet = book.create_sheet("More")
        for row in rows:
            sheet.append(row)

    return workbook([HEADER, ["A", "a"]], change)


def merged(rows, *ranges):
    return workbook(rows, lambda book: [book.active.merge_cells(cells) for cells in ranges])


@pytest.fixture
def route(tmp_path):
    def route(data):
        (tmp_path / "routes").write_bytes(data)
        (tmp_path / "plant.toml").write_text('routings = "routes"\n[stations.mill]')
        return [step.time for step in load_plant(tmp_path / "plant.toml").parts["a"].route]

    return route


@pytest.mark.parametrize(
    ("header", "meant"), [("id,prat,quantity", "part"), ("di,part", "id"), ("Ordr No,part", "id")]
)
def test_a_sheet_that_nearly_has_the_header_is_refused(header, meant):
    with pytest.raises(BadInput, match=f"sheet 'More': row 2: .*Did you mean '{meant}'"):
        read_orders(with_sheet(["Week 13"], header.split(","), ["B", "a"]), PLANT)


@pytest.mark.parametrize("row", ["part,quantity,paid", "id,name,start", "B,a,5"])
def test_any_other_sheet_gets_a_warning(row):
    with pytest.warns(UserWarning, match="sheet 'More' was not read"):
        assert read_orders(with_sheet(row.split(",")), PLANT) == [Order("A", "a")]


def test_a_value_merged_down_belongs_to_each_row():
    rows = [["Week 12"], HEADER, ["A", "a", 5, 90], ["B", None, None, None], ["C"], ["D", "a"]]
    assert read_orders(merged(rows, "A1:D1", "B3:B5", "C3:C4", "D3:E5"), PLANT) == [
        Order("A", "a", 5, due=90),
        Order("B", "a", 5, due=90),
        Order("C", "a", due=90),
        Order("D", "a"),
    ]


def test_routings_with_a_merged_part_and_tall_rows(route):
    rows = [["part", "step", "station", "time"], [], ["a", 1, "mill", 4], [], [None, 2, "mill", 6]]
    tall = [f"{column}{top}:{column}{top + 1}" for column in "BCD" for top in (1, 3)]
    assert route(merged(rows, "A1:A2", "A3:A5", *tall)) == [Constant(4), Constant(6)]


def test_a_value_merged_across_two_columns_is_refused():
    with pytest.raises(BadInput, match="row 2: due: The cell is merged with the cell to its left"):
        read_orders(merged([HEADER, ["A", "a", 5]], "C2:D2"), PLANT)


@pytest.mark.parametrize(
    ("remark", "cause"),
    [
        *(
            (text, "gives the unit s")
            for text in ("(sec/part)", "(s/pc)", "(in seconds)", "(Sek.)", "（秒）")
        ),
        *((text, "gives the unit h") for text in ("[Std]", "(heures)")),
        ("(Tage)", "gives the unit days"),
        ("(KW)", "gives the unit weeks"),
        *((text, "could be a unit") for text in ("(pcs/min)", "(min/100)", "(TMU)", "(%)")),
    ],
)
def test_numbers_under_another_unit_or_an_unknown_remark_are_refused(route, remark, cause):
    message = rf"row 1: .* {cause}\. Give times in the plant's unit \(min\)"
    with pytest.raises(BadInput, match=message):
        route(f"part,step,station,time {remark}\na,1,mill,90".encode())
    with pytest.raises(BadInput, match=message):
        read_orders(f"id,part,due {remark}\nA,a,2027-03-04\nB,a,3".encode(), PLANT)


@pytest.mark.parametrize("remark", ["(Min.)", "[min/Stk]", "(in minutes)", "(分)", "(required)"])
def test_the_plants_unit_in_any_spelling(route, remark):
    data = f"part,step,station,[time],setup {remark}\na,1,mill,90,2".encode()
    assert route(data) == [Constant(90)]


@pytest.mark.parametrize("remark", ["(dd.mm.yyyy)", "(optional)", "(Tag)"])
def test_any_remark_may_stand_over_dates_and_empty_cells(remark):
    data = f"id,part,qty (St),release {remark},due {remark}\nA,a,2,,25.03.2027".encode()
    assert read_orders(data, PLANT) == [Order("A", "a", 2, due=datetime(2027, 3, 25).astimezone())]


@pytest.mark.parametrize("decimal", [None, "comma"])
def test_a_design_point_takes_a_distribution_with_decimal_commas(tmp_path, decimal):
    text = 'stations.mill.machines;parts.a.route[1].time\n2;"lognormal(4; 0,5)"\n3;1,5'
    (path := tmp_path / "points.csv").write_text(text)
    assert read_points(path, PLANT, decimal)[1] == [("2", "lognormal(4, 0.5)"), ("3", "1.5")]


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_a_json_file_is_known_by_its_content(form):
    text = json.dumps([{"id": "Tür", "part": "a", "quantity": 2}], indent=1, ensure_ascii=False)
    assert read_orders(TEXT_FORMS[form](text), PLANT) == [Order("Tür", "a", 2)]


def test_the_options_hold_for_json_too():
    data = b'[{"id": "A", "part": "a", "quantity": "1.250", "due": "03.04.2027"}]'
    order = Order("A", "a", 1250, due=datetime(2027, 3, 4).astimezone())
    assert read_orders(data, PLANT, OrderFormat(decimal="comma", date_order="mdy")) == [order]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b'[{"id": "A",\n"part": "a",}]', "line 2: The text is not valid JSON"),
        (b'{"id": "A", "part": "a"}', "The JSON is not a list"),
        (b'[{"id": "A", "prat": "a"}]', "order 1: .*Did you mean 'part'"),
        (b'[{"id":' + b"[" * 200_000, "The JSON is nested too deeply"),
    ],
    ids=["syntax", "object", "key", "depth"],
)
def test_a_json_file_that_cannot_be_used(data, message):
    with pytest.raises(BadInput, match=f"^orders: {message}"):
        read_orders(data, PLANT)


def test_a_table_that_starts_with_a_bracket_is_no_json():
    assert read_orders(b"[Week 12]\n[id],[part]\nA,a", PLANT) == [Order("A", "a")]
