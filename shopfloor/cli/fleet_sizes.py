"""The option --vehicles of `shopfloor optimize`, which looks for the smallest sufficient fleet."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from controller.errors import BadInput
from shopfloor.cli import options
from shopfloor.common.text import counted, figure, plain, say

if TYPE_CHECKING:
    from models.plant.schema import Plant

KEY = "transport.vehicles"
MOST_SIZES = 100


def fleets(path: str, written: str) -> dict[int, Plant | str]:
    """Return the plant with each size, or why it cannot have that size. The smallest is first."""
    from models.analysis.optimization.factors import parse_factor
    from models.analysis.optimization.variants import Variants

    levels = parse_factor("--vehicles", written).levels
    if not 0 < len(levels) <= MOST_SIZES or not all(map(_is_count, levels)):
        raise BadInput(
            f"--vehicles: The value {written!r} is not valid. Give up to {MOST_SIZES} whole"
            " numbers, such as 2..6 or 2,4,8."
        )
    variants = Variants(options.require_plant_file(path))
    if variants.plant.transport is None:
        raise BadInput(f"{path}: The plant has no [transport] section. Remove --vehicles.")
    found: dict[int, Plant | str] = {}
    for size in sorted(set(map(int, levels))):
        try:
            found[size] = variants.at([KEY], [str(size)])
        except BadInput as error:
            found[size] = str(error)
    if all(isinstance(plant, str) for plant in found.values()):
        raise BadInput(f"{path}: No size of --vehicles can be used. {found[min(found)]}")
    return found


def _is_count(text: str) -> bool:
    return text.isdecimal() and len(text) < 10


def show(tried: list[dict[str, Any]]) -> None:
    """Print one line for each size that was tried."""
    for fleet in tried:
        if fleet["problem"]:
            text = f"This size cannot be used. {plain(fleet['problem'])}"
        elif fleet["reached"]:
            text = "This is the smallest of the sizes that reaches the fill rate."
        else:
            top = fleet["highest_fill_rate"]
            highest = f" The highest found is {figure(top['mean'], top['ci95'])}." if top else ""
            text = f"The fill rate is out of reach.{highest}"
        say(f"{counted(fleet['vehicles'], 'vehicle')}: {text}")
    say()
