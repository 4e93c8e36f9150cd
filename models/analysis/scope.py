"""What a tool models of a plant, what it ignores, and what it refuses.

Every key that the plant sets must be in one of a tool's lists. So a key that is added to the plant
file is reported by its name until a tool has been taught what to do with it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache

from pydantic import BaseModel

from controller.errors import BadInput
from models.files.names import dotted
from models.plant.schema import Plant

KeyPath = tuple[str | int, ...]

# These name things, and change nothing that happens.
LABELS = frozenset(
    {
        "format",
        "name",
        "time_unit",
        "routings",
        "drawing",
        "stations.*.number",
        "parts.*.number",
        "parts.*.route.*.recipe",
    }
)
PAC_POLICIES = "push", "kanban", "conwip", "base-stock", "local", "pac"
SIMULATE = "use `shopfloor simulate`"


class UnsupportedPlant(BadInput):
    """A tool's answer for this plant would mislead. The message starts with the key at fault."""

    @property
    def cause(self) -> str:
        """The message without its remedy."""
        return str(self).rpartition("; ")[0]


@dataclass(frozen=True)
class Scope:
    """In a pattern, `*` stands for a name or a place in a list. A table's covers all its keys."""

    modelled: frozenset[str]
    ignored: Mapping[str, str]  # with what is assumed instead
    refused: Mapping[str, str]  # with the reason
    policies: tuple[str, ...] = PAC_POLICIES
    strict: bool = False  # whether a key in none of the lists is refused

    def check(self, plant: Plant) -> list[dict[str, str]]:
        """The keys that are ignored, each with why. Raises `Unsuited` for one that is refused."""
        if (policy := plant.control.policy) not in self.policies:
            raise UnsupportedPlant(
                f"control.policy: this tool models {', '.join(self.policies)}, but not how"
                f" {policy!r} holds jobs back; {SIMULATE}"
            )
        return list(self._walk(plant, (), ""))

    def _walk(self, value: object, path: KeyPath, pattern: str) -> Iterator[dict[str, str]]:
        if pattern in LABELS:
            return
        if pattern in self.refused:
            raise UnsupportedPlant(f"{dotted(*path)}: {self.refused[pattern]}; {SIMULATE}")
        if pattern in self.ignored:
            yield {"key": dotted(*path), "why": self.ignored[pattern]}
        elif _holds_tables(value):
            for key, shape, item in entries(value):
                yield from self._walk(item, (*path, key), f"{pattern}.{shape}".lstrip("."))
        elif pattern not in self.modelled:
            if self.strict:
                raise UnsupportedPlant(f"{dotted(*path)}: this tool does not model it; {SIMULATE}")
            yield {"key": dotted(*path), "why": "this tool does not model it"}


def _holds_tables(value: object) -> bool:
    if isinstance(value, dict):
        value = list(value.values())
    items = value if isinstance(value, list) else [value]
    return any(isinstance(item, BaseModel) for item in items)


def entries(value: object) -> Iterator[tuple[str | int, str, object]]:
    """Each key that is not at its default, how a pattern writes it, and its value."""
    if isinstance(value, BaseModel):
        for name, default in _defaults(type(value)).items():
            if (item := getattr(value, name)) != default:
                yield name, name, item
    elif isinstance(value, dict):
        yield from ((key, "*", item) for key, item in value.items())
    elif isinstance(value, list):
        yield from ((place, "*", item) for place, item in enumerate(value))


@cache
def _defaults(table: type[BaseModel]) -> dict[str, object]:
    fields = table.model_fields
    return {name: it.get_default(call_default_factory=True) for name, it in fields.items()}


def keys(prefix: str, names: str) -> frozenset[str]:
    """The patterns of several keys of one table."""
    return frozenset(f"{prefix}.{name}" for name in names.split())


QUEUE_CHECKS = keys("stations.*.input", "capacity size parts add remove") | keys(
    "stations.*.output", "capacity size parts add remove"
)
# What every tool models
ROUTES = (
    keys("stations.*", "machines")
    | keys("parts.*", "needs")
    | keys("parts.*.route.*", "station time")
    | keys("transport", "vehicles home return_home times")
    | keys("transport.track", "lanes time times")
    | keys("stations.*.carousel", "dock inbound.dock outbound.dock")
    | keys("control", "policy cards stock buffers tags")
)
