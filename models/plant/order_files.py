"""Reading orders from a file or from JSON."""

import json
import re
import unicodedata
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

from controller.errors import BadInput
from models.files import limits
from models.files.cells import Cell, Numbers, as_text, wrong
from models.files.dates import Dates
from models.files.header import Columns, remark
from models.files.names import Names, name_problem, shown
from models.files.table import BadRows, Table, read_table
from models.files.text import FilePath, check_size, decode, read_bytes
from models.files.units import unit_in
from models.files.warning import warn
from models.plant.needs import jobs_per_unit
from models.plant.orders import Order, When
from models.plant.schema import Plant

_REQUIRED = ("id", "part")
_OPTIONAL = ("quantity", "release", "due", "priority")
# Not just any bracket: a table may start with `[id]` or `[Week 12]`.
_JSON_START = re.compile(rb'\s*(\[\s*(\{|\]\s*$)|\{\s*")')
_MARKS_AND_PADDING = b"\xef\xbb\xbf\xff\xfe\0"  # without them, any Unicode starts like ASCII
_DAY_0 = datetime(1899, 12, 30)
_DAY_COUNTS = range(43_831, 73_051)  # how a spreadsheet stores the days of 2020 to 2099
_ALIASES = {
    "id": ("order", "order id", "order number", "order no"),
    "part": ("part number", "part no", "part name"),
    "quantity": ("qty", "order quantity", "order qty"),
    "release": ("release date", "release time"),
    "due": ("due date", "due time"),
    "priority": ("prio",),
}
# Else an order for 500 would pass for an order for 1. Headings have lost their case and spaces.
_SUSPECTS = {
    "quantity": "qty|qnty|quanti|qté|menge|anzahl|stück|stueck|cantidad|aantal|ilość|množství"
    "|количеств|数量|個数|pieces|pcs|(lot|batch|order)size|^(amount|count|units|quant|stk|antal|nombre)$"
    "|^(number|no)of|(amount|units|count)(ordered|planned)|(order|ordered|planned)(amount|units)"
}


def read_orders(
    file: FilePath | bytes,
    plant: Plant | None,
    *,
    source: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> list[Order]:
    """The orders in a CSV, xlsx or JSON file. Without a plant, their parts are not checked."""
    source = source or ("orders" if isinstance(file, bytes) else str(file))
    data = file if isinstance(file, bytes) else read_bytes(file)
    if _JSON_START.match(data[: limits.MEGABYTE].translate(None, _MARKS_AND_PADDING)):
        return _from_items(_parse_json(data, source, encoding), plant, source, date_order, decimal)
    unit = plant.time_unit if plant else None
    columns = Columns(_REQUIRED, _OPTIONAL, _ALIASES, suspects=_SUSPECTS)
    table = read_table(data, columns, source=source, encoding=encoding)
    numbers = Numbers(table.cells(*_OPTIONAL), decimal, comma_separated=table.comma_separated)
    dates = Dates(table.cells("release", "due"), date_order)
    orders = _OrderReader(table, plant, numbers, dates).read("row")
    times = {column: [getattr(it, column) for it in orders] for column in ("release", "due")}
    table.check_units((it for it in times if float in map(type, times[it])), unit)
    for column in times:
        _warn_of_day_counts(table, column, times[column], unit)
    return orders


def _warn_of_day_counts(table: Table, column: str, times: list[When], unit: str | None) -> None:
    """Real times can be as large, but then seldom all of a column's."""
    numbers = [it for it in times if isinstance(it, float)]
    counts = [it for it in numbers if int(it) in _DAY_COUNTS]
    if not counts or unit_in(remark(str(table.headings[column]))):
        return
    if len(counts) == len(numbers) or any(isinstance(it, datetime) for it in times):
        day = _DAY_0 + timedelta(days=counts[0])
        warn(
            f"{table.source}: {column}: {counts[0]:.15g} was read as a time, but is also how a"
            f" spreadsheet stores {day:%Y-%m-%d}; if it is a date, format the cells as dates"
            + (f", and if not, head the column '{column} ({unit})'" if unit else "")
        )


def orders_from_json(items: object, plant: Plant | None, *, source: str = "orders") -> list[Order]:
    """The orders in parsed JSON: a list of objects, which errors count from 1."""
    return _from_items(items, plant, source, None, None)


def _parse_json(data: bytes, source: str, encoding: str | None) -> object:
    check_size(len(data), source)
    text = decode(data, source, encoding, option="--encoding")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}: not valid JSON ({error.msg})"
        raise BadInput(f"{source}: {cause}; check its quotes, commas and brackets") from None
    except (ValueError, RecursionError):
        raise BadInput(
            f"{source}: nested too deep, or a number is too long; give a plain list of orders"
        ) from None


def _from_items(
    items: object, plant: Plant | None, source: str, date_order: str | None, decimal: str | None
) -> list[Order]:
    example = '{"id": "A-1", "part": "housing"}'
    if not isinstance(items, list):
        raise BadInput(f"{source}: this is not a list; send one such as [{example}]")
    if len(items) > limits.ROWS:
        raise BadInput(f"{source}: more than {limits.ROWS:,} orders; send them in several lists")
    table = Table(source, {key: key for key in (*_REQUIRED, *_OPTIONAL)})
    keys = Names("key", table.headings)
    for number, item in enumerate(items, 1):
        if not isinstance(item, dict):
            table.problems.append((number, f"{shown(item)} is not an object such as {example}"))
        elif misspelt := [problem for key in item if (problem := keys.problem(str(key)))]:
            table.problems += [(number, problem) for problem in misspelt]
        else:
            table.rows.append((number, {key: _json_cell(item.get(key)) for key in table.headings}))
    numbers = Numbers((), decimal, comma_separated=True, remedy="send a number, not text")
    dates = Dates((), date_order, remedy="write it with the year first, as 2027-03-04")
    return _OrderReader(table, plant, numbers, dates).read("order")


def _json_cell(value: object) -> Cell:
    return unicodedata.normalize("NFC", value).strip() or None if isinstance(value, str) else value


class _OrderReader:
    def __init__(self, table: Table, plant: Plant | None, numbers: Numbers, dates: Dates) -> None:
        self._table = table
        self._parts = Names("part", plant.parts) if plant else None
        self._jobs = jobs_per_unit(plant) if plant else {}
        self._numbers = numbers
        self._dates = dates
        self._readers: dict[str, Callable[[Cell], Any]] = {
            "id": _name,
            "part": self._part,
            "quantity": lambda cell: numbers.whole(cell, 1, limits.QUANTITY),
            "release": lambda cell: self._when(cell, "release", 0),
            "due": lambda cell: self._when(cell, "due", -limits.TIME),
            "priority": lambda cell: numbers.whole(cell, -limits.PRIORITY, limits.PRIORITY),
        }
        # Most texts of a column come again and again, and each is read once.
        self._known: dict[str, dict[str, Any]] = {column: {} for column in self._readers}

    def read(self, noun: str) -> list[Order]:
        table = self._table
        problems = list(table.problems)
        firsts: dict[str, tuple[int, Order]] = {}
        for number, row in table.rows:
            if (order := self._order(number, row, problems)) is None:
                continue
            first, same_id = firsts.setdefault(order.id, (number, order))
            if first != number and same_id != order:
                problem = f"{noun} {first} is a different order under {order.id!r}; rename one"
                problems.append((number, f"id: {problem}"))
            if order.quantity * self._jobs.get(order.part, 1) > limits.JOBS:
                problem = f"with its needs it takes more than {limits.JOBS:,} jobs; split it"
                problems.append((number, f"quantity: {problem}"))
        if problems:
            raise BadRows(table.source, problems, noun)
        return [order for _, order in firsts.values()]

    def _order(
        self, number: int, row: dict[str, Cell], problems: list[tuple[int, str]]
    ) -> Order | None:
        before = len(problems)
        fields = {}
        for column, cell in row.items():
            try:
                if isinstance(cell, str) and column != "id":
                    known = self._known[column]
                    if cell not in known:
                        known[cell] = self._readers[column](cell)
                    fields[column] = known[cell]
                elif cell is not None or column in _REQUIRED:
                    fields[column] = self._readers[column](cell)
            except BadInput as error:
                problems.append((number, f"{column}: {error}"))
        return Order(**fields) if len(problems) == before else None

    def _part(self, cell: Cell) -> str:
        name = _name(cell)
        if self._parts and (problem := self._parts.problem(name)):
            raise BadInput(problem)
        if self._jobs.get(name) == 0:
            raise BadInput(f"{name!r} is raw material; order a part that has a route")
        return name

    def _when(self, cell: Cell, column: str, earliest: float) -> When:
        value = self._numbers.read(cell)
        eight_digits = isinstance(cell, str) and len(cell) == 8 and cell.isdigit()
        if (value is None or eight_digits) and (date := self._dates.read(cell)):
            return date
        if value is None:
            raise wrong(cell, "is neither a number nor a date; write it as 90 or 2027-03-04 14:30")
        if int(value) in _DAY_COUNTS and "date" in str(self._table.headings[column]).lower():
            raise wrong(
                cell,
                "could be a date that lost its format; format the cell as a date, "
                f"or head the column {column!r} if it is a time",
            )
        if not earliest <= value <= limits.TIME:
            raise wrong(cell, f"will not do; give a time from {earliest:g} to {limits.TIME:g}")
        return value


def _name(cell: Cell) -> str:
    name = as_text(cell)
    if problem := name_problem(name):
        raise BadInput(problem)
    return name
