"""Where a PLC keeps a value, and how it is encoded there. Shared with the emulator."""

import math
import re
import struct
import sys
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from drivers.handshakes.tags.values import NUMBERS, exact, pack_text, unpack_text

Place = tuple[str, int]  # a table, and an address in it
Image = Mapping[Place, int]  # what the PLC holds
Value = float | str

TABLES = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}  # with the function that reads each
WRITABLE = ("coil", "holding")
_DIGITS = {"float32": 7, "float64": 15, "int64": 15, "uint64": 15}  # 12 for the other types
_BY_DIGIT = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
_ADDRESS = re.compile(r"(?:([a-z]+) +)?(0x[0-9a-f]{1,4}|[0-9]{1,6})(?:\.([0-9]{1,2}))?")

# The words of a command that each name stands for; -1 is the opcode.
SOURCES = {"opcode": (-1,), "job": (0, 1), "step": (2,), "recipe": (3,), "part": (4,)}
SOURCES |= {f"arg{number + 1}": (number,) for number in range(6)}


class Address(NamedTuple):
    table: str
    index: int  # type: ignore[assignment]  # from 0, as on the wire
    bit: int | None = None  # of a register; 0 is the least significant

    @property
    def is_bit(self) -> bool:
        return self.bit is not None or self.table in ("coil", "discrete")

    def __str__(self) -> str:
        return f"{self.table} {self.index}{'' if self.bit is None else f'.{self.bit}'}"


def parse_address(text: object) -> Address:
    """Raises a `ValueError` that says how to write it. What could mean two things is refused."""
    found = _ADDRESS.fullmatch(text.strip().lower()) if isinstance(text, str) else None
    table, digits, bit = found.groups() if found else (None, "", None)
    if table in TABLES:
        index = _zero_based(table, digits)
    elif not table and len(digits) in (5, 6) and digits.isdigit() and digits[0] in _BY_DIGIT:
        table, index = _BY_DIGIT[digits[0]], int(digits[1:]) - 1
        if index < 0:
            raise ValueError(f"{text!r} does not exist: in that style the first ends in 1")
    else:
        raise ValueError(
            f"{text!r} does not say both the table and how it is counted; write it in quotes, "
            'either as in "40001" (counted from 1), or as in "holding 0" (counted from 0). '
            f"The tables are {', '.join(TABLES)}"
        )
    if index > 65535:
        raise ValueError(f"{text!r} lies beyond the end of its table; check the manual")
    if bit and (table in ("coil", "discrete") or int(bit) > 15):
        raise ValueError(f"{text!r} names no bit: only a register has bits, from .0 to .15")
    return Address(table, index, int(bit) if bit else None)


def _zero_based(table: str, digits: str) -> int:
    if digits.startswith("0x"):
        return int(digits, 16)
    meant = _BY_DIGIT.get(digits[0]) if len(digits) >= 5 else None
    if meant == table or (table, meant) == ("input", "discrete"):  # manuals call both inputs
        raise ValueError(
            f'"{table} {digits}" could mean two things; write "{digits}" for the number in a manual'
            f' that counts from 1, or "{table} {int(digits):#x}" for that address on the wire'
        )
    return int(digits)


@dataclass(frozen=True)
class Tag:
    """Its value is what the PLC holds × `scale` + `offset`, or a text."""

    at: Address
    type: str = "uint16"  # of registers; a bit has none
    low_first: bool = False  # the order of its registers
    scale: float = 1
    offset: float = 0
    low_byte_first: bool = False  # the order within each register
    length: int = 0  # of a string, in characters

    @cached_property
    def places(self) -> list[Place]:
        size = self.length if self.type == "string" else NUMBERS[self.type].size
        return [(self.at.table, self.at.index + word) for word in range((size + 1) // 2)]

    @cached_property
    def mask(self) -> int:
        """The bits that it uses in each of its places."""
        if self.at.is_bit:
            return 1 << (self.at.bit or 0)
        return {"8l": 0x00FF, "8h": 0xFF00}.get(self.type[-2:], 0xFFFF)

    @cached_property
    def _shift(self) -> int:
        return (self.mask & -self.mask).bit_length() - 1

    def overlaps(self, other: "Tag") -> bool:
        return bool({*self.places} & {*other.places} and self.mask & other.mask)

    def raw(self, image: Image) -> list[int]:
        """Return its own bits of each place, in the form that `encode` gives."""
        return [(image[place] & self.mask) >> self._shift for place in self.places]

    def get(self, image: Image) -> float:
        """Return its number, or NaN if the PLC holds no number of its type."""
        return self._number(self.raw(image))

    def value(self, image: Image) -> Value:
        if self.type == "string":
            return unpack_text(self._bytes(self.raw(image)))
        return self.get(image)

    def stored(self, number: float) -> float:
        """Return what `get` gives after this number was written. A float may differ a little."""
        return self._number(self.encode(number))

    def _number(self, words: list[int]) -> float:
        if self.at.is_bit:
            return words[0]
        codec = NUMBERS[self.type]
        number = codec.unpack(self._bytes(words)[-codec.size :])
        if math.isnan(number) or ((self.scale, self.offset) == (1, 0) and self.type != "float32"):
            return number
        scaled = exact(number) * exact(self.scale) + exact(self.offset)
        if abs(scaled) > sys.float_info.max:
            return math.nan
        if isinstance(number, int) and scaled.denominator == 1:
            return int(scaled)
        # Without the noise of binary fractions, so that it can equal what a user has typed.
        return float(f"{float(scaled):.{_DIGITS.get(self.type, 12)}g}")

    def _bytes(self, words: list[int]) -> bytes:
        return struct.pack(self._layout, *(words[::-1] if self.low_first else words))

    @cached_property
    def _layout(self) -> str:
        return f"{'<' if self.low_byte_first else '>'}{len(self.places)}H"

    def encode(self, value: Value) -> list[int]:
        """Raises `ValueError` if it does not fit. Nothing is wrapped, clamped or cut."""
        if self.at.is_bit:
            if value not in (0, 1):
                raise ValueError(f"{shown(value)} does not fit {self.at}, a bit; give 0 or 1")
            return [int(value)]
        words = list(struct.unpack(self._layout, self._pack(value).rjust(2, b"\0")))
        return words[::-1] if self.low_first else words

    def _pack(self, value: Value) -> bytes:
        misfit = f"{shown(value)} does not fit {self.at}"
        if self.type == "string":
            try:
                return pack_text(str(value), self.length)
            except ValueError as error:
                raise ValueError(f"{misfit}: {error}") from None
        if isinstance(value, str):
            raise ValueError(f'{misfit}, which holds a number; for text, give type = "string"')
        try:
            return NUMBERS[self.type].pack((exact(value) - exact(self.offset)) / exact(self.scale))
        except (OverflowError, ValueError):
            raise ValueError(
                f"{misfit}, which would have to hold {(value - self.offset) / self.scale:.12g} as "
                f"{self.type}; change the value, `type` or `scale`"
            ) from None

    def put(self, image: MutableMapping[Place, int], value: Value) -> None:
        """The other bits of its register stay as they are."""
        for place, word in zip(self.places, self.encode(value), strict=True):
            image[place] = image.get(place, 0) & ~self.mask | word << self._shift


def shown(value: Value) -> str:
    """Return a value as a message shows it, with every digit of a whole number."""
    if isinstance(value, float):
        return "no valid number" if math.isnan(value) else f"{value:.15g}"
    return repr(value)


def in_hex(words: Sequence[int]) -> str:
    return " ".join(f"0x{word:04X}" for word in words)


def first_invalid(numbers: Mapping[str, Tag], image: Image) -> str | None:
    """Describe the first of these tags that holds no number of its type."""
    for name, tag in numbers.items():
        if math.isnan(tag.get(image)):
            return (
                f"`{name}` ({tag.at}) holds {in_hex(tag.raw(image))}, which is no valid "
                f"{tag.type}; check its `type`, `word_order` and `byte_order`"
            )
    return None


@dataclass(frozen=True)
class Flag:
    """Something that the PLC says. It holds if the tag has one of these values, or else not 0."""

    tag: Tag
    equals: tuple[float, ...] = ()

    @cached_property
    def _stored(self) -> list[float]:
        return [self.tag.stored(value) for value in self.equals]

    def holds(self, image: Image) -> bool:
        value = self.tag.get(image)
        return value in self._stored if self.equals else value != 0 and not math.isnan(value)


@dataclass(frozen=True)
class Signal:
    """Something that the controller switches."""

    tag: Tag
    on: float = 1
    off: float = 0
    verify: bool = True  # whether it is read back
    self_clearing: bool = False  # the PLC switches it off

    @cached_property
    def _on_words(self) -> list[int]:
        return self.tag.encode(self.on)

    def is_on(self, image: Image) -> bool:
        return self.tag.raw(image) == self._on_words


@dataclass(frozen=True, slots=True)
class Setting:
    """What is written before a start: a name in `SOURCES`, a constant, or a value by recipe."""

    tag: Tag
    source: Value | Mapping[int, Value]
    verify: bool = True  # whether it is read back

    @property
    def constants(self) -> list[Value]:
        """The values that the config gives. There are none if the value is part of a command."""
        if isinstance(self.source, Mapping):
            return list(self.source.values())
        return [] if self.source in SOURCES else [self.source]

    def value(self, opcode: int, args: Sequence[int]) -> Value:
        words = [*args, *[0] * (6 - len(args)), opcode]
        if isinstance(self.source, str) and self.source in SOURCES:
            places = SOURCES[self.source]
            return sum(words[at] << 16 * power for power, at in enumerate(reversed(places)))
        if not isinstance(self.source, Mapping):
            return self.source
        if words[3] not in self.source:
            raise ValueError(f"{self.tag.at} has no value for recipe {words[3]}; add one")
        return self.source[words[3]]


@dataclass(frozen=True, slots=True)
class TagMap:
    """One machine's tags."""

    start: Signal
    busy: Flag
    done: Flag
    ready: Flag | None = None
    fault: Flag | None = None
    fault_code: Tag | None = None
    heartbeat: Tag | None = None
    position: Tag | None = None
    abort: Signal | None = None
    acknowledge: Signal | None = None
    write: tuple[Setting, ...] = ()
    start_until: str = "busy"  # or "done"
    settle_s: float = 2.0

    def signals(self) -> dict[str, Signal]:
        named = {"start": self.start, "abort": self.abort, "acknowledge": self.acknowledge}
        return {name: it for name, it in named.items() if it}

    def flags(self) -> dict[str, Flag]:
        named = {"fault": self.fault, "busy": self.busy, "done": self.done, "ready": self.ready}
        return {name: it for name, it in named.items() if it}

    def outputs(self) -> dict[str, Tag]:
        settings = {f"write[{number}]": it.tag for number, it in enumerate(self.write, 1)}
        return {name: it.tag for name, it in self.signals().items()} | settings

    def inputs(self) -> dict[str, Tag]:
        numbers = {name: getattr(self, name) for name in ("fault_code", "heartbeat", "position")}
        flags = {name: it.tag for name, it in self.flags().items()}
        return flags | {name: tag for name, tag in numbers.items() if tag}


def runs(places: set[Place], longest: int = 120) -> Iterator[tuple[str, int, int]]:
    """Table, address and count of each unbroken stretch. A PLC may refuse a read across a gap."""
    for table, index in sorted(places):
        if (table, index - 1) not in places:
            end = index
            while (table, end) in places:
                end += 1
            for first in range(index, end, longest):
                yield table, first, min(longest, end - first)
