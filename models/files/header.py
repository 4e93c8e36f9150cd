"""Finding the header of a table, and the wanted columns in that header.

Headings are compared in a normalized form: without case, spaces and punctuation, and without a
remark in brackets at the end. So `Order No.` matches `order no`, and `Qty (pcs)` matches `qty`.
A place is the index of a column, from 0.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import lru_cache
from itertools import islice

from controller.errors import BadInput
from models.files import limits
from models.files.cells import Cell
from models.files.names import shown

Row = tuple[int, Sequence[Cell]]  # the row's number, from 1, and its cells

_UNUSED_SHOWN = 20
_BRACKETS = re.compile(r"[(\[{（［【]([^()\[\]{}（）［］【】]*)[)\]}）］】]\W*$")


def check_row_count(count: int, source: str) -> None:
    """Raise BadInput if a table has more rows than the limit."""
    if count > limits.ROWS:
        raise BadInput(f"{source}: The file has more than {limits.ROWS:,} rows. Split the file.")


def remark(heading: str) -> str:
    """Return the text in brackets at the end of a heading, such as `min` for `Due (min)`."""
    found = _BRACKETS.search(heading)
    return found[1] if found and folded(heading[: found.start()]) else ""


def folded(heading: str) -> str:
    """Return the text in lower case, without spaces and punctuation."""
    return re.sub(r"[\W_]+", "", heading.casefold())


def normalized(cell: Cell) -> str:
    """Return a heading folded and without its remark, or "" if the cell is no heading."""
    if not isinstance(cell, str) or len(cell) > 2 * limits.NAME_LENGTH:
        return ""
    return _without_remark(cell)


@lru_cache(maxsize=4096)  # each row that may be the header is compared with all the aliases
def _without_remark(heading: str) -> str:
    return folded(_BRACKETS.sub("", heading)) or folded(heading)


def filled(row: Row) -> int:
    """Return the number of cells in the row that are not empty."""
    return len(row[1]) - row[1].count(None)


class WrongHeading(str):
    """A problem that names a heading. It helps the user even if no row can be the header."""

    __slots__ = ()


def _did_you_mean(heading: Cell, name: str) -> str:
    return f"The heading {shown(heading)} is not known. Did you mean {name!r}?"


@dataclass(frozen=True)
class Columns:
    """The columns that a reader wants. An alias counts only if the name itself is absent."""

    required: Sequence[str]
    optional: Sequence[str] = ()
    aliases: Mapping[str, Sequence[str]] = field(default_factory=dict)
    # By column, a pattern of normalized headings that probably mean it. Such a heading is not
    # certain enough to read, so it is refused if the column is absent.
    likely_headings: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    # Optional columns that few files have. A warning does not mention their absence, and only a
    # very similar heading counts as a misspelling.
    rare: Sequence[str] = field(default=(), kw_only=True)
    # A sentence that follows the message about a missing column, whose name replaces `{}`.
    other_remedy: str = field(default="", kw_only=True)

    @property
    def names(self) -> tuple[str, ...]:
        """Return all the wanted columns."""
        return (*self.required, *self.optional, *self.rare)

    def places(self, cells: Sequence[Cell]) -> dict[str, list[int]]:
        """Return, for each wanted column that this row names, the places where it is named."""
        by_heading: dict[str, list[int]] = {}
        for place, cell in enumerate(cells[: limits.COLUMNS]):
            by_heading.setdefault(normalized(cell), []).append(place)
        places = {}
        for name in self.names:
            aliases = map(normalized, self.aliases.get(name, ()))
            by_alias = [place for alias in aliases for place in by_heading.get(alias, ())]
            if found := by_heading.get(normalized(name)) or by_alias:
                places[name] = found
        return places

    def fit(self, row: Row) -> tuple[bool, int]:
        """Return whether the row can be the header, and how many wanted columns it names."""
        places = self.places(row[1])
        return bool(places) and all(name in places for name in self.required), len(places)

    def is_preferred(self, header: Row) -> bool:
        """Return whether a sheet with this header is read, although other sheets would fit too."""
        return False

    def find_header(self, rows: Iterable[Row]) -> Row:
        """Return the first row that can be the header, or else the row that is most like one."""
        best: Row = (0, ())
        most = 0, 0
        for row in islice(filter(filled, rows), limits.ROWS_ABOVE_HEADER + 1):
            is_header, named = self.fit(row)
            if is_header:
                return row
            if (named, filled(row)) > most:
                best, most = row, (named, filled(row))
        return best

    def locate(self, header: Row, source: str) -> dict[str, int]:
        """Return the place of each column. Raise BadInput if one is missing or named twice."""
        number, cells = header
        places = self.places(cells)
        needed = ", ".join(self.required or self.optional)
        if not cells:
            raise BadInput(f"{source}: The file is empty. Add a header with the columns {needed}.")
        problems = self._absent(cells, places)
        if not places and not any(isinstance(problem, WrongHeading) for problem in problems):
            raise BadInput(
                f"{source}: No row is a header. Add a header with the columns {needed}, with at"
                f" most {limits.ROWS_ABOVE_HEADER} other rows above it."
                + self.other_remedy.format(needed.partition(",")[0])
            )
        for name, found in places.items():
            if len(found) > 1:
                both = " and ".join(shown(str(cells[place])) for place in found[:2])
                problems.append(
                    f"The headings {both} could each be the column {name!r}. Rename one of them."
                )
        if any(cells[limits.COLUMNS :]):
            problems.append(
                f"The table has more than {limits.COLUMNS:,} columns. Remove the unused columns."
            )
        if problems:
            raise BadInput("\n".join(f"{source}: row {number}: {line}" for line in problems))
        return {name: found[0] for name, found in places.items()}

    def misspelling(self, cells: Sequence[Cell]) -> str | None:
        """Return a message if only spelling mistakes keep this row from being a header."""
        places = self.places(cells)
        unused = {normalized(heading): heading for heading in self._unused(cells, places)}
        problems = []
        for name in self.required:
            if name in places:
                continue
            close = [heading for heading in unused if sorted(heading) == sorted(normalized(name))]
            close += get_close_matches(normalized(name), unused, 1, 0.75)
            for alias in self.aliases.get(name, ()):
                close += get_close_matches(normalized(alias), unused, 1, 0.85)
            if not close:
                return None
            problems.append(_did_you_mean(unused[close[0]], name))
        return " ".join(problems) or None

    def unused_warning(self, cells: Sequence[Cell]) -> str | None:
        """Return a warning about the headings that were not read, if a wanted column is absent."""
        places = self.places(cells)
        unused = [shown(heading) for heading in self._unused(cells, places)]
        if not unused or all(name in places for name in (*self.required, *self.optional)):
            return None
        listed = ", ".join(unused[:_UNUSED_SHOWN]) + ", ..." * (len(unused) > _UNUSED_SHOWN)
        subject = f"The column {listed} was" if len(unused) == 1 else f"The columns {listed} were"
        absent = " or ".join(name for name in self.optional if name not in places)
        return f"{subject} not read. Rename any column that is meant as {absent or 'a key'}."

    def _unused(self, cells: Sequence[Cell], places: dict[str, list[int]]) -> list[Cell]:
        used = {place for found in places.values() for place in found}
        wanted = enumerate(cells[: limits.COLUMNS])
        return [heading for place, heading in wanted if heading and place not in used]

    def _absent(self, cells: Sequence[Cell], places: dict[str, list[int]]) -> list[str]:
        """Report missing columns. A misspelt optional column counts, or its values are lost."""
        unused = {normalized(heading): heading for heading in self._unused(cells, places)}
        problems: list[str] = []
        for name in self.names:
            if name in places:
                continue
            required, likely = name in self.required, self.likely_headings.get(name)
            close = [heading for heading in unused if likely and re.search(likely, heading)]
            # `Plate cost` is no misspelling of a rare `late_cost`, and `Edu` is none of `due`.
            alike = [heading for heading in unused if required or heading[:1] == name[0]]
            close += [heading for heading in alike if sorted(heading) == sorted(normalized(name))]
            if name in self.rare:
                close += get_close_matches(normalized(name), alike, 1, 0.9)
            else:
                close += get_close_matches(normalized(name), unused, 1, 0.6 if required else 0.8)
            remedy = self.other_remedy.format(name)
            if close:
                otherwise = "" if required else " If not, give the column a different name."
                question = _did_you_mean(unused[close[0]], name)
                problems.append(WrongHeading(question + otherwise + remedy))
            elif required:
                problems.append(f"The column {name!r} is missing. Add this column.{remedy}")
        return problems
