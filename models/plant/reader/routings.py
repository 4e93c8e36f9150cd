"""Reading the routes from a spreadsheet, which has one row for each step."""

from pathlib import Path
from typing import Any

from controller.errors import BadInput
from models.files import limits
from models.files.cells import Cell, Numbers, as_name, bad_cell
from models.files.header import Columns
from models.files.names import Names
from models.files.table import BadRows, Parsers, Table, read_table
from models.files.text import in_folder
from models.plant.schema import Plant, Routings
from models.plant.value_types.times import parse_time, with_decimal_points

COLUMNS = Columns(
    required=("part", "step", "station", "time"),
    optional=("setup", "recipe"),
    aliases={
        "part": ("part number", "part no", "part name"),
        "step": ("step number", "step no"),
        "setup": ("setup time",),
    },
)
_LAST_STEP_NUMBER = 1_000_000_000  # the numbers only sort the steps, so they may be 10, 20, 30


def read_routings(routings: Routings, folder: Path) -> Table:
    """Read the table that the key `routings` names, for a plant file in `folder`."""
    return read_table(
        in_folder(folder, routings.file),
        COLUMNS,
        encoding=routings.encoding,
        encoding_option="routings.encoding in the plant",
    )


def add_routings(parts: dict[str, Any], plant: Plant, routings: Routings, folder: Path) -> None:
    """Add the table's routes to `parts`, the parsed TOML section of a plant file in `folder`."""
    table = read_routings(routings, folder)
    if not table.rows and not table.problems:
        raise BadInput(f"{table.source}: No row follows the header. Add a row for each step.")
    time_columns = (column for column in ("time", "setup") if any(table.cells(column)))
    table.check_units(time_columns, plant.time_unit)
    routes: dict[str, dict[int, tuple[int, dict[str, Any]]]] = {}  # by part and step number
    for row, step, _ in table.parse_rows(cell_parsers(table, plant, routings), COLUMNS.required):
        if "part" in step and "step" in step:
            route, number = routes.setdefault(step.pop("part"), {}), step.pop("step")
            if (first := route.setdefault(number, (row, step))[0]) != row:
                problem = f"step: Row {first} has this step number too. Change one of the numbers."
                table.problems.append((row, problem))
    if table.problems:
        raise BadRows(table.source, table.problems)
    for name, route in routes.items():
        parts.setdefault(name, {})["route"] = [route[number][1] for number in sorted(route)]


def cell_parsers(table: Table, plant: Plant, routings: Routings) -> Parsers:
    """Return the parser of each column of the table."""
    stations = Names("station", plant.stations)
    numbers = Numbers(
        table.cells("step", "time", "setup", "recipe"),
        routings.decimal,
        comma_separated=table.comma_separated,
        option="routings.decimal",
        remedy='In the plant, write routings = { file = "...", decimal = "comma" }, or "point".',
    )
    spellings = {name.casefold(): name for name in plant.parts}

    def part(cell: Cell) -> str:
        name = as_name(cell)
        if name in plant.parts:
            if plant.parts[name].route:
                raise BadInput(
                    f"The part {name!r} has a route in the plant file too. Remove one of the two"
                    " routes."
                )
        elif (other := spellings.setdefault(name.casefold(), name)) != name:
            raise BadInput(f"The part {name!r} is written {other!r} elsewhere. Use one spelling.")
        return name

    def time(cell: Cell) -> float | str:
        if (value := numbers.read(cell)) is not None:
            parse_time(value)
            return value
        if not isinstance(cell, str) or "(" not in cell:
            raise bad_cell(
                cell, f"is not a time. Give a number ({plant.time_unit}) or a distribution."
            )
        text = with_decimal_points(cell)
        parse_time(text)
        return text

    return {
        "part": part,
        "step": lambda cell: numbers.whole(cell, 0, _LAST_STEP_NUMBER),
        "station": lambda cell: as_name(cell, stations),
        "time": time,
        "setup": time,
        "recipe": lambda cell: numbers.whole(cell, 0, limits.WORD),
    }
