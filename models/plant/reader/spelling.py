"""Accepts a station, a calendar or a rule whose name is written in another letter case."""

from typing import Any

from models.files.names import Names
from models.plant.custom_rules import is_custom

# The keys whose value is a name, each with the section that defines such names.
_SECTIONS = {"station": "stations", "home": "stations", "calendar": "calendars"}
_RULE_KEYS = {"dispatch", "choose", "select", "vehicle", "option", "add", "remove"}


def respelt(plant: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of a plant's keys, with each name spelt as its definition spells it."""
    names = {
        key: Names(key, plant[section])
        for key, section in _SECTIONS.items()
        if isinstance(plant.get(section), dict)
    }

    def copy(value: Any, key: str) -> Any:
        if key == "layout" and isinstance(value, dict) and "nodes" in value:
            return value  # its names are those of the vehicles
        if isinstance(value, dict):
            return {inner: copy(item, inner) for inner, item in value.items()}
        if isinstance(value, list):
            return [copy(item, key) for item in value]
        if isinstance(value, str) and key in names:
            return names[key].find(value) or value
        if isinstance(value, str) and key in _RULE_KEYS and not is_custom(value):
            return value.lower()
        return value

    return {key: copy(value, key) for key, value in plant.items()}
