"""The exports of ERP systems, and lists with a status: only what is open becomes work."""

import random
from datetime import UTC, datetime

import pytest

from controller.errors import BadInput
from models.files.warning import warnings_to
from models.plant.order_files import orders_from_json, read_order_list
from models.plant.order_format import OrderFormat, parse_columns, parse_only
from models.plant.orders import Order
from models.plant.reader import load_plant, parse_plant
from tests.support.saved import workbook

PLANT_TEXT = """
stations.mill = {}
parts.HUB-7.route = [{ station = "mill", time = 1 }]
parts.4711.route = [{ station = "mill", time = 1 }]
parts.Pin.route = [{ station = "mill", time = 1 }]
parts.PIN.route = [{ station = "mill", time = 1 }]
"""
PLANT = parse_plant(PLANT_TEXT)
START, END = datetime(2027, 4, 5).astimezone(), datetime(2027, 4, 9).astimezone()

SAP_LIST = """\
05.04.2027              Dynamic List Display                     1
-------------------------------------------------------------------------------------------------
| |Order       |Material          |Target qty|Del. qty|Unit|Bsc start |Basic fin.|System Status |
|-----------------------------------------------------------------------------------------------|
| |000060001001|000000000000004711|   12,000 |  4,000 |PC  |05.04.2027|09.04.2027|REL  PRT  PDLV|
| |000060001002|OLD-1             |    3,000 |  0,000 |KG  |00.00.0000|00.00.0000|REL  CNF  PRT |
-------------------------------------------------------------------------------------------------
05.04.2027              Dynamic List Display                     2
| |Order       |Material          |Target qty|Del. qty|Unit|Bsc start |Basic fin.|System Status |
| |000060001003|HUB-7             |    1,000 |  0,000 |PC  |00.00.0000|00.00.0000|CRTD MANC     |
|*|            |HUB-7             |   16,000 |        |PC  |          |          |              |
-------------------------------------------------------------------------------------------------
"""
ERPNEXT_TEMPLATE = '''\
Data Import Template
Table:,Work Order

DocType:,Work Order,,,,,,,~,Work Order Operation,operations
Column Labels:,ID,Status,Item To Manufacture,Qty To Manufacture,Manufactured Qty,\
Planned Start Date,Expected Delivery Date,,ID,Status
Column Name:,name,status,production_item,qty,produced_qty,planned_start_date,\
expected_delivery_date,~,name,status
Mandatory:,Yes,Yes,Yes,Yes,No,Yes,No,,Yes,No
Type:,Data,Select,Link,Float,Float,Datetime,Date,,Data,Select
Info:,,"One of: Draft, Completed",Valid Item,,,dd-mm-yyyy,dd-mm-yyyy,,,
Start entering data below this line
,"""60001001""",In Process,4711,12.0,4.0,05-04-2027 00:00:00,09-04-2027,,"""a1""",Completed
,,,,,,,,,"""a2""",Pending
,"""60001002""",Closed,OLD-1,3.0,0.0,05-04-2027 00:00:00,,,,
'''
# In each export, the order 60001001 has 8 of 12 pieces open, and no other order is open.
EXPORTS = {
    "SAP": "Order,Priority,Material Number,Order quantity (GMEIN),Confirmed quantity (GMEIN),"
    "Delivered quantity (GMEIN),Unit of measure (=GMEIN),Release date (actual),Basic start date,"
    "Basic finish date,System Status\n"
    "60001001,1,4711,12,4,2,EA,03/30/2027,04/05/2027,04/09/2027,REL  PCNF PRC  GMPS MACM PDLV SE*\n"
    "60001002,,OLD-1,3,0,0,EA,,04/13/2027,04/14/2027,REL  DLFL PRC\n"
    "60001003,,OLD-1,3,3,0,EA,,04/05/2027,04/09/2027,REL  PCNF\n"
    "60001004,,4711,3,0,0,EA,,04/05/2027,04/09/2027,REL  LKD\n",
    "SAP in German": "Auftrag;Materialnummer;Auftragsmenge (GMEIN);Gelieferte Menge (GMEIN);"
    "Mengeneinheit (=GMEIN);Eckstarttermin;Eckendtermin;Systemstatus\n"
    "60001001;4711;12;4;ST;05.04.2027;09.04.2027;FREI TRÜC TGLI\n"
    "60001002;4711;1.200;0;ST;05.04.2027;09.04.2027;TABG RÜCK\n;;1.212;4;ST;;;\n",
    "SAP as a text list": SAP_LIST,
    "SAP with words": "Production Order,Material,Total Quantity,Confirmed Yield,Scheduled Start,"
    "Scheduled Finish,Status\n60001001,4711,12 PC,4 PC,2027-04-05,2027-04-09,Partially Confirmed\n"
    "60001002,4711,3 PC,0 PC,2027-04-05,2027-04-09,Confirmed\n",
    "Odoo, grouped": "Reference,Priority,Scheduled Date,Deadline,Product,Component Status,"
    "Quantity To Produce,Quantity Produced,Product Unit of Measure,State,Work Orders/Status\n"
    "In Progress (1),,,,,,12.0,,,,\n"
    "60001001,Normal,2027-04-05 00:00:00,2027-04-09 00:00:00,[4711] Bush,Available,12.0,4.0,Units,"
    "In Progress,Finished\n,,,,,,,,,,Ready\n"
    "60001002,Urgent,2027-04-05 00:00:00,,[OLD-1] Lid,,3.0,0.0,Units,To Close,\n",
    "Odoo, import-compatible": "id,name,product_id,product_qty,qty_produced,product_uom_id,"
    "date_start,date_deadline,priority,state\n"
    "__export__.mrp_production_1,60001001,[4711] Bush,12.0,4.0,Unit(s),2027-04-05,2027-04-09,0,"
    "progress\n"
    "__export__.mrp_production_2,60001002,Lid,3.0,0.0,Units,2027-04-05,False,1,cancel\n",
    "ERPNext": "ID,Status,Item To Manufacture,Qty To Manufacture,Manufactured Qty,"
    "Planned Start Date,Expected Delivery Date,ID (Operations),Status (Operations),"
    "Completed Qty (Operations)\n"
    "60001001,In Process,4711,12.0,4.0,2027-04-05 00:00:00,2027-04-09,a1,Completed,12.0\n"
    ",,,,,,,a2,Pending,4.0\n60001002,Stopped,4711,3.0,0.0,2027-04-05 00:00:00,,,,\n",
    "ERPNext's template": ERPNEXT_TEMPLATE,
    "SAP with renamed headings": "id,part,quantity,Confirmed quantity (GMEIN),release,due,status\n"
    "60001001,4711,12,4,05.04.2027,09.04.2027,REL PCNF\n60001002,4711,3,0,,,TECO\n",
}
OPEN_ORDER = Order("60001001", "4711", 8, START, END, quantity_done=4)


def read(data, *, column=(), only=(), plant=PLANT, heard=None, **options):
    form = OrderFormat(columns=parse_columns(column), only=parse_only(only), **options)
    with warnings_to((heard if heard is not None else []).append):
        return read_order_list(data.encode() if isinstance(data, str) else data, plant, form, "f")


def ids(data, **options):
    return "".join(order.id for order in read(data, **options).orders)


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_loads_as_it_is(name):
    heard = []
    listed = read(EXPORTS[name], heard=heard)
    assert listed.orders == [OPEN_ORDER]
    assert "60001002" in listed.not_open
    assert ["skipped" in warning for warning in heard] == [True]


def test_the_skipped_rows_are_counted_by_reason():
    heard = []
    listed = read(EXPORTS["SAP"], heard=heard)
    assert listed.not_open == {
        "60001002": "cancelled",
        "60001003": "finished",
        "60001004": "on hold",
    }
    assert heard[0].startswith(
        "f: 3 rows were skipped: 1 cancelled, 1 on hold, 1 finished. To take"
    )


def test_a_workbook_has_its_status_to_the_right_of_the_other_columns():
    rows = [["Order", "Material", "Order quantity", "Plant", "System Status"]]
    rows += [[1, 4711, 2, 1000, "REL"], [2, 4711, 2, 1000, "TECO"], [3, 4711, 2, 2000, "REL"]]
    assert ids(workbook(rows)) == "13"
    assert ids(workbook(rows), only=["plant=1000"]) == "1"


def test_units_priorities_and_names_of_odoo():
    head = "Reference,Product,Quantity,Unit,Priority,State\n"
    assert read(head + "A,[X] hub-7,1.5,Dozens,Urgent,Confirmed").orders == [
        Order("A", "HUB-7", 18, priority=1)
    ]
    with pytest.raises(BadInput, match="row 2: unit: The value 'kg' is not a count of pieces"):
        read(head + "A,4711,2,kg,Normal,Confirmed")
    assert ids(head + "A,4711,2,kg,Normal,Confirmed", column=["unit="]) == "A"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Order,Material,Qty\n1,4711,", "row 2: quantity: The value is empty"),
        ("Order,Material\n1,4711", "row 1: The export has no column for the quantity"),
        ("id,part,qty,qty done\n1,4711,,3", "row 2: quantity: The value is missing"),
    ],
)
def test_a_missing_quantity_is_not_1_in_an_export_or_beside_progress(text, message):
    with pytest.raises(BadInput, match=message):
        read(text)


def test_an_export_without_a_status_gets_a_warning():
    read("Order,Material,Qty\n1,4711,2", heard=(heard := []))
    assert "looks like an export of SAP, but it has no status" in heard[0]


def test_a_list_with_its_own_headings_is_not_read_as_an_export():
    text = "id,part,Product,Reference,Start,Unit\n007,4711,Bush,R-1,2027-04-05,kg"
    assert read(text).orders == [Order("007", "4711")]


@pytest.mark.parametrize(
    "heading", ["status", "State", "Order status", "WO_STATUS", "Auftragsstatus"]
)
def test_any_list_with_a_status_gives_only_its_open_orders(heading):
    values = (
        "Open",
        "DONE",
        "",
        "canceled",
        "Draft",
        "teco cnf",
        "not-started",
        "On hold",
        "Not REL",
    )
    rows = [f"{name},4711,{value}" for name, value in zip("ABCDEFGHI", values, strict=True)]
    text = "\n".join([f"id,part,{heading}", *rows[:-1]])
    assert ids(text) == "ACG"
    assert ids(text, only=[f"{heading}=draft,Done,open"]) == "AE"
    with pytest.raises(BadInput, match=f"row 10: .*'Not REL' in the column '{heading}' .*--only"):
        read(f"{text}\n{rows[-1]}")


@pytest.mark.parametrize(
    ("heading", "still_open", "ended"),
    [
        ("Status", "20", "90"),
        ("System Status", "LANC", "TCLO CONF"),
        ("Shop floor status", "Open", "Completed"),
        ("Stage", "Milling", "Packed"),
        ("Cancelled?", "no", "yes"),
        ("Done", "", "x"),
        ("Active", "yes", "no"),
        ("Actual finish date", "", "2027-04-05"),
        ("Column 7", "Released", "Completed"),
    ],
)
def test_a_status_in_doubt_is_refused_until_the_open_values_are_named(heading, still_open, ended):
    text = f"id,part,{heading}\nA,4711,{still_open}\nB,4711,{ended}"
    with pytest.raises(BadInput) as caught:
        read(text)
    assert f'--only "{heading}=VALUE,VALUE"' in str(caught.value)
    assert f"has the values '{still_open}', '{ended}'" in str(caught.value)
    assert ids(text, only=[f"{heading}={still_open}"]) == "A"
    assert ids(text, column=["status="]) == "AB"


def test_a_column_that_only_resembles_a_status_changes_nothing():
    assert ids("id,part,Ship-to state,Active,Cancelled\nA,4711,TX,yes,no") == "A"


def test_erpnexts_docstatus_alone_is_not_understood():
    text = "ID,Item To Manufacture,Qty To Manufacture,docstatus,{}\nA,4711,1,2,{}"
    with pytest.raises(BadInput, match="'2' in the column 'docstatus'"):
        read(text.format("", ""))
    assert read(text.format("Status", "Cancelled")).skipped == {"cancelled": 1}


def test_commas_between_the_columns_of_an_export_do_not_show_its_decimal_mark():
    text = "Order,Material,Target qty,Delivered qty,System Status\n1,4711,1.000,{},REL"
    with pytest.raises(BadInput, match="could be 1 or 1000"):
        read(text.format("0"))
    assert read(text.format("0.000")).orders[0].quantity == 1
    assert read(text.format("0"), decimal="comma").orders[0].quantity == 1000


def test_a_second_status_counts_only_if_it_says_that_an_order_has_ended():
    text = "id,part,status,Material status,Note\nA,4711,open,{},done"
    assert ids(text.format("Available")) == "A"
    with pytest.raises(BadInput, match="'Complete' in the column 'Material status' may be"):
        read(text.format("Complete"))
    assert ids(text.format("Complete"), column=["status=status"]) == "A"


def test_only_chooses_one_of_saps_codes_but_never_an_order_that_has_ended():
    cells = "REL PRT", "CRTD MANC", "REL CNF", "REL LKD", "PREL CRTD"
    text = "Order,Material,Qty,System Status\n" + "\n".join(
        f"{n},4711,1,{it}" for n, it in enumerate(cells)
    )
    assert ids(text) == "04"
    assert ids(text, only=["System Status=REL"]) == "0"
    assert ids(text, only=["System Status=REL,CRTD", "System Status=LKD,CNF"]) == "0134"


def test_an_order_cannot_be_both_open_and_finished():
    with pytest.raises(BadInput, match="row 3: id: Row 2 says that the order is finished"):
        read("Order,Material,Qty,Activity,System Status\n1,4711,2,10,CNF\n1,4711,2,20,REL")


def test_a_file_of_only_finished_orders_is_no_error():
    listed = read("id,part,qty,Qty done,status\nA,gone,2,0,done\nB,gone,2,2,open")
    assert (listed.orders, listed.skipped) == ([], {"finished": 2})


FOREIGN = """Week 14
Job;Article;Planned;Left;Site (=WERK);Step
A;4711;9;5;"0010";"cut, bend"
B;X;9;9;20;cut
"""
NAMED = ["id=job", "Part=Article", "quantity=Planned"]


def test_columns_and_rows_of_any_other_export():
    expected = [Order("A", "4711", 5, quantity_done=4)]
    for only in ("Site (=WERK)=10,30", "site=0010", 'Step="cut, bend"'):
        assert read(FOREIGN, column=[*NAMED, "quantity_open=Left"], only=[only]).orders == expected
    read(FOREIGN, column=NAMED, only=["Site=40"], heard=(heard := []))
    assert (
        "No open order passes --only. The column 'Site (=WERK)' has the values '0010', '20'"
        in heard[1]
    )


def test_finished_pieces_are_subtracted_once():
    text = "id,part,qty,Qty done,Open qty\nA,4711,9,4,5"
    for column in ([], ["quantity=Open qty"], ["quantity_done=Qty done"]):
        assert read(text, column=column).orders[0].quantity == 5
    with pytest.raises(
        BadInput, match=r"'Confirmed qty' is not known\. Did you mean 'quantity_done'"
    ):
        read("id,part,qty,Confirmed qty\nA,4711,9,4")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "--column id=HEADING"),
        ({"column": ["id=Job", "part=Artikle"]}, "row 2: --column: .*Did you mean 'Article'"),
        ({"column": NAMED, "only": ["Plant=1"]}, "row 2: --only: There is no heading 'Plant'"),
        ({"column": ["prat=Article"]}, "--column: .*Did you mean 'part'"),
        ({"column": ["part="]}, "'part' needs a heading"),
        ({"column": ["part=A", "part=B"]}, "'part' is given twice"),
        ({"only": ["Site"]}, "--only: .* has no '='"),
        ({"only": ['Site="10']}, "close each quote"),
        ({"only": ["Site=" + "1," * 1000]}, "more than 1,000 values"),
    ],
)
def test_choices_that_do_not_fit(options, message):
    with pytest.raises(BadInput, match=message):
        read(FOREIGN, **options)


def test_a_configs_choices_do_not_refuse_a_list_with_none_of_their_headings():
    kept = OrderFormat(columns=parse_columns(NAMED), only={"Site": ["10"]})
    with warnings_to((heard := []).append):
        for data in (b"id,part\nA,4711", b'[{"id": "A", "part": "4711"}]'):
            listed = read_order_list(data, PLANT, OrderFormat().over(kept), "f")
            assert listed.orders == [Order("A", "4711")]
            with pytest.raises(BadInput, match="--only"):
                read_order_list(data, PLANT, kept, "f")
    assert "none of the headings that the config" in heard[0]
    assert OrderFormat(only={"SITE": ["20"]}).over(kept).only == {"SITE": ["20"]}


def test_a_list_typed_by_hand():
    text = 'id,part,qty,due\n-,-,[pcs],(min)\nA,hub-7,\'2,"""30"""\nTotal,Pin,3 pcs,\nTotal:,,5,'
    expected = [Order("A", "HUB-7", 2, due=30), Order("Total", "Pin", 3)]
    assert read(text).orders == expected
    other_order = "qty,late cost,part,id\n-,$,,\n２,$1.5,4711,A\n2,,,Total"
    assert read(other_order).orders == [Order("A", "4711", 2, late_cost=1.5)]
    assert (
        orders_from_json([{"id": "A", "part": "hub-7", "quantity": "2", "due": "30"}], PLANT)
        == expected[:1]
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (",,pcs,h\nA,4711,1,2", "row 1: The row below 'due' gives the unit h"),
        (",,kg,min\nA,4711,1,2", "row 2: id: The value is empty"),
        ("A,pin", "There is no part 'pin'"),
        ("A,4711\nTotal-2,,5", "row 3: part: The value is empty"),
        ("A,4711\n,,5", "row 3: id: The value is empty"),
    ],
)
def test_a_row_that_could_be_an_order_is_never_skipped(rows, message):
    with pytest.raises(BadInput, match=message):
        read("id,part,qty,due\n" + rows)


def test_routes_may_have_units_a_total_and_another_case(tmp_path):
    (tmp_path / "plant.toml").write_text('routings = "routes.csv"\n[stations.mill]')
    text = "part,step,station,time\n,,,{}\na,1,MILL,4\nTotal,,,4"
    (tmp_path / "routes.csv").write_text(text.format("min"))
    [step] = load_plant(tmp_path / "plant.toml").parts["a"].route
    assert (step.station, step.time.value) == ("mill", 4)
    (tmp_path / "routes.csv").write_text(text.format("s"))
    with pytest.raises(BadInput, match="gives the unit s"):
        load_plant(tmp_path / "plant.toml")


def test_a_date_without_an_offset_is_in_the_plants_time_zone():
    plant = parse_plant('time_zone = "America/Chicago"' + PLANT_TEXT)
    text = "id,part,release,due\nA,4711,2027-03-13 12:00,{}"
    [order] = read(text.format("2027-03-14 12:00"), plant=plant).orders
    assert order.release == datetime(2027, 3, 13, 18, tzinfo=UTC)
    assert (order.due - order.release).total_seconds() == 23 * 3600  # summer time begins
    item = {"id": "A", "part": "4711", "release": "2027-03-13T12:00", "due": "2027-03-14T17:00Z"}
    assert orders_from_json([item], plant) == [order]
    with pytest.raises(BadInput, match="when the clocks change"):
        read(text.format("2027-03-14 02:30"), plant=plant)


def test_a_damaged_export_is_refused_or_keeps_its_ended_orders_out():
    """Only a new line, separator or quote can move a status out of its row or its column."""
    rng, outcomes = random.Random(16), set()
    noise = ["", "x", " ", "-", "*", "(", "0", "=", "é", "\0", "\x1b", '"', ",", ";", "|", "\n"]
    for _ in range(200):
        text = rng.choice(list(EXPORTS.values()))
        place, inserted = rng.randrange(len(text)), rng.choice(noise)
        removed = text[place : place + rng.randrange(2)]
        try:
            orders = read(text[:place] + inserted + text[place + len(removed) :]).orders
        except BadInput as error:
            lines = str(error).split("\n")
            assert all(line.startswith("f: ") and line.isprintable() for line in lines)
            outcomes.add("refused")
            continue
        outcomes.add("read")
        if place < text.index("60001002") and not set(inserted + removed) & set('",;|\n'):
            assert "60001002" not in [order.id for order in orders], (text, place, inserted)
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(
    "heading", ["Plate cost", "Edu", "Estate", "Pieces per complete box", "Finished weight, units"]
)
def test_a_column_that_only_resembles_a_new_one_is_still_skipped(heading):
    assert read(f"id,part,qty,{heading}\nA,Pin,5,3").orders == [Order("A", "Pin", 5)]


def test_a_plain_list_is_still_read_beside_what_resembles_an_export():
    def add_materials(book):
        sheet = book.create_sheet("Materials", 0)
        sheet.append(["Reference", "Product", "Quantity"])
        sheet.append(["M", "Pin", 7])

    assert ids("Order,Material\n4711,steel\nid,part\nA,Pin") == "A"
    assert ids(workbook([["id", "part"], ["A", "Pin"]], add_materials)) == "A"


def test_a_part_that_is_named_like_a_unit_makes_no_row_of_units():
    assert ids("id,part\n#,unit\nA,unit", plant=None) == "#A"


def test_two_spellings_of_a_heading_in_only_add_their_values():
    rows = "id,part,Site=\nA,Pin,1\nB,Pin,2\nC,Pin,3"
    assert ids(rows, only=["Site=1", "site=3"]) == "AC"


@pytest.mark.parametrize(
    ("written", "name"),
    [
        *[
            (text, "60001001")
            for text in ("60 001 001", "60\xa0001\xa0001", "60.001.001", "60,001,001", "60001001.0")
        ],
        ("A1.001", "A1.001"),
    ],
)
def test_an_order_of_sap_keeps_its_number_if_a_spreadsheet_has_formatted_it(written, name):
    text = f"Order;Material;Order quantity;System Status\n{written};4711;12;REL"
    assert [order.id for order in read(text).orders] == [name]
