"""Read design points from a table that has a column for each key and a row for each point."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from controller.errors import BadInput
from models.files.cells import Cell, Numbers, as_text
from models.files.header import Columns
from models.files.names import dotted
from models.files.table import BadRows, read_table
from models.files.text import FilePath
from models.plant.schema import Plant
from models.plant.value_types.times import with_decimal_points

_SECTIONS = [name for name in Plant.model_fields if name not in ("format", "name", "code")]


@dataclass(frozen=True)
class _KeyColumns(Columns):
    """Treats a heading as a key if it starts with a section's name, or nearly so, and a dot."""

    words: Sequence[str] = ()  # the plant's own spelling of its keys and names

    def places(self, cells: Sequence[Cell]) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for place, cell in enumerate(cells):
            if isinstance(cell, str) and _is_key(cell):
                places.setdefault(self._spelt(cell), []).append(place)
        return places

    def fit(self, row: tuple[int, Sequence[Cell]]) -> tuple[bool, int]:
        """Prefer more columns, because with the wrong separator a header is one long key."""
        found = self.places(row[1])
        return bool(found), len(found) + bool(found) * len(row[1])

    def _absent(self, cells: Sequence[Cell], places: dict[str, list[int]]) -> list[str]:
        return []

    def _spelt(self, heading: str) -> str:
        folded = {word.casefold(): word for word in self.words}

        def spelt(found: re.Match[str]) -> str:
            word = found[0].strip()
            return word if word in self.words else folded.get(word.casefold(), word.casefold())

        return re.sub(r'[^.\[\]"]+', spelt, heading)


def _is_key(heading: str) -> bool:
    section, dot, rest = heading.casefold().partition(".")
    return bool(dot and rest and get_close_matches(section.strip(), _SECTIONS, 1, 0.85))


def _words(data: Any) -> Iterator[str]:
    if isinstance(data, dict):
        yield from data
        data = list(data.values())
    if isinstance(data, list):
        for item in data:
            yield from _words(item)


def read_points(
    path: FilePath, plant: Plant, decimal: str | None = None, encoding: str | None = None
) -> tuple[list[str], list[tuple[str, ...]]]:
    """Return the keys and each point's values. An empty value leaves the plant's key unchanged."""
    example = f"{dotted('control', 'cards', list(plant.parts)[-1])} or other keys of the plant"
    families = (step.family for step in plant.steps() if step.family)
    words = list(dict.fromkeys([*families, *_words(plant.model_dump(warnings=False))]))
    columns = _KeyColumns([example], words=words)
    table = read_table(path, columns, encoding=encoding)
    keys, points, problems = list(table.headings), [], table.problems
    numbers = Numbers(table.cells(*keys), decimal, comma_separated=table.comma_separated)
    for number, row in table.rows:
        try:
            points.append(tuple(_text(row[key], numbers) for key in keys))
        except BadInput as error:
            problems.append((number, str(error)))
    if problems:
        raise BadRows(table.source, problems)
    if not points:
        raise BadInput(
            f"{table.source}: The table has no points. Add one row for each point below the header."
        )
    return keys, points


def _text(cell: Cell, numbers: Numbers) -> str:
    if isinstance(cell, bool):
        return str(cell).lower()
    if (number := numbers.read(cell)) is not None:
        return f"{number:.15g}"
    return with_decimal_points(" ".join(as_text(cell).splitlines()))
