import json
import pickle
import time
from datetime import UTC, datetime

import pytest

from controller.errors import BadInput
from models.files.table import BadRows
from models.files.warning import warnings_to
from models.plant.order_files import orders_from_json, read_orders
from models.plant.order_format import OrderFormat
from models.plant.orders import Order, earliest_date
from models.plant.reader import parse_plant

PLANT = parse_plant("""
[stations.mill]
[parts.blank]
[parts.housing]
route = [{ station = "mill", time = 1 }]
[parts.gearbox]
needs = { housing = 9, blank = 50 }
route = [{ station = "mill", time = 1 }]
""")


@pytest.fixture(autouse=True)
def central_european_time():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


def dues(*cells, separator=";", **options):
    rows = [("id", "part", "due"), *((str(n), "housing", f'"{it}"') for n, it in enumerate(cells))]
    text = "\n".join(separator.join(row) for row in rows)
    return [order.due for order in read_orders(text.encode(), PLANT, OrderFormat(**options))]


def utc(*fields):
    return datetime(*fields, tzinfo=UTC)


@pytest.mark.parametrize(
    "text",
    [
        *("2027-03-25", "2027/3/25", "2027.03.25", "25/03/2027", "3/25/2027", "3/25/27"),
        *("25.03.2027", "25.3.27", "25. 3. 2027", "25-03-2027", "25-Mar-27", "25 March 2027"),
        *("Mar 25, 2027", "Thursday, March 25th, 2027", "3/25/2027 12:00 AM", "25.03.2027 0:00"),
        *("2027-03-24T23:00:00Z", "2027-03-24 23:00 UTC", "2027-03-24 18:00:00.000 -0500"),
        *("2027-03-25T04:30+05:30", "24 Mar 2027 11 pm GMT", "20270324T230000Z"),
    ],
)
def test_date_spellings(text):
    assert dues(text) == [utc(2027, 3, 24, 23)]


def test_what_settles_day_and_month():
    march, april = utc(2027, 3, 3, 23), utc(2027, 4, 2, 22)
    with pytest.raises(BadRows, match=r"could be 3 April 2027 or 4 March 2027\. Give --date-order"):
        dues("03/04/2027", "2027-03-25", "25 Mar 2027")
    with pytest.raises(BadRows, match=r"row 2: .*--date-order"):
        dues("03/04/2027", "25/03/2027", "03/25/2027")
    assert dues("03/04/2027", "25/03/2027")[0] == april
    assert dues("03/04/2027", "03/25/2027 9:00")[0] == march
    assert dues("03/04/2027", date_order="mdy") == [march]
    assert dues("03.04.2027") == [april]
    assert dues("27/03/04", "20270304", date_order="ymd") == [march, march]
    assert dues("03/03/2027") == [utc(2027, 3, 2, 23)]


def test_what_settles_the_decimal_mark():
    assert dues("1,250", "0,5") == [1.25, 0.5]
    assert dues("1,250", "0.5") == [1250, 0.5]
    assert dues("1.250", decimal="comma") == dues("1,250", decimal=".") == [1250]
    assert dues("1.250", separator=",") == [1.25]
    assert dues("1.234,5", "1,234.5", "0,125", "1,5E+02") == [1234.5, 1234.5, 0.125, 150]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1,250", {}, "could be 1.25 or 1250. Give --decimal"),
        ("1.250", {}, "could be 1.25 or 1250. Give --decimal"),
        ("1.5", {"decimal": "comma"}, "--decimal"),
        ("20270304", {}, "could be a date or a number"),
        ("27/03/04", {}, "--date-order"),
        ("25/03/2027", {"date_order": "mdy"}, "does not fit --date-order mdy"),
        ("2027-02-30", {}, "a day or a time that does not exist"),
        ("25/03/2027 25:00", {}, "a day or a time that does not exist"),
        ("2027-10-31 02:30", {}, "the clocks change. Add its offset"),
        ("2027-03-28 02:30", {}, "the clocks change. Add its offset"),
        ("0001-01-01", {}, "1971 to 2999"),
        *(
            (text, {}, "neither a number nor a date")
            for text in ("nan", "1e999", "8:30", "1_0", "-")
        ),
        ("1", {"decimal": ";"}, "--decimal: The value ';' is not a decimal mark"),
        ("1", {"date_order": "dym"}, "--date-order: The value 'dym' is not valid"),
        ("1", {"encoding": "klingon"}, "--encoding: There is no text encoding"),
    ],
)
def test_a_time_in_doubt_is_refused(text, options, message):
    with pytest.raises(BadInput, match=message):
        dues(text, **options)


def test_every_bad_row_is_listed_under_its_number_in_the_sheet():
    text = (
        "Week 12\nid,part,quantity,release\nA,housing,1\n\nB,housnig,0\n,housing\nC,blank\n"
        "A,housing,2\nD,housing,2.5,-1\nE,gearbox,100001\nF\x1b[2J,housing\nG,gearbox,100000\n"
    )
    with pytest.raises(BadRows) as caught:
        read_orders(text.encode(), PLANT, source="week.csv")
    expected = [
        (5, "part: There is no part 'housnig'. Did you mean 'housing'?"),
        (5, "quantity: The value '0' is not valid. Give a whole number from 1 to 1,000,000"),
        (6, "id: The value is empty"),
        (7, "part: The part 'blank' is raw material"),
        (8, "id: Row 3 is a different order with the same id 'A'"),
        (9, "quantity: The value '2.5' is not valid"),
        (9, "release: The value '-1' is out of range"),
        (10, "quantity: With the parts that it needs, the order takes more than 1,000,000 jobs"),
        (11, "id: The value contains the control character '\\x1b'"),
    ]
    lines = str(caught.value).split("\n")
    for line, found, (row, start) in zip(lines, caught.value.rows, expected, strict=True):
        assert found[0] == row
        assert line.startswith(f"week.csv: row {row}: {start}")
    assert pickle.loads(pickle.dumps(caught.value)).rows == caught.value.rows


def test_the_same_order_twice_counts_once():
    text = b"id,part,quantity\nA,housing,\nB,housing,2\nA,housing,1.0\n"
    assert read_orders(text, PLANT) == [Order("A", "housing"), Order("B", "housing", 2)]


def test_a_heading_may_name_the_plants_unit():
    assert read_orders(b"id,part,Due (minutes)\nA,housing,5", PLANT)[0].due == 5


def test_a_date_that_lost_its_format_is_not_taken_for_a_time():
    with pytest.raises(BadRows, match="row 3: due: The value '46471' could be a date") as caught:
        read_orders(b"id,part,Due date\nA,housing,480\nB,housing,46471", PLANT)
    assert len(caught.value.rows) == 1


def warnings_of(text):
    heard = []
    with warnings_to(heard.append):
        read_orders(text.encode(), PLANT, source="week.csv")
    return heard


def test_a_time_that_may_be_a_count_of_days_gets_a_warning():
    with pytest.warns(UserWarning, match=r"due: The value 46471 .* 2027-03-25\. .* 'due \(min\)'"):
        assert dues("46471", "46472.5") == [46471, 46472.5]
    rows = "\nA,housing,46471\nB,housing,"
    assert len(warnings_of(f"id,part,release{rows}5\nC,housing,2027-03-04")) == 1
    assert warnings_of(f"id,part,due{rows}480") == warnings_of(f"id,part,due (min){rows}") == []


def test_columns_that_were_not_read_are_named_if_one_could_be_wanted():
    assert warnings_of("Week 12\nid,part,due,Darab,,Note\nA,housing,,500") == [
        "week.csv: row 2: The columns 'Darab', 'Note' were not read. "
        "Rename any column that is meant as quantity or release or priority."
    ]
    assert warnings_of("id,part,quantity,release,due,priority,note\nA,housing") == []
    assert warnings_of("id,part,,\nA,housing,,") == []


@pytest.mark.parametrize(
    "heading",
    [
        "Menge",
        "STÜCKZAHL",
        "Pcs.",
        "Quantité",
        "quantiy",
        "Quantity ordered",
        "PlannedQty",
        "Amount",
        "Auftragsmenge",
        "Stueckzahl",
        "注文数量",
    ],
)
def test_a_likely_quantity_is_never_taken_for_1(heading):
    with pytest.raises(BadInput, match=f"'{heading}' is not known. Did you mean 'quantity'"):
        warnings_of(f"id,part,{heading}\nA,housing,500")
    with pytest.warns(UserWarning, match=heading):
        [order] = read_orders(f"id,part,{heading},Qty.\nA,housing,9,500".encode(), PLANT)
    assert order.quantity == 500


@pytest.mark.parametrize("heading", ["Account", "Country", "Discount", "Unit price", "Customer"])
def test_a_heading_that_only_resembles_one_is_passed_over(heading):
    assert heading in warnings_of(f"id,part,{heading}\nA,housing,500")[0]


def test_json_round_trip():
    orders = [
        Order("007", "housing", 3, 1.234, utc(2027, 3, 4, 8, 30, 1, 5), -2),
        Order('="é"', "gearbox", release=20270304.0, due=-5.0),
    ]
    items = json.loads(json.dumps([order.to_json() for order in orders]))
    assert items[0]["due"] == "2027-03-04T08:30:01.000005+00:00"
    assert orders_from_json(items, PLANT) == orders


def test_the_fingerprint_follows_the_meaning_and_not_the_spelling():
    [csv] = read_orders(b"ID;Part;Qty;Release;Due\n7;housing;2,0;-0;4.3.2027 09:00", PLANT)
    item = {"id": 7, "part": "housing", "quantity": 2, "release": 0, "due": "2027-03-04T08:00Z"}
    changes = [{}, {"id": "07"}, {"part": "gearbox"}, {"quantity": 3}, {"release": None}]
    changes += [{"due": "2027-03-04T08:00+01:00"}, {"priority": 1}]
    prints = [orders_from_json([item | change], PLANT)[0].fingerprint() for change in changes]
    assert prints[0] == csv.fingerprint()
    assert len(set(prints)) == len(changes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"quantitiy": 2}, "Did you mean 'quantity'"),
        ({"part": "gerbox"}, "Did you mean 'gearbox'"),
        ({"id": None}, "id: The value is empty"),
        ({"id": ["A"]}, "id: A list is not text"),
        ({"id": "\ud800"}, "id: The value contains the control character"),
        ({"id": "x" * 201}, "Shorten it to 200"),
        ({"quantity": True}, "quantity: The value true is not valid"),
        ({"quantity": 10**5000}, "quantity: A huge number is not valid"),
        ({"due": float("nan")}, "due: The value nan is neither"),
        ({"due": "03/04/2027"}, "Write it with the year first"),
    ],
)
def test_bad_json(change, message):
    good = {"id": "A", "part": "housing"}
    with pytest.raises(BadRows, match=f"^orders: order 2: .*{message}"):
        orders_from_json([good, good | change], PLANT)


@pytest.mark.parametrize(("items", "message"), [({}, "not a list"), ([3], "3 is not an object")])
def test_json_of_the_wrong_shape(items, message):
    with pytest.raises(BadInput, match=message):
        orders_from_json(items, None)


def test_dates_become_times_from_the_start():
    text = b"id,part,release,due\nA,housing,2027-03-27 12:00,2027-03-28 12:00\nB,housing,,90"
    dated, plain = orders = read_orders(text, PLANT)
    start = earliest_date(orders)
    assert start == utc(2027, 3, 27, 11)
    expected = {"id": "A", "part": "housing", "quantity": 1, "priority": 0}
    assert dated.in_plant_time(start, 3600) == expected | {
        "release": 0,
        "due": 23,
    }  # summer time begins
    assert dated.in_plant_time(utc(2027, 3, 28, 11), 60) == expected | {"release": 0, "due": -60}
    assert plain.in_plant_time(start, 60) == expected | {"id": "B", "release": None, "due": 90}
    assert earliest_date([plain]) is None
