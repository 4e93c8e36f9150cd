"""One list of orders, saved in every way that people save it."""

import codecs
import io
import unicodedata
import zipfile
from datetime import datetime, timedelta

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import BadInput
from models.files import limits
from models.files.cells import safe_cell
from models.files.table import BadRows
from models.plant.order_files import read_orders
from models.plant.order_format import OrderFormat
from models.plant.orders import Order
from tests.support.saved import workbook

TEXT = "id,part,quantity,due\n007,Gehäuse,2,1.5\nB 2,shaft,1200,\n"
ROWS = [["id", "part", "quantity", "due"], ["007", "Gehäuse", 2, 1.5], ["B 2", "shaft", 1200]]
ORDERS = [Order("007", "Gehäuse", 2, due=1.5), Order("B 2", "shaft", 1200)]
GERMAN = "id;part;quantity;due\n007;Gehäuse;2;1,5\nB 2;shaft;1.200;\n"

TEXTS = {
    "plain": TEXT,
    "semicolons": TEXT.replace(",", ";"),
    "tabs": TEXT.replace(",", "\t"),
    "bars": TEXT.replace(",", "|"),
    "sep line": "sep=;\n" + GERMAN,
    "sep line with a rare separator": "sep=~\n" + TEXT.replace(",", "~"),
    "decimal commas": GERMAN,
    "quoted decimal commas": TEXT.replace("1.5", '"1,5"'),
    "thousands with a comma": TEXT.replace("1200", '"1,200"'),
    "thousands with a space": GERMAN.replace("1.200", "1\u202f200"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "no last line end": TEXT.rstrip(),
    "end-of-file mark": TEXT + "\x1a",
    "headings in any case": TEXT.replace("id,part,quantity", " ID , Part,QUANTITY"),
    "usual headings": TEXT.replace("id,part,quantity,due", "Order No.,Part,Qty (pcs),Due_Date"),
    "title": 'Orders, "week" 12; part one\n\n' + GERMAN,
    "empty rows": "\n,,,\n" + TEXT.replace("\n", "\n\n , ,,\n"),
    "extra columns": 'n,due,part,id,quantity,,\n"a\nb",1.5,Gehäuse,007,2,,\n,,shaft,B 2,1200\n',
    "decomposed accents": unicodedata.normalize("NFD", TEXT),
    "quantity 2.0": TEXT.replace(",2,", ",2.0,"),
    "padding": TEXT.replace(",Gehäuse,", ', "Gehäuse" ,\xa0'),
    "id as a formula": TEXT.replace("007", '="007"'),
    "two lists joined": TEXT + "\ufeff" + TEXT,
}
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def rezipped(data, old, new):
    with (
        zipfile.ZipFile(io.BytesIO(data)) as source,
        zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as target,
    ):
        assert old in source.read("xl/worksheets/sheet1.xml")
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return file.getvalue()


@pytest.mark.filterwarnings("ignore:.*not read")
@pytest.mark.parametrize("form", TEXTS)
def test_every_form_of_text(form):
    assert read_orders(TEXTS[form].encode(), None) == ORDERS


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_encoding(encoding, tmp_path):
    (path := tmp_path / "orders.csv").write_bytes(TEXT.encode(encoding))
    assert read_orders(path, None) == ORDERS


def test_a_byte_order_mark_wins_over_the_option():
    data = codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be")
    assert read_orders(data, None, OrderFormat(encoding="cp1250")) == ORDERS


@pytest.mark.parametrize(
    ("part", "encoding"),
    [("Корпус", "cp1251"), ("Wałek", "cp1250"), ("Gehäuse", "cp850"), ("歯車軸", "shift_jis")],
)
def test_another_code_page_is_refused_until_it_is_named(part, encoding):
    data = f"id,part\n1,{part}\n".encode(encoding)
    with pytest.raises(BadInput, match=r"line 2: .*--encoding"):
        read_orders(data, None)
    assert read_orders(data, None, OrderFormat(encoding=encoding)) == [Order("1", part)]


def test_xlsx_with_a_title_among_other_sheets():
    def change(book):
        book.create_sheet("Notes", 0).append(["read me"])
        book.create_sheet("Empty")
        (old := book.create_sheet("Old")).append(["id", "part"])
        old.sheet_state = "hidden"

    rows = [["Week 12"], [], *([None, *row] for row in ROWS)]
    with pytest.warns(UserWarning, match="sheet 'Notes' was not read") as warnings:
        assert read_orders(workbook(rows, change), None) == ORDERS
    assert len(warnings) == 1


def test_xlsx_numbers_and_dates_are_read_as_the_sheet_shows_them():
    def change(book):
        book.active["A2"].number_format = "000"

    rows = [["id", "part", "due"], [7, 4711.0, datetime(2027, 3, 4, 8, 30)]]
    due = datetime(2027, 3, 4, 8, 30).astimezone()
    assert read_orders(workbook(rows, change), None) == [Order("007", "4711", due=due)]


def test_xlsx_that_states_too_few_rows_loses_none():
    assert read_orders(rezipped(workbook(ROWS), b'ref="A1:D3"', b'ref="A1:D2"'), None) == ORDERS


@pytest.mark.filterwarnings("ignore:.*not read")
def test_a_formula_counts_by_its_saved_result():
    data = workbook([["id", "part", "quantity", "note"], ["1", "a", "=1+2", "#REF!"]])
    with pytest.raises(BadRows, match="row 2: quantity: The cell is a formula with no result"):
        read_orders(data, None)
    empty = b"</f><v></v>" if openpyxl.LXML else b"</f><v />"
    saved = rezipped(data, empty, b"</f><v>3</v>")
    assert read_orders(saved, None) == [Order("1", "a", 3)]


@pytest.mark.filterwarnings("ignore:.*not read")
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty. Add a header with the columns id, part"),
        (b"A-1,housing,2\n", "No row is a header"),
        (b"id,quantity\n1,2\n", "row 1: The column 'part' is missing"),
        (b"id,prat\n1,a\n", "'prat' is not known. Did you mean 'part'"),
        (b"id,part,quantiy\n1,a,2\n", "'quantiy' is not known. Did you mean 'quantity'"),
        (b"id,part,due,Due\n", "'due' and 'Due' could each be"),
        (b"id,part,due (h)\n1,a,2\n", "gives the unit h"),
        (b"id,part,due\n1,a,1,5\n", "row 2: The row has more cells than the header"),
        (b'id,part,note\n1,a,"open\n2,a,\n3,a,"x"\n', "row 2: A quote is not closed"),
        (b"id,part\n1," + b"a" * 200_000, "row 2: A cell has more than 131,072 characters"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"old \.xls workbook"),
        (workbook(ROWS)[:900], "damaged"),
        (workbook([["id", "part"], ["#N/A", "a"]]), "id: The cell shows the error '#N/A'"),
        (workbook([["id", "part"], [1.2345678901234567e18, "a"]]), "Enter it as text"),
        (workbook([["id", "part", "due"], ["1", "a", timedelta(hours=2)]]), "neither a number"),
        (
            workbook(ROWS, lambda book: book.copy_worksheet(book.active)),
            "both have the needed columns",
        ),
        (rezipped(workbook(ROWS), b'<row r="3"', b'<row r="2000000000"'), "1,048,576 rows"),
        (b"id,part\n" + b"\n" * limits.ROWS, "1,048,576 rows"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_used(data, message):
    with pytest.raises(BadInput, match=f"^upload: .*{message}"):
        read_orders(data, None, source="upload")


def test_a_workbook_that_unpacks_past_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", limits.MEGABYTE)
    data = rezipped(workbook(ROWS), b"<sheetData>", b"<sheetData>" + b" " * limits.MEGABYTE)
    with pytest.raises(BadInput, match="unpacks to more than 1 MB"):
        read_orders(data, None)


def test_a_path_that_cannot_be_read(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    for name, message in [("big.csv", "64 MB"), ("", "a folder"), ("none.csv", "no such file")]:
        with pytest.raises(BadInput, match=message):
            read_orders(tmp_path / name, None)


@pytest.mark.parametrize("text", ["=1+1", "+1", "-A1", "@SUM(A1)", "＝1"])
def test_a_cell_that_we_write_is_no_formula_and_reads_back(text):
    assert safe_cell(text) == "'" + text
    assert read_orders(f"id,part\n{safe_cell(text)},a".encode(), None) == [Order(text, "a")]


def test_only_a_risky_cell_is_changed():
    assert [safe_cell(text) for text in ("A-1", "", " =1", "\tx")] == ["A-1", "", "' =1", "'\tx"]


@pytest.mark.filterwarnings("ignore:.*not read")
@given(st.integers(0, len(TEXT)), st.binary(max_size=6), st.sampled_from(ENCODINGS))
def test_a_damaged_file_is_read_or_refused_by_name(place, noise, encoding):
    data = TEXT.encode(encoding)
    try:
        outcome = read_orders(data[:place] + noise + data[place:], None, source="upload")
    except BadInput as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert all(
            line.startswith("upload: ") and line.isprintable() for line in outcome.split("\n")
        )
    else:
        assert len(outcome) == 2
