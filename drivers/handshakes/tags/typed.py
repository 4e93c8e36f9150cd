"""A tag that the PLC knows by a name, and gives as a value with its own type."""

import math
from dataclasses import dataclass
from typing import Any

from drivers.handshakes.number_types import NUMBERS, Integer, pack_text
from drivers.handshakes.tag import Image, Tag, Value, shown

_CODECS = {
    **{f"{'u' * (not signed)}int8": Integer(1, signed) for signed in (True, False)},
    **{name: NUMBERS[name] for bits in (16, 32, 64) for name in (f"int{bits}", f"uint{bits}")},
    **{name: NUMBERS[name] for name in ("float32", "float64")},
}
TYPED = ("number", "bool", *_CODECS, "string")


@dataclass(frozen=True)
class TypedTag(Tag):
    """Its one place holds a bool, an int, a float or a str. The type `number` has no limits."""

    at: str
    type: str = "number"

    def raw(self, image: Image) -> list[Any]:
        content = image[self.at]
        # NaN differs from itself, so it would look like a heartbeat that moves.
        return [None if isinstance(content, float) and math.isnan(content) else content]

    def decode(self, raw: list[Any]) -> Value:
        (content,) = raw
        if self.type == "string":
            return content if isinstance(content, str) else math.nan
        if not isinstance(content, int | float) or not abs(content) < math.inf:
            return math.nan
        return self._scaled(int(content) if isinstance(content, bool) else content)

    def encode(self, value: Value) -> list[Any]:
        if self.type == "string":
            try:
                pack_text(str(value), self.length)
            except ValueError as error:
                raise self._misfit(value, f". {error}") from None
            return [str(value)]
        if isinstance(value, str):
            raise self._misfit(value, ', which holds a number. For a text, give type = "string".')
        if self.type == "bool":
            if value not in (0, 1):
                raise self._misfit(value, ", which is one bit. Give 0 or 1.")
            return [bool(value)]
        try:
            number = self._unscaled(value)
            if codec := _CODECS.get(self.type):
                return [codec.unpack(codec.pack(number))]  # as the PLC will give it back
            return [int(number) if number.denominator == 1 else float(number)]
        except (OverflowError, ValueError):
            raise self._out_of_range(value) from None

    def explain_invalid(self, image: Image) -> str:
        return f"holds {image[self.at]!r:.60}, which is no valid {self.type}. Check its address."

    def describe(self, image: Image | None) -> dict[str, Any]:
        place = {"table": None, "address": self.at, "bit": None, "type": self.type, "words": None}
        return place | {"raw": None if image is None else shown(image[self.at])}
