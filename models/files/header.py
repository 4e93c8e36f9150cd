"""Finding a table's header, and the columns in it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice

from controller.errors import BadInput
from models.files import limits
from models.files.cells import Cell
from models.files.names import shown

Row = tuple[int, Sequence[Cell]]  # with its number, from 1

_UNUSED_SHOWN = 20
_BRACKETS = re.compile(r"[(\[{（［【]([^()\[\]{}（）［］【】]*)[)\]}）］】]\W*$")


def _folded(heading: str) -> str:
    return re.sub(r"[\W_]+", "", heading.casefold())


def _key(cell: Cell) -> str:
    """A heading without its case, spaces and punctuation, or a last remark in brackets."""
    if not isinstance(cell, str) or len(cell) > 2 * limits.NAME_LENGTH:
        return ""
    return _folded(_BRACKETS.sub("", cell)) or _folded(cell)


def remark(heading: str) -> str:
    """What stands in brackets after the name, as in `Due (min)`."""
    found = _BRACKETS.search(heading)
    return found[1] if found and _folded(heading[: found.start()]) else ""


def _spare(cells: Sequence[Cell], places: dict[str, list[int]]) -> list[Cell]:
    used = {place for found in places.values() for place in found}
    return [it for at, it in enumerate(cells[: limits.COLUMNS]) if it and at not in used]


@dataclass(frozen=True)
class Columns:
    """The columns that a reader wants. An alias counts only where the name itself is absent."""

    required: Sequence[str]
    optional: Sequence[str] = ()
    aliases: Mapping[str, Sequence[str]] = field(default_factory=dict)
    # Patterns of headings that may well mean a column, though not surely enough to read it.
    suspects: Mapping[str, str] = field(default_factory=dict, kw_only=True)

    def places(self, cells: Sequence[Cell]) -> dict[str, list[int]]:
        """Where each column that this row names stands."""
        by_key: dict[str, list[int]] = {}
        for place, cell in enumerate(cells[: limits.COLUMNS]):
            by_key.setdefault(_key(cell), []).append(place)
        places = {}
        for name in (*self.required, *self.optional):
            aliased = [at for it in self.aliases.get(name, ()) for at in by_key.get(_key(it), ())]
            if found := by_key.get(_key(name)) or aliased:
                places[name] = found
        return places

    def fit(self, row: Row) -> tuple[bool, int]:
        """Whether the row will do as the header, and how many of the columns it names."""
        places = self.places(row[1])
        return bool(places) and all(name in places for name in self.required), len(places)

    def find_header(self, rows: Iterable[Row]) -> Row:
        """The first row that will do, or else the one that comes nearest."""
        best: Row = (0, ())
        most = -1
        filled = (row for row in rows if any(cell is not None for cell in row[1]))
        for row in islice(filled, limits.ROWS_ABOVE_HEADER + 1):
            will_do, named = self.fit(row)
            if will_do:
                return row
            if named > most:
                best, most = row, named
        return best

    def settle(self, header: Row, source: str) -> dict[str, int]:
        """The one place of each column, or BadInput."""
        number, cells = header
        places = self.places(cells)
        needed = ", ".join(self.required or self.optional)
        if not cells:
            raise BadInput(f"{source}: this is empty; it needs a header with the columns {needed}")
        problems = self._absent(cells, places)
        if not places and not any("did you mean" in problem for problem in problems):
            raise BadInput(
                f"{source}: no row is a header; give one that names {needed}, below"
                f" {limits.ROWS_ABOVE_HEADER} other rows at most"
            )
        for name, found in places.items():
            headings = [str(cells[place]) for place in found]
            if len(found) > 1:
                both = " and ".join(map(shown, headings[:2]))
                problems.append(f"{both} could each be the column {name!r}; rename one")
        if len(cells) > limits.COLUMNS and any(cells[limits.COLUMNS :]):
            problems.append(f"there are more than {limits.COLUMNS:,} columns; remove spare ones")
        if problems:
            raise BadInput("\n".join(f"{source}: row {number}: {it}" for it in problems))
        return {name: found[0] for name, found in places.items()}

    def misspelt(self, cells: Sequence[Cell]) -> str | None:
        """Says what is wrong with a row that would be a header, but for slips of the pen."""
        places = self.places(cells)
        spare = {_key(it): it for it in _spare(cells, places)}
        problems = []
        for name in (it for it in self.required if it not in places):
            near = [it for it in spare if sorted(it) == sorted(_key(name))]
            near += get_close_matches(_key(name), spare, 1, 0.75)
            for alias in self.aliases.get(name, ()):
                near += get_close_matches(_key(alias), spare, 1, 0.85)
            if not near:
                return None
            problems.append(f"there is no column {shown(spare[near[0]])}; did you mean {name!r}?")
        return " ".join(problems) or None

    def unused(self, cells: Sequence[Cell]) -> str | None:
        """Says which headings were passed over, if one could be a column that the row lacks."""
        places = self.places(cells)
        spare = [shown(it) for it in _spare(cells, places)]
        if not spare or all(name in places for name in (*self.required, *self.optional)):
            return None
        listed = ", ".join(spare[:_UNUSED_SHOWN]) + ", ..." * (len(spare) > _UNUSED_SHOWN)
        said = f"the column {listed} was" if len(spare) == 1 else f"the columns {listed} were"
        absent = " or ".join(name for name in self.optional if name not in places)
        return f"{said} not read; rename any that is meant as {absent or 'a key'}"

    def _absent(self, cells: Sequence[Cell], places: dict[str, list[int]]) -> list[str]:
        """A misspelt optional column must not pass for a spare one: its values would be lost."""
        spare = {_key(it): it for it in _spare(cells, places)}
        problems = []
        for name in (*self.required, *self.optional):
            if name in places:
                continue
            required = name in self.required
            near = [
                it for it in spare if name in self.suspects and re.search(self.suspects[name], it)
            ]
            if near := near or get_close_matches(_key(name), spare, 1, 0.6 if required else 0.8):
                problem = f"there is no column {shown(spare[near[0]])}; did you mean {name!r}?"
                problems.append(problem + (not required) * " If not, give it another name")
            elif required:
                problems.append(f"the column {name!r} is missing; add it")
        return problems
