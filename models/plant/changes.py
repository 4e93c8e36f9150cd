"""Changing one key of a plant from outside its file, as in `--set control.cards.housing=4`."""

import re
import tomllib
from typing import Any

from controller.errors import BadInput, unknown
from models.files.documents import parse_toml
from models.files.names import dotted, shown
from models.plant.schema import Plant

_KEY = r"""\s*("[^"\\]*"|'[^']*'|[\w-]+)\s*(?:\[(\d{1,9})\])?\s*"""
_CHANGE = re.compile(rf"((?:{_KEY}\.)*{_KEY})=(?P<value>.*)", re.DOTALL)


def split_change(change: str) -> tuple[list[Any], str]:
    """Return the names and list indexes in the key of KEY=VALUE, and the text of the value."""
    if not (found := _CHANGE.fullmatch(change)):
        raise BadInput(
            f"The change {shown(change)} is not valid. Write KEY=VALUE, as in control.dispatch=spt."
        )
    path: list[Any] = []
    for name, index in re.findall(_KEY, found[1]):
        path += [name[1:-1] if name[0] in "\"'" else name, *([int(index) - 1] if index else [])]
    return path, found["value"].strip()


def apply_change(data: dict[str, Any], change: str) -> None:
    """Apply KEY=VALUE to the parsed TOML of a plant.

    The value is TOML, or else plain text. With no value, the key is removed.
    """
    path, text = split_change(change)
    inside: Any = data
    for depth, key in enumerate(path, 1):
        in_list = isinstance(inside, list) and key in range(len(inside))
        if not (in_list or (isinstance(inside, dict) and isinstance(key, str))):
            raise BadInput(
                f"{shown(change)}: The plant has no {dotted(*path[:depth])}. Check the key."
            )
        if depth < len(path):
            inside = inside[key] if in_list else inside.setdefault(key, {})
    if text:
        inside[key] = _value(text, change)
    elif in_list or key in inside:
        del inside[key]
    else:
        raise BadInput(
            f"{shown(change)}: The plant has no {dotted(*path)} to remove. Give a value."
        )


def unused_additions(before: Plant, after: Plant) -> list[str]:
    """Return a problem for each new station, part, resource or calendar that nothing uses.

    A change with a misspelt name makes such an addition, and would otherwise have no effect.
    """
    parts = after.parts.values()
    steps = list(after.steps())
    equipment = *after.stations.values(), *after.resources.values(), after.transport
    used: dict[str, set[Any]] = {
        "stations": {step.station for step in steps} | {after.transport and after.transport.home},
        "parts": {name for name, part in after.parts.items() if part.route}.union(
            *(part.needs for part in parts)
        ),
        "resources": set().union(
            *(step.uses for step in steps),
            *(part.holds for part in parts),
            *(crew for _, crew in after.crews()),
        ),
        "calendars": {each.calendar for each in equipment if each},
    }
    return [
        unknown(section[:-1], name, getattr(before, section))
        for section, names in used.items()
        for name in getattr(after, section)
        if name not in names and name not in getattr(before, section)
    ]


def _value(text: str, change: str) -> Any:
    if text[0] not in "[{\"'":
        try:
            tomllib.loads(f"value = {text}")
        except ValueError:
            return text
    return parse_toml(f"value = {text}", shown(change))["value"]
