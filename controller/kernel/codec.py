"""Converts a graph of plain data to JSON data, and back.

Numbers, text, booleans and None stay as they are. Every other value becomes a list that starts with
the name of its type. Records (entities and listed dataclasses) go into one flat list, so that long
chains need no recursion. A row of that list is a class's name and its values, and the names of the
fields are stored once. A container that is reached twice goes into a list too, so that it is one
object again after decoding. Only listed classes are ever created, and none of their code is run.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from itertools import chain
from typing import Any, TypeVar

from controller.errors import ModelError, Refused
from controller.kernel.blocks import Python
from controller.kernel.entity import NOWHERE, Entity
from controller.kernel.program import Program

NOT_DATA = (
    "A run cannot be saved with a {} in it. Use only numbers, text, lists, tuples, dicts,"
    " entities, and dataclasses that are listed in Model(records=...)."
)

_PLAIN = frozenset({type(None), bool, int, str})
_CONTAINERS: dict[str, Any] = {"list": list, "dict": dict, "deque": deque}
_PLACE = ("at", "stack")  # an entity's positions, which are saved as labels, last in its row

_Kind = TypeVar("_Kind", bound=type)
_STORED_AS: dict[type, tuple[str, dict[str, str]]] = {}


def stored_as(name: str, /, **fields: str) -> Callable[[_Kind], _Kind]:
    """Keep the names under which a release stored a record, after they are renamed in the code.

    `name` is the stored name of the class. Each keyword is a field, with its stored name.
    """

    def register(kind: _Kind) -> _Kind:
        _STORED_AS[kind] = name, fields
        return kind

    return register


def stored_name(kind: type) -> str:
    """Return the name that a record's class has in a saved run."""
    return _STORED_AS[kind][0] if kind in _STORED_AS else kind.__name__


def stored_field(kind: type, field: str) -> str:
    """Return the name that a record's field has in a saved run."""
    return _STORED_AS[kind][1].get(field, field) if kind in _STORED_AS else field


@cache
def field_names(kind: type) -> tuple[str, ...]:
    """Return the names of a record's fields that a saved run or a fork must keep."""
    if is_dataclass(kind) and not issubclass(kind, Entity):
        return tuple(field.name for field in fields(kind))
    slots = (name for base in kind.__mro__ for name in vars(base).get("__slots__", ()))
    return tuple(name for name in slots if name != "event")  # the calendar sets that again


@cache
def _stored_fields(kind: type) -> dict[str, str]:
    """Map each field that is saved as a value to its stored name."""
    skipped = _PLACE if issubclass(kind, Entity) else ()
    return {name: stored_field(kind, name) for name in field_names(kind) if name not in skipped}


class Encoder:
    """Encodes the values of one run. Call `encode` for each value, and then `rows` once."""

    def __init__(self, kinds: Mapping[str, type], program: Program) -> None:
        self._kinds = {kind: name for name, kind in kinds.items()}
        self._program = program
        self._seen: dict[int, list[Any]] = {}
        self._records: list[object] = []
        self._labels: dict[int, str] = {}
        self.shared: list[list[Any]] = []
        self.fields: dict[str, list[str]] = {}  # of each class in use
        self.blocks: dict[str, str] = {}  # each label in use, with its kind of block

    def encode(self, value: Any) -> Any:
        """Return a value as JSON data. A record becomes a reference to its row."""
        kind = type(value)
        if kind in _PLAIN:
            return value
        if kind is float:
            return value if math.isfinite(value) else ["float", repr(value)]
        if kind is tuple:
            return ["tuple", *map(self.encode, value)]
        if (node := self._seen.get(id(value))) is not None:
            return node if node[0] in ("record", "shared") else self._share(node)
        if kind in self._kinds:
            node = self._seen[id(value)] = ["record", len(self._records)]
            self._records.append(value)
            return node
        if _CONTAINERS.get(kind.__name__) is not kind:
            raise ModelError(NOT_DATA.format(kind.__name__))
        body: list[Any] = []
        node = self._seen[id(value)] = [kind.__name__, body]
        if value:
            items = chain.from_iterable(value.items()) if kind is dict else value
            body.extend(map(self.encode, items))
        return node

    def rows(self) -> list[list[Any]]:
        """Return a row for each record that was encoded, or that such a record refers to."""
        rows, encode = [], self.encode
        for record in self._records:  # grows as it is read
            kind: type = type(record)
            name, names = self._kinds[kind], _stored_fields(kind)
            if name not in self.fields:
                self.fields[name] = list(names.values())
            row: list[Any] = [name]
            for field in names:
                value = getattr(record, field)
                row.append(value if type(value) in _PLAIN else encode(value))
            if isinstance(record, Entity):
                stack = [[self._label(at), encode(own)] for at, own in record.stack]
                row += None if record.at == NOWHERE else self._label(record.at), stack
            rows.append(row)
        return rows

    def _share(self, node: list[Any]) -> list[Any]:
        self.shared.append(node.copy())
        node[:] = "shared", len(self.shared) - 1
        return node

    def _label(self, at: int) -> str:
        if at not in self._labels:
            label, block = self._program.labels[at], self._program.blocks[at]
            if isinstance(block, Python):  # prefer a Label here, since a function may be renamed
                names = (
                    name for name, position in self._program.positions.items() if position == at
                )
                label = [label, *(name for name in names if name != label)][-1]
            self._labels[at], self.blocks[label] = label, stored_name(type(block))
        return self._labels[at]


class Decoder:
    """Rebuilds the records and shared containers of a saved run."""

    def __init__(
        self,
        kinds: Mapping[str, type],
        program: Program,
        fields: dict[str, list[str]],
        rows: list[list[Any]],
        shared: list[list[Any]],
    ) -> None:
        if missing := {row[0] for row in rows} - kinds.keys():
            raise Refused(f"The saved run holds a {min(missing)}, which the model does not list.")
        self._fields = fields
        self._program = program
        self._rows = rows
        self._records: list[object] = [object.__new__(kinds[row[0]]) for row in rows]
        self._shared = [_CONTAINERS[type_name]() for type_name, _ in shared]
        # A frozen record cannot be a key until it has its fields, so dicts are filled last.
        self._unfilled: list[tuple[dict[Any, Any], list[Any]]] | None = []
        for container, (_, body) in zip(self._shared, shared, strict=True):
            self._fill_container(container, body)
        self._fill_records()
        unfilled, self._unfilled = self._unfilled, None
        for container, body in unfilled:
            self._fill_container(container, body)

    def decode(self, node: Any) -> Any:
        """Return the value that a piece of JSON data stands for."""
        if type(node) is not list:
            return node
        type_name = node[0]
        if type_name == "record":
            return self._records[node[1]]
        if type_name in _CONTAINERS:
            return self._fill_container(_CONTAINERS[type_name](), node[1])
        if type_name == "tuple":
            return tuple(map(self.decode, node[1:]))
        if type_name == "shared":
            return self._shared[node[1]]
        return float(node[1])

    def _fill_records(self) -> None:
        """Set the fields. A removed field is dropped, and a new field gets its default."""
        position = self._program.positions
        for record, (name, *values) in zip(self._records, self._rows, strict=True):
            if isinstance(record, Entity):
                *values, at, stack = values
                record.at = NOWHERE if at is None else position[at]
                record.stack = [(position[at], self.decode(own)) for at, own in stack]
                record.event = None
            kind: type = type(record)
            row = dict(zip(self._fields[name], values, strict=True))
            for field, stored in _stored_fields(kind).items():
                value = self.decode(row[stored]) if stored in row else _default(kind, field)
                object.__setattr__(record, field, value)

    def _fill_container(self, container: Any, body: list[Any]) -> Any:
        if body:
            items = map(self.decode, body)
            if type(container) is not dict:
                container.extend(items)
            elif self._unfilled is None:
                container.update(zip(items, items, strict=True))
            else:
                self._unfilled.append((container, body))
        return container


def _default(kind: type, name: str) -> Any:
    """Return the default of a field that was added after the run was saved.

    An entity is no dataclass, so it lists such defaults in the class attribute `ADDED_FIELDS`.
    """
    if name in (added := getattr(kind, "ADDED_FIELDS", {})):
        return added[name]
    field = getattr(kind, "__dataclass_fields__", {}).get(name)
    if field and field.default is not MISSING:
        return field.default
    if field and field.default_factory is not MISSING:
        return field.default_factory()
    raise Refused(f"The saved run's {kind.__name__} has no {name!r}. Give that field a default.")
