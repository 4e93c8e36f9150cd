"""A device's `tags` table, and what must hold among tags. See docs/connect/tags.md."""

import sys
from collections.abc import Iterator, Mapping
from itertools import combinations, product
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from controller.errors import unknown
from drivers.handshakes.tags.tag_map import (
    SOURCES,
    WRITABLE,
    Address,
    Flag,
    Setting,
    Signal,
    Tag,
    TagMap,
    Value,
    parse_address,
)
from drivers.handshakes.tags.values import MAX_TEXT, NUMBERS, TYPES
from models.files.validation import Section
from shopfloor.config.values import Milliseconds

Order = Literal["high-first", "low-first"]
_TYPE: Any = Literal[TYPES]
_SOURCE: Any = Literal[tuple(SOURCES)] | float | str | dict[str, float | str]
_HOLD_A_JOB = ("int32", "uint32", "int64", "uint64", "float64", "bcd32")
_JOB_DIGITS = 8


def as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _is_number(value: object) -> bool:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    return abs(value) <= sys.float_info.max


def _number(value: Any) -> Any:
    """Keep a whole number as it is: a float would lose the last digits of 64 bits."""
    if not _is_number(value):
        raise ValueError("give a finite number")
    return value


Number = Annotated[float, PlainValidator(_number, json_schema_input_type=float)]


def _source(value: Any) -> Value | Mapping[int, Value]:
    def is_value(given: object) -> bool:
        return isinstance(given, str) or _is_number(given)

    if is_value(value):
        return value  # type: ignore[no-any-return]
    if isinstance(value, dict) and all(key.isdecimal() and is_value(value[key]) for key in value):
        return {int(recipe): given for recipe, given in value.items()}
    raise ValueError('give a name such as "recipe", a number, or numbers by recipe: { 12 = 180.5 }')


class TagKeys(Section):
    at: Annotated[Address, PlainValidator(parse_address, json_schema_input_type=str)]
    type: _TYPE = "uint16"
    word_order: Order | None = None
    byte_order: Order | None = None
    scale: Number = 1
    offset: Number = 0

    @model_validator(mode="before")
    @classmethod
    def _address_alone(cls, given: object) -> object:
        return given if isinstance(given, dict) else {"at": given}

    @model_validator(mode="after")
    def _fits_its_address(self) -> Self:
        if self.at.is_bit:
            self._refuse_keys("one bit", "type", "scale", "offset", "byte_order")
        elif self.type == "string":
            self._refuse_keys("a string", "scale", "offset", "word_order")
        elif self._size == 1:
            self._refuse_keys("one byte", "byte_order")
        if self.scale == 0:
            raise ValueError("`scale` is 0; give what one count in the PLC is worth")
        if self.at.index + (registers := (self._size + 1) // 2) > 65536:
            raise ValueError(
                f"{self.type} takes {registers} registers, and too few follow {self.at}"
            )
        return self

    def _refuse_keys(self, what: str, *keys: str) -> None:
        if given := self.model_fields_set.intersection(keys):
            raise ValueError(f"{self.at} is {what}, and has no `{min(given)}`; remove it")

    @property
    def _size(self) -> int:
        """The size in bytes."""
        return self._text_length() if self.type == "string" else NUMBERS[self.type].size

    def _text_length(self) -> int:
        raise ValueError("only a setting in `write` can be a string; give a type of number")

    def tag(self, word_order: Order | None, byte_order: Order | None) -> Tag:
        """Make the tag. The arguments are the defaults of the `tags` table."""
        is_text = self.type == "string"
        order = (self.word_order or word_order) if self._size > 2 and not is_text else "high-first"
        if order is None:
            raise ValueError(
                f"{self.at} is {self.type}, and makers differ on which half comes first; add "
                'word_order = "high-first" or "low-first"'
            )
        has_two_bytes = is_text or (self._size > 1 and not self.at.is_bit)
        swapped = has_two_bytes and (self.byte_order or byte_order) == "low-first"
        length = self._size if is_text else 0
        return Tag(
            self.at, self.type, order == "low-first", self.scale, self.offset, swapped, length
        )


class FlagKeys(TagKeys):
    equals: Annotated[
        list[Number], BeforeValidator(as_list, json_schema_input_type=float | list[float])
    ] = Field(default_factory=list)


class SignalKeys(TagKeys):
    on: Number = 1
    off: Number = 0
    verify: bool = True
    self_clearing: bool = False


class SettingKeys(TagKeys):
    value: Annotated[Any, PlainValidator(_source, json_schema_input_type=_SOURCE)]
    length: Annotated[int, Field(ge=1, le=MAX_TEXT)] | None = None
    verify: bool = True

    @model_validator(mode="after")
    def _fits_its_type(self) -> Self:
        if self.type != "string":
            self._refuse_keys("no string", "length")
            if isinstance(self.value, str) and self.value not in SOURCES:
                raise ValueError(unknown("value", self.value, SOURCES))
        elif not all(isinstance(text, str) for text in self._constants):
            raise ValueError(f"{self.at} is a string; write each of its values in quotes")
        return self

    @property
    def _constants(self) -> list[Value]:
        return Setting(Tag(self.at), self.value).constants

    def _text_length(self) -> int:
        length = self.length or max((len(str(text)) for text in self._constants), default=0)
        if not length:
            raise ValueError(f"{self.at} is a string; add `length`, the characters that it holds")
        return min(length, MAX_TEXT)


class Tags(Section):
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
    word_order: Order | None = None
    byte_order: Order = "high-first"
    start_until: Literal["busy", "done"] = "busy"
    settle_ms: Milliseconds = 2000

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if problems := list(dict.fromkeys(_problems(self.tag_map()))):
            raise ValueError("\n".join(problems))
        return self

    def tag_map(self) -> TagMap:
        tags = {name: self._part(keys) for name, keys in self if isinstance(keys, TagKeys)}
        write = tuple(self._part(keys) for keys in self.write)
        return TagMap(
            **tags, write=write, start_until=self.start_until, settle_s=self.settle_ms / 1000
        )

    def _part(self, keys: TagKeys) -> Any:
        tag = keys.tag(self.word_order, self.byte_order)
        match keys:
            case FlagKeys():
                return Flag(tag, tuple(keys.equals))
            case SignalKeys():
                return Signal(tag, keys.on, keys.off, keys.verify, keys.self_clearing)
            case SettingKeys():
                return Setting(tag, keys.value, keys.verify)
        return tag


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
    if tags.start.self_clearing and tags.start_until == "done":
        yield 'a `self_clearing` start cannot be held with start_until = "done"; remove one'
    if tags.fault_code and not tags.fault:
        yield "it has `fault_code` and no `fault`; call it `fault` if any code but 0 is one"


def _misfits(tags: TagMap) -> Iterator[str]:
    values: list[tuple[str, Tag, Value]] = []
    for name, signal in tags.signals().items():
        values += (name, signal.tag, signal.on), (name, signal.tag, signal.off)
        if signal.on == signal.off:
            yield f"{name}: `on` and `off` are the same; change one"
    values += [(name, it.tag, value) for name, it in tags.flags().items() for value in it.equals]
    for number, setting in enumerate(tags.write, 1):
        tag = setting.tag
        if setting.source == "job" and tag.type not in _HOLD_A_JOB and tag.length < _JOB_DIGITS:
            wider = f"length = {_JOB_DIGITS}" if tag.length else 'type = "uint32"'
            yield (
                f"write[{number}]: a job number outgrows {tag.at}; give {wider}, "
                'or value = "arg2" for its low 16 bits'
            )
        values += [(f"write[{number}]", tag, value) for value in setting.constants]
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
    if one.tag.at != other.tag.at or not one.tag.overlaps(other.tag):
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
