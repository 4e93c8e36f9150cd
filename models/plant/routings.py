"""Routes from a spreadsheet: a row for each step."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from controller.errors import BadInput
from models.files import limits
from models.files.cells import Cell, Numbers, as_text, wrong
from models.files.header import Columns
from models.files.names import Names, name_problem
from models.files.table import BadRows, Table, read_table
from models.files.text import in_folder
from models.plant.schema import Plant, Routings
from models.plant.times import parse_time, with_decimal_points

_REQUIRED = ("part", "step", "station", "time")
_ALIASES = {
    "part": ("part number", "part no", "part name"),
    "step": ("step number", "step no"),
    "setup": ("setup time",),
}
_LAST_STEP_NUMBER = 1_000_000_000  # steps only give the order, so they may be 10, 20, 30
COLUMNS = Columns(_REQUIRED, ("setup", "recipe"), _ALIASES)


def read_routings(routings: Routings, folder: Path) -> Table:
    return read_table(
        in_folder(folder, routings.file),
        COLUMNS,
        encoding=routings.encoding,
        encoding_option="routings.encoding in the plant",
    )


def add_routings(parts: dict[str, Any], plant: Plant, routings: Routings, folder: Path) -> None:
    """Put the table's routes into the `parts` of the plant's document, which is in `folder`."""
    table = read_routings(routings, folder)
    if not table.rows and not table.problems:
        raise BadInput(f"{table.source}: nothing is below the header; add a row for each step")
    timed = (it for it in ("time", "setup") if any(table.cells(it)))
    table.check_units(timed, plant.time_unit)
    readers = cell_readers(table, plant, routings)
    problems = list(table.problems)
    routes: dict[str, dict[int, tuple[int, dict[str, Any]]]] = {}
    for number, row in table.rows:
        step = {}
        for column, cell in row.items():
            try:
                if cell is not None or column in _REQUIRED:
                    step[column] = readers[column](cell)
            except BadInput as error:
                problems.append((number, f"{column}: {error}"))
        if "part" in step and "step" in step:
            route, place = routes.setdefault(step.pop("part"), {}), step.pop("step")
            if (first := route.setdefault(place, (number, step))[0]) != number:
                problems.append((number, f"step: row {first} has this step too; renumber one"))
    if problems:
        raise BadRows(table.source, problems)
    for name, route in routes.items():
        parts.setdefault(name, {})["route"] = [route[place][1] for place in sorted(route)]


def cell_readers(
    table: Table, plant: Plant, routings: Routings
) -> dict[str, Callable[[Cell], Any]]:
    stations = Names("station", plant.stations)
    numbers = Numbers(
        table.cells("step", "time", "setup", "recipe"),
        routings.decimal,
        comma_separated=table.comma_separated,
        option="routings.decimal",
        remedy='in the plant, write routings = { file = "...", decimal = "comma" }, or "point"',
    )
    spellings = {name.casefold(): name for name in plant.parts}

    def part(cell: Cell) -> str:
        name = as_text(cell)
        if problem := name_problem(name):
            raise BadInput(problem)
        if name in plant.parts:
            if plant.parts[name].route:
                raise BadInput(f"{name!r} has a route in the plant file too; remove one of them")
        elif (other := spellings.setdefault(name.casefold(), name)) != name:
            raise BadInput(f"{name!r} is written {other!r} elsewhere; write both alike")
        return name

    def station(cell: Cell) -> str:
        name = as_text(cell)
        if problem := name_problem(name) or stations.problem(name):
            raise BadInput(problem)
        return name

    def time(cell: Cell) -> float | str:
        if (value := numbers.read(cell)) is not None:
            parse_time(value)
            return value
        if not isinstance(cell, str) or "(" not in cell:
            raise wrong(cell, f"will not do; give a number ({plant.time_unit}) or a distribution")
        text = with_decimal_points(cell)
        parse_time(text)
        return text

    return {
        "part": part,
        "step": lambda cell: numbers.whole(cell, 0, _LAST_STEP_NUMBER),
        "station": station,
        "time": time,
        "setup": time,
        "recipe": lambda cell: numbers.whole(cell, 0, limits.WORD),
    }
