"""A plant with some of its keys set to other values."""

import re
from collections.abc import Iterable
from contextlib import suppress
from copy import copy
from functools import lru_cache
from typing import Any

from controller.errors import BadInput, unknown
from models.plant.checks import plant_problems
from models.plant.documents import parse_toml, refuse, validate
from models.plant.names import shown
from models.plant.schema import Plant

_PIECE = re.compile(r'\.?\s*(?:"([^"]*)"|\[(\d{1,9})\]|([^.\[\]"]+))')


@lru_cache(maxsize=1024)
def key_path(key: str) -> tuple[str, ...]:
    if not key or _PIECE.sub("", key):
        raise BadInput(f"{shown(key)} is no key; write one such as parts.gear.route[1].time")
    return tuple("".join(groups).strip() for groups in _PIECE.findall(key))


@lru_cache(maxsize=4096)
def _value(text: str) -> Any:
    with suppress(BadInput):
        return parse_toml(f"value = {text}", "value")["value"]
    return text


def changed(document: dict[str, Any], changes: Iterable[tuple[str, str]], source: str) -> Plant:
    for key, text in changes:
        document = _with(document, key_path(key), _value(text), key, "")
    plant = validate(Plant, document, source)
    refuse(source, plant_problems(plant))
    return plant


def _with(table: Any, path: tuple[str, ...], value: Any, key: str, inside: str) -> Any:
    if not path:
        return value
    name, table = path[0], copy(table)
    if isinstance(table, list) and name.isdecimal() and 1 <= int(name) <= len(table):
        table[int(name) - 1] = _with(table[int(name) - 1], path[1:], value, key, name)
    elif not isinstance(table, dict):
        raise BadInput(f"{key}: {inside} has no {shown(name)}; lists count from 1")
    elif inside in ("stations", "parts") and name not in table and path == key_path(key)[1:]:
        raise BadInput(f"{key}: {unknown(inside[:-1], name, table)}")
    else:
        table[name] = _with(table.get(name, {}), path[1:], value, key, name)
    return table
