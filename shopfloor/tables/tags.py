"""A device's `tags` table, and what must hold among tags. See docs/tags.md."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations, product
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from controller.errors import unknown
from drivers.tag_map import (
    SOURCES,
    WRITABLE,
    Address,
    Flag,
    Setting,
    Signal,
    Tag,
    TagMap,
    parse_address,
)
from models.plant.schema import Table
from shopfloor.tables.values import Milliseconds

Finite = Annotated[float, Field(allow_inf_nan=False)]
WordOrder = Literal["high-first", "low-first"]
_SOURCE: Any = Literal[tuple(SOURCES)] | float | dict[str, float]


def as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < math.inf


def _source(value: Any) -> str | float | Mapping[int, float]:
    if isinstance(value, str) and value not in SOURCES:
        raise ValueError(unknown("value", value, SOURCES))
    if isinstance(value, str) or _is_number(value):
        return value  # type: ignore[no-any-return]
    if isinstance(value, dict) and all(key.isdecimal() and _is_number(value[key]) for key in value):
        return {int(recipe): number for recipe, number in value.items()}
    raise ValueError('give a name such as "recipe", a number, or numbers by recipe: { 12 = 180.5 }')


class TagKeys(Table):
    at: Annotated[Address, PlainValidator(parse_address, json_schema_input_type=str)]
    type: Literal["int16", "uint16", "int32", "uint32", "float32"] = "uint16"
    word_order: WordOrder | None = None
    scale: Finite = 1
    offset: Finite = 0

    @model_validator(mode="before")
    @classmethod
    def _address_alone(cls, given: object) -> object:
        return given if isinstance(given, dict) else {"at": given}

    @model_validator(mode="after")
    def _fits_its_address(self) -> Self:
        if self.at.is_bit and (keys := self.model_fields_set & {"type", "scale", "offset"}):
            raise ValueError(f"{self.at} is one bit, and has no `{min(keys)}`; remove it")
        if self.scale == 0:
            raise ValueError("`scale` is 0; give what one count in the PLC is worth")
        if self.type.endswith("32") and self.at.index == 65535:
            raise ValueError(f"{self.type} takes two registers, and none follows {self.at}")
        return self

    def tag(self, word_order: WordOrder | None) -> Tag:
        order = (self.word_order or word_order) if self.type.endswith("32") else "high-first"
        if order is None:
            raise ValueError(
                f"{self.at} is {self.type}, and makers differ on which half comes first; add "
                'word_order = "high-first" or "low-first"'
            )
        return Tag(self.at, self.type, order == "low-first", self.scale, self.offset)


class FlagKeys(TagKeys):
    equals: Annotated[
        list[Finite], BeforeValidator(as_list, json_schema_input_type=float | list[float])
    ] = Field(default_factory=list)


class SignalKeys(TagKeys):
    on: Finite = 1
    off: Finite = 0


class SettingKeys(TagKeys):
    value: Annotated[Any, PlainValidator(_source, json_schema_input_type=_SOURCE)]


class Tags(Table):
    start: SignalKeys
    busy: FlagKeys
    done: FlagKeys
    ready: FlagKeys | None = None
    fault: FlagKeys | None = None
    fault_code: TagKeys | None = None
    heartbeat: TagKeys | None = None
    position: TagKeys | None = None
    abort: SignalKeys | None = None
    acknowledge: SignalKeys | None = None
    write: list[SettingKeys] = Field(default_factory=list)
    word_order: WordOrder | None = None
    start_until: Literal["busy", "done"] = "busy"
    settle_ms: Milliseconds = 2000

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if problems := list(dict.fromkeys(_problems(self.tag_map()))):
            raise ValueError("\n".join(problems))
        return self

    def tag_map(self) -> TagMap:
        tags = {name: self._part(keys) for name, keys in self if isinstance(keys, TagKeys)}
        write = tuple(Setting(it.tag(self.word_order), it.value) for it in self.write)
        return TagMap(
            **tags, write=write, start_until=self.start_until, settle_s=self.settle_ms / 1000
        )

    def _part(self, keys: TagKeys) -> Any:
        tag = keys.tag(self.word_order)
        if isinstance(keys, FlagKeys):
            return Flag(tag, tuple(keys.equals))
        return Signal(tag, keys.on, keys.off) if isinstance(keys, SignalKeys) else tag


def _problems(tags: TagMap) -> Iterator[str]:
    outputs = tags.outputs()
    for name, tag in outputs.items():
        if tag.at.table not in WRITABLE:
            yield f"{name} is written, but {tag.at} is an input; name a coil or a holding register"
    yield from _misfits(tags)
    signals = tags.signals()
    for (first, one), (second, other) in combinations(outputs.items(), 2):
        if one.overlaps(other) and not _share_a_word(signals.get(first), signals.get(second)):
            yield f"{first} and {second} both write {other.at}; move one"
    for (output, one), (read, other) in product(outputs.items(), tags.inputs().items()):
        if {*one.places} & {*other.places}:  # even another bit: a write replaces the whole word
            yield f"writing {output} would overwrite {read}, at {other.at}; move one"
    for (first, one), (second, other) in combinations(tags.inputs().items(), 2):
        if one.overlaps(other) and one.places != other.places:
            yield f"{first} and {second} overlap at {other.at}; check their addresses and `type`"
    for (first, flag), (second, rival) in combinations(tags.flags().items(), 2):
        if {first, second} != {"done", "ready"} and _coincide(flag, rival):
            yield f"{first} and {second} are the same at {flag.tag.at}; give each its `equals`"
    if tags.fault_code and not tags.fault:
        yield "it has `fault_code` and no `fault`; call it `fault` if any code but 0 is one"


def _misfits(tags: TagMap) -> Iterator[str]:
    values: list[tuple[str, Tag, float]] = []
    for name, signal in tags.signals().items():
        values += (name, signal.tag, signal.on), (name, signal.tag, signal.off)
        if signal.on == signal.off:
            yield f"{name}: `on` and `off` are the same; change one"
    values += [(name, it.tag, value) for name, it in tags.flags().items() for value in it.equals]
    for number, it in enumerate(tags.write, 1):
        if it.source == "job" and it.tag.type not in ("int32", "uint32"):
            yield (
                f'write[{number}]: a job number outgrows {it.tag.at}; give type = "uint32", '
                'or value = "arg2" for its low 16 bits'
            )
        elif not isinstance(it.source, str):
            fixed = it.source.values() if isinstance(it.source, Mapping) else [it.source]
            values += [(f"write[{number}]", it.tag, value) for value in fixed]
    for name, tag, value in values:
        try:
            tag.encode(value)
        except ValueError as error:
            yield f"{name}: {error}"


def _share_a_word(one: Signal | None, other: Signal | None) -> bool:
    """As in a command word, where 0 is nothing, 1 is start and 2 is abort."""
    if one is None or other is None:
        return False
    return (one.tag, one.off) == (other.tag, other.off) and one.on != other.on


def _coincide(one: Flag, other: Flag) -> bool:
    if one.tag.at != other.tag.at:
        return False
    if one.equals and other.equals:
        return bool({*one.equals} & {*other.equals})
    return any(one.equals or other.equals or [1])


def clash(one: TagMap, other: TagMap) -> Address | None:
    """Where two machines of one unit would get in each other's way."""
    for ours, theirs in (one, other), (other, one):
        used = {at for it in (theirs.inputs() | theirs.outputs()).values() for at in it.places}
        for tag in ours.outputs().values():
            if used.intersection(tag.places):
                return tag.at
    pairs = (one.busy, other.busy), (one.done, other.done)
    return next((ours.tag.at for ours, theirs in pairs if _coincide(ours, theirs)), None)
