"""Decide which plants the compiled engine accepts. This module does not import Numba."""

from collections.abc import Iterator

from models.analysis.scope import LABELS, PAC_POLICIES, KeyPath, entries, keys
from models.files.names import dotted
from models.plant.schema import Plant

TIME_BASED_RULES = ("fifo", "lifo", "lowest started")  # a list of rules may have one of these
RULES = (*TIME_BASED_RULES, "spt", "mwkr", "lwkr", "fewest-steps")

# Any other key that is set is refused, so a new key of the plant file is never ignored silently.
_ANY_VALUE = (
    LABELS
    | keys("stations.*", "machines failures.uptime failures.repair")
    | keys("parts.*", "needs travel")
    | keys("parts.*.route.*", "station time setup")
    | keys("demand.*", "every unlimited")
    | keys("control", "cards stock buffers tags batch delay")
)
_CHOICES = {
    "stations.*.dispatch": RULES,
    "stations.*.failures.clock": ("busy", "calendar"),
    "demand.*.unmet": ("backorder", "lost"),
    "control.policy": PAC_POLICIES,
    "control.dispatch": RULES,
}
_SECTIONS = {
    pattern.rsplit(".", depth)[0]
    for pattern in (*_ANY_VALUE, *_CHOICES)
    for depth in range(1, pattern.count(".") + 1)
}


def unsupported_keys(plant: Plant) -> list[str]:
    """Return the keys of this plant that the compiled engine cannot simulate."""
    return list(_unsupported_keys(plant, (), ""))


def _unsupported_keys(section: object, path: KeyPath, prefix: str) -> Iterator[str]:
    for name, shape, given in entries(section):
        key, pattern = (*path, name), prefix + shape
        if pattern in _SECTIONS:
            yield from _unsupported_keys(given, key, f"{pattern}.")
        elif pattern in _CHOICES:
            chosen = given if isinstance(given, list) else [given]
            yield from (
                f"{dotted(*key)} = {value!r}" for value in chosen if value not in _CHOICES[pattern]
            )
            if sum(value in TIME_BASED_RULES for value in chosen) > 1:
                yield f"{dotted(*key)} = {given!r}"
        elif pattern not in _ANY_VALUE:
            yield dotted(*key)
