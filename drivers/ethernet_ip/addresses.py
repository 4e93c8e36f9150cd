"""The address of a Logix tag, such as `Program:Main.Cell[2].Flags.3`."""

import re
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

MAX_LENGTH = 200  # characters, so that one request holds the address and a STRING
MAX_INDEX = 2**31 - 1
MAX_BIT = 63

Step = str | tuple[int, ...]  # a name, or the indices of an array's element

# The tag of a module has colons, as in `Local:1:I`, and so has the name of a program.
_FIRST = re.compile(r"[A-Za-z_]\w*(:\w+){0,2}", re.ASCII)
_DATA_FILE = re.compile(r"[^:]*:\d+")  # as in `N7:0`. No Logix tag ends with a number there.
_NEXT = re.compile(
    r"\.(?P<member>[A-Za-z_]\w*)|\[(?P<indices> *\d+ *(, *\d+ *){0,2})\]|\.(?P<bit>\d+)\Z", re.ASCII
)


@dataclass(frozen=True)
class Address:
    """A tag with its members and indices, and perhaps one bit of the integer that they name."""

    steps: tuple[Step, ...]
    bit: int | None = None

    def __str__(self) -> str:
        return self._text

    @cached_property
    def _text(self) -> str:
        text = "".join(
            f".{step}" if isinstance(step, str) else f"[{','.join(map(str, step))}]"
            for step in self.steps
        )
        return text[1:] + ("" if self.bit is None else f".{self.bit}")

    @cached_property
    def whole(self) -> "Address":
        """The address without its bit."""
        return Address(self.steps)

    @cached_property
    def indices(self) -> tuple[int, ...]:
        """The indices at the end of the steps. There are none if a name is at the end."""
        return () if isinstance(last := self.steps[-1], str) else last

    @cached_property
    def variable(self) -> "Address":
        """The address without its bit and its last indices. All its elements have one type."""
        return Address(self.steps[:-1] if self.indices else self.steps)

    @cached_property
    def folded(self) -> "Address":
        """The address in small letters, because a PLC ignores the case of a name."""
        return replace(
            self, steps=tuple(s.lower() if isinstance(s, str) else s for s in self.steps)
        )

    def then(self, *steps: Step) -> "Address":
        """Return the address of a member or an element."""
        return Address((*self.steps, *steps))

    def element(self, offset: int) -> "Address":
        """Return a later element of an array with one dimension. `Box` stands for `Box[0]`."""
        return self.variable.then(((self.indices or (0,))[0] + offset,))

    def overlaps(self, other: "Address") -> bool:
        """Return whether one address is the other, or is a part of it."""
        if None not in (self.bit, other.bit) and self.bit != other.bit:
            return False
        return all(a == b for a, b in zip(self.folded.steps, other.folded.steps, strict=False))


@lru_cache(maxsize=4096)
def parse(text: str) -> Address:
    """Read an address. Raise `ValueError` with the cause if the text is not an address."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"The address has more than {MAX_LENGTH} characters. Use an alias tag.")
    found = _FIRST.match(text)
    if not found:
        raise _malformed(text, 0)
    if _DATA_FILE.fullmatch(found[0]):
        raise ValueError(
            f"{text!r} is an address in a data file of a PLC-5, an SLC or a MicroLogix, which this"
            " driver cannot reach. Give the name of a Logix tag, such as Box or Local:1:I.Data."
        )
    steps: list[Step] = [found[0]]
    bit = None
    while (at := found.end()) < len(text):
        found = _NEXT.match(text, at)
        if not found or (found["indices"] and not isinstance(steps[-1], str)):
            raise _malformed(text, at)
        if found["bit"]:
            bit = int(found["bit"])
        else:
            steps.append(found["member"] or tuple(map(int, found["indices"].split(","))))
    if is_program(steps[0]) and not (steps[1:] and isinstance(steps[1], str)):
        raise ValueError(f"{text!r} names a program. Add the tag, as in {steps[0]}.Start.")
    if any(max(step) > MAX_INDEX for step in steps if isinstance(step, tuple)):
        raise ValueError(f"{text!r} has an index above {MAX_INDEX}. Correct the index.")
    if bit is not None and bit > MAX_BIT:
        raise ValueError(f"{text!r} names bit {bit}. Give a bit from 0 to {MAX_BIT}.")
    return Address(tuple(steps), bit)


def is_program(step: Step) -> bool:
    """Return whether the first step of an address names a program, and not a tag."""
    return isinstance(step, str) and step.lower().startswith("program:")


def _malformed(text: str, at: int) -> ValueError:
    return ValueError(
        f"{text!r} is not the address of a Logix tag: the mistake is at character {at + 1}. Write"
        " it like Start, Program:Main.Cell.Start, Words[3] or Status.5."
    )
