"""Changing one key of a plant from outside its file, as `control.cards.housing=4`."""

import re
import tomllib
from typing import Any

from controller.errors import BadInput, unknown
from models.files.documents import parse_toml
from models.files.names import dotted, shown
from models.plant.schema import Plant

_KEY = r"""\s*("[^"\\]*"|'[^']*'|[\w-]+)\s*(?:\[(\d{1,9})\])?\s*"""
_CHANGE = re.compile(rf"((?:{_KEY}\.)*{_KEY})=(?P<value>.*)", re.DOTALL)


def apply_change(data: dict[str, Any], change: str) -> None:
    """The value is TOML, or else plain text. With no value, the key is removed."""
    if not (found := _CHANGE.fullmatch(change)):
        raise BadInput(f"{shown(change)} is no change; write KEY=VALUE, as control.dispatch=spt")
    path: list[Any] = []
    for name, place in re.findall(_KEY, found[1]):
        path += [name[1:-1] if name[0] in "\"'" else name, *([int(place) - 1] if place else [])]
    inside: Any = data
    for depth, key in enumerate(path, 1):
        listed = isinstance(inside, list) and key in range(len(inside))
        if not (listed or (isinstance(inside, dict) and isinstance(key, str))):
            raise BadInput(f"{shown(change)}: the plant has no {dotted(*path[:depth])}; check it")
        if depth < len(path):
            inside = inside[key] if listed else inside.setdefault(key, {})
    if text := found["value"].strip():
        inside[key] = _value(text, change)
    elif listed or key in inside:
        del inside[key]
    else:
        raise BadInput(f"{shown(change)}: the plant has no {dotted(*path)} to remove; give a value")


def unused_additions(before: Plant, after: Plant) -> list[str]:
    """A misspelt name adds a station, part or resource that nothing uses, and changes nothing."""
    parts = after.parts.values()
    steps = [step for part in parts for step in part.route]
    used: dict[str, set[Any]] = {
        "stations": {step.station for step in steps} | {after.transport and after.transport.home},
        "parts": {name for name, part in after.parts.items() if part.route}.union(
            *(part.needs for part in parts)
        ),
        "resources": set().union(*(it.uses for it in steps), *(it.holds for it in parts)),
    }
    return [
        unknown(table[:-1], name, getattr(before, table))
        for table, names in used.items()
        for name in getattr(after, table)
        if name not in names and name not in getattr(before, table)
    ]


def _value(text: str, change: str) -> Any:
    if text[0] in "[{\"'":
        return parse_toml(f"value = {text}", shown(change))["value"]
    try:
        tomllib.loads(f"value = {text}")
    except ValueError:
        return text
    return parse_toml(f"value = {text}", shown(change))["value"]
