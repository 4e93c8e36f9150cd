"""Where a PLC keeps a value, and how it is encoded there. Shared with the emulator."""

import math
import re
import struct
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

Image = Mapping[tuple[str, int], int]  # what the PLC holds, by table and address

TABLES = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}  # with the function that reads each
WRITABLE = ("coil", "holding")
FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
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


@dataclass(frozen=True, slots=True)
class Tag:
    """Its value is what the PLC holds × `scale` + `offset`."""

    at: Address
    type: str = "uint16"  # of whole registers; a bit has none
    low_first: bool = False
    scale: float = 1
    offset: float = 0

    @property
    def places(self) -> list[tuple[str, int]]:
        size = 1 if self.at.is_bit else struct.calcsize(FORMATS[self.type]) // 2
        return [(self.at.table, self.at.index + word) for word in range(size)]

    def overlaps(self, other: "Tag") -> bool:
        bits = self.at.bit, other.at.bit
        return bool({*self.places} & {*other.places}) and (None in bits or bits[0] == bits[1])

    def get(self, image: Image) -> float:
        words = [image[place] for place in self.places]
        if self.at.is_bit:
            return words[0] >> (self.at.bit or 0) & 1
        packed = struct.pack(f">{len(words)}H", *(words[::-1] if self.low_first else words))
        value: float = struct.unpack(FORMATS[self.type], packed)[0] * self.scale + self.offset
        # Without the noise of binary fractions, so that it can equal what a user has typed.
        return value if isinstance(value, int) else float(f"{value:.{self._digits}g}")

    @property
    def _digits(self) -> int:
        return 7 if self.type == "float32" else 12

    def encode(self, value: float) -> list[int]:
        """Raises `ValueError` if it does not fit. Nothing is wrapped, clamped or cut."""
        if self.at.is_bit:
            if value not in (0, 1):
                raise ValueError(f"{value:g} does not fit {self.at}, a bit; give 0 or 1")
            return [int(value)]
        raw = (value - self.offset) / self.scale
        try:
            if self.type != "float32" and math.isclose(raw, round(raw), rel_tol=0, abs_tol=1e-6):
                raw = round(raw)
            packed = struct.pack(FORMATS[self.type], raw)
        except (struct.error, OverflowError, ValueError):
            raise ValueError(
                f"{value:.12g} does not fit {self.at}, which would have to hold {raw:.12g} as "
                f"{self.type}; change the value, `type` or `scale`"
            ) from None
        words = list(struct.unpack(f">{len(packed) // 2}H", packed))
        return words[::-1] if self.low_first else words

    def put(self, image: MutableMapping[tuple[str, int], int], value: float) -> None:
        """The other bits of its register stay as they are."""
        for place, word in zip(self.places, self.encode(value), strict=True):
            bit = self.at.bit
            image[place] = word if bit is None else image[place] & ~(1 << bit) | word << bit


@dataclass(frozen=True, slots=True)
class Flag:
    """Something that the PLC says. It holds if the tag has one of these values, or else not 0."""

    tag: Tag
    equals: tuple[float, ...] = ()

    def holds(self, image: Image) -> bool:
        value = self.tag.get(image)
        return value in self.equals if self.equals else value != 0


@dataclass(frozen=True, slots=True)
class Signal:
    """Something that the controller switches."""

    tag: Tag
    on: float = 1
    off: float = 0

    def is_on(self, image: Image) -> bool:
        return self.tag.get(image) == self.on


@dataclass(frozen=True, slots=True)
class Setting:
    """What is written before a start: a name in `SOURCES`, a number, or a number by recipe."""

    tag: Tag
    source: str | float | Mapping[int, float]

    def value(self, opcode: int, args: Sequence[int]) -> float:
        words = [*args, *[0] * (6 - len(args)), opcode]
        if isinstance(self.source, str):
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


def runs(places: set[tuple[str, int]], longest: int = 120) -> Iterator[tuple[str, int, int]]:
    """Table, address and count of each unbroken stretch. A PLC may refuse a read across a gap."""
    for table, index in sorted(places):
        if (table, index - 1) not in places:
            end = index
            while (table, end) in places:
                end += 1
            for first in range(index, end, longest):
                yield table, first, min(longest, end - first)
