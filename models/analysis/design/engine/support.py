"""Which plants the compiled engine takes. Importing this needs no Numba."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from models.plant.names import dotted
from models.plant.schema import Plant

POLICIES = ("push", "kanban", "conwip", "base-stock", "local", "pac")
TIMED_RULES = ("fifo", "lifo", "lowest started")  # a list of rules may have one of these
RULES = (*TIMED_RULES, "spt", "mwkr", "lwkr", "fewest-steps")

# By table, the keys that it acts on or that change no figure, with their values if not all will do.
# Any other key that is set is refused, so a key that is added to the plant file never goes unheard.
_KNOWN: dict[str, dict[str, tuple[str, ...] | None]] = {
    "Plant": dict.fromkeys(
        ("format", "name", "time_unit", "stations", "parts", "demand", "control", "drawing")
    ),
    "Station": {**dict.fromkeys(("machines", "failures", "number")), "dispatch": RULES},
    "Drawing": dict.fromkeys(("stations", "segments")),
    "Failures": {"uptime": None, "repair": None, "clock": ("busy", "calendar")},
    "Part": dict.fromkeys(("needs", "route", "travel", "number")),
    "Step": dict.fromkeys(("station", "time", "setup", "recipe")),
    "Demand": {"every": None, "unlimited": None, "unmet": ("backorder", "lost")},
    "Control": {
        **dict.fromkeys(("cards", "stock", "buffers", "tags", "batch", "delay")),
        "policy": POLICIES,
        "dispatch": RULES,
    },
}


def lacking(plant: Plant) -> list[str]:
    """The keys of this plant that the compiled engine cannot act on."""
    return list(_lacking(plant, ()))


def _lacking(value: Any, path: tuple[str | int, ...]) -> Iterator[str]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _lacking(item, (*path, key))
    elif isinstance(value, BaseModel):
        known = _KNOWN.get(type(value).__name__, {})
        for name, field in type(value).model_fields.items():
            given, key = getattr(value, name), (*path, field.alias or name)
            if given == field.default:
                continue
            if name not in known:
                yield dotted(*key)
            elif choices := known[name]:
                chosen = given if isinstance(given, list) else [given]
                yield from (f"{dotted(*key)} = {it!r}" for it in chosen if it not in choices)
                if sum(it in TIMED_RULES for it in chosen) > 1:
                    yield f"{dotted(*key)} = {given!r}"
            else:
                yield from _lacking(given, key)
