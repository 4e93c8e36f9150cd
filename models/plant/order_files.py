"""Reading orders from a CSV, xlsx or JSON file, or from JSON that is already parsed.

Each of these first becomes a `Table`, so all orders pass the same checks. If any order has a
mistake, no order is loaded, and the error lists every mistake.
"""

import json
import re
import unicodedata
from datetime import datetime, timedelta

from controller.errors import BadInput
from models.files import limits
from models.files.cells import Cell, Numbers, as_name, bad_cell
from models.files.dates import Dates
from models.files.header import Columns, remark
from models.files.names import Names, the_value
from models.files.table import BadRows, Parsers, Table, read_table
from models.files.text import FilePath, check_size, decode, read_bytes
from models.files.units import unit_in
from models.files.warning import warn
from models.plant.needs import jobs_per_unit
from models.plant.order_progress import open_rest
from models.plant.orders import Order, When
from models.plant.schema import Plant

_COLUMNS = Columns(
    required=("id", "part"),
    optional=("quantity", "release", "due", "priority"),
    rare=("late_cost", "quantity_done", "start_step", "step_done"),
    aliases={
        "id": ("order", "order id", "order number", "order no"),
        "part": ("part number", "part no", "part name"),
        "quantity": ("qty", "order quantity", "order qty"),
        "release": ("release date", "release time"),
        "due": ("due date", "due time"),
        "priority": ("prio",),
    },
    likely_headings={  # if such a column were ignored, an order for 500 would be an order for 1
        "quantity": "qty|qnty|quanti|qté|menge|anzahl|stück|stueck|cantidad|aantal|ilość|množství"
        "|количеств|数量|個数|pieces|pcs|(lot|batch|order)size"
        "|^(amount|count|units|quant|stk|antal|nombre)$|^(number|no)of"
        "|(amount|units|count)(ordered|planned)|(order|ordered|planned)(amount|units)"
    },
)
# A bracket alone does not show JSON, because a table may start with `[id]` or `[Week 12]`.
_JSON_START = re.compile(rb'\s*(\[\s*(\{|\]\s*$)|\{\s*")')
_MARKS_AND_PADDING = b"\xef\xbb\xbf\xff\xfe\0"  # without these bytes, any Unicode starts like ASCII
# A spreadsheet stores a date as a count of days. These counts are the years 2020 to 2099.
_DAY_0 = datetime(1899, 12, 30)
_DAY_COUNTS = range(43_831, 73_051)


def read_orders(
    file: FilePath | bytes,
    plant: Plant | None,
    *,
    source: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> list[Order]:
    """Return the orders in a CSV, xlsx or JSON file. Without a plant, parts are not checked."""
    source = source or ("orders" if isinstance(file, bytes) else str(file))
    data = file if isinstance(file, bytes) else read_bytes(file)
    if _JSON_START.match(data[: limits.MEGABYTE].translate(None, _MARKS_AND_PADDING)):
        items = _parse_json(data, source, encoding)
        return orders_from_json(items, plant, source=source, date_order=date_order, decimal=decimal)
    table = read_table(data, _COLUMNS, source=source, encoding=encoding)
    numbers = Numbers(
        table.cells(*_COLUMNS.optional, *_COLUMNS.rare),
        decimal,
        comma_separated=table.comma_separated,
    )
    dates = Dates(table.cells("release", "due"), date_order)
    orders = _OrderReader(table, plant, numbers, dates).read("row")
    unit = plant.time_unit if plant else None
    times = {column: [getattr(order, column) for order in orders] for column in ("release", "due")}
    table.check_units((column for column in times if float in map(type, times[column])), unit)
    for column in times:
        _warn_of_day_counts(table, column, times[column], unit)
    return orders


def orders_from_json(
    items: object,
    plant: Plant | None,
    *,
    source: str = "orders",
    date_order: str | None = None,
    decimal: str | None = None,
) -> list[Order]:
    """Return the orders in a list of JSON objects. Errors count the orders from 1."""
    example = '{"id": "A-1", "part": "housing"}'
    if not isinstance(items, list):
        raise BadInput(f"{source}: The JSON is not a list. Send a list such as [{example}].")
    if len(items) > limits.ROWS:
        raise BadInput(
            f"{source}: The list has more than {limits.ROWS:,} orders. Send them in several lists."
        )
    table = Table(source, {key: key for key in _COLUMNS.names})
    keys = Names("key", table.headings)
    for number, item in enumerate(items, 1):
        if not isinstance(item, dict):
            problem = f"{the_value(item)} is not an object. Write an order as {example}."
            table.problems.append((number, problem))
        elif misspelt := [message for key in item if (message := keys.problem(str(key)))]:
            table.problems += [(number, message) for message in misspelt]
        else:
            table.rows.append((number, {key: _json_cell(item.get(key)) for key in table.headings}))
    numbers = Numbers((), decimal, comma_separated=True, remedy="Send a number, not text.")
    dates = Dates((), date_order, remedy="Write it with the year first, as 2027-03-04.")
    return _OrderReader(table, plant, numbers, dates).read("order")


def _parse_json(data: bytes, source: str, encoding: str | None) -> object:
    check_size(len(data), source)
    text = decode(data, source, encoding, option="--encoding")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise BadInput(
            f"{source}: line {error.lineno}: The text is not valid JSON ({error.msg}). Check its"
            " quotes, commas and brackets."
        ) from None
    except (ValueError, RecursionError):
        raise BadInput(
            f"{source}: The JSON is nested too deeply, or a number is too long. Give a plain list"
            " of orders."
        ) from None


def _json_cell(value: object) -> Cell:
    return unicodedata.normalize("NFC", value).strip() or None if isinstance(value, str) else value


def _warn_of_day_counts(table: Table, column: str, times: list[When], unit: str | None) -> None:
    """Warn of times that may be dates. Real times can be as large, but seldom all in a column."""
    numbers = [time for time in times if isinstance(time, float)]
    counts = [number for number in numbers if int(number) in _DAY_COUNTS]
    if not counts or unit_in(remark(str(table.headings[column]))):
        return
    if len(counts) == len(numbers) or any(isinstance(time, datetime) for time in times):
        day = _DAY_0 + timedelta(days=counts[0])
        warn(
            f"{table.source}: {column}: The value {counts[0]:.15g} was read as a time, but it is"
            f" also how a spreadsheet stores the date {day:%Y-%m-%d}. If it is a date, format the"
            " cells as dates." + (f" If not, name the column '{column} ({unit})'." if unit else "")
        )


class _OrderReader:
    """Turns the rows of one table into orders."""

    def __init__(self, table: Table, plant: Plant | None, numbers: Numbers, dates: Dates) -> None:
        self._table = table
        self._plant = plant
        self._parts = Names("part", plant.parts) if plant else None
        self._jobs = jobs_per_unit(plant) if plant else {}
        self._numbers = numbers
        self._dates = dates

    def read(self, noun: str) -> list[Order]:
        """Return the orders, each id once, or raise BadRows. Messages call a row `noun`."""
        table, whole = self._table, self._numbers.whole
        parsers: Parsers = {
            "id": as_name,
            "part": self._part,
            "quantity": lambda cell: whole(cell, 1, limits.QUANTITY),
            "release": lambda cell: self._when(cell, "release", 0),
            "due": lambda cell: self._when(cell, "due", -limits.TIME),
            "priority": lambda cell: whole(cell, -limits.PRIORITY, limits.PRIORITY),
            "late_cost": self._late_cost,
            "quantity_done": lambda cell: whole(cell, 0, limits.QUANTITY),
            "start_step": lambda cell: whole(cell, 1, limits.WORD),
            "step_done": lambda cell: whole(cell, 0, limits.QUANTITY),
        }
        by_id: dict[str, tuple[int, Order]] = {}
        for number, values, all_good in table.parse_rows(parsers, _COLUMNS.required, ("id",)):
            if not all_good:
                continue
            try:
                order = open_rest(Order(**values), self._plant)
            except BadInput as error:
                table.problems.append((number, str(error)))
                continue
            first_number, first = by_id.setdefault(order.id, (number, order))
            if first_number != number and first != order:
                problem = (
                    f"id: {noun.capitalize()} {first_number} is a different order with the same id"
                    f" {order.id!r}. Change one of the two ids."
                )
                table.problems.append((number, problem))
            if order.quantity * self._jobs.get(order.part, 1) > limits.JOBS:
                problem = (
                    f"quantity: With the parts that it needs, the order takes more than"
                    f" {limits.JOBS:,} jobs. Split the order."
                )
                table.problems.append((number, problem))
        if table.problems:
            raise BadRows(table.source, table.problems, noun)
        return [order for _, order in by_id.values() if order.quantity]

    def _late_cost(self, cell: Cell) -> float:
        if (value := self._numbers.read(cell)) is None or not 0 <= value <= limits.LATE_COST:
            raise bad_cell(cell, f"is not valid. Give a number from 0 to {limits.LATE_COST:,}.")
        return value

    def _part(self, cell: Cell) -> str:
        name = as_name(cell, self._parts)
        if self._jobs.get(name) == 0:
            raise BadInput(f"The part {name!r} is raw material. Order a part that has a route.")
        return name

    def _when(self, cell: Cell, column: str, earliest: float) -> When:
        value = self._numbers.read(cell)
        eight_digits = isinstance(cell, str) and len(cell) == 8 and cell.isdigit()
        if (value is None or eight_digits) and (date := self._dates.read(cell)):
            return date
        if value is None:
            raise bad_cell(
                cell, "is neither a number nor a date. Write it as 90 or as 2027-03-04 14:30."
            )
        if int(value) in _DAY_COUNTS and "date" in str(self._table.headings[column]).lower():
            raise bad_cell(
                cell,
                "could be a date that lost its format. If it is a date, format the cell as a date."
                f" If it is a time, name the column {column!r}.",
            )
        if not earliest <= value <= limits.TIME:
            raise bad_cell(
                cell, f"is out of range. Give a time from {earliest:g} to {limits.TIME:g}."
            )
        return value
