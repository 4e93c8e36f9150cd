"""A block's parameter is a value, or a function of the entity and the run."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from controller.errors import BadInput
from controller.kernel.distributions import Distribution
from controller.kernel.streams import Source, source

if TYPE_CHECKING:
    from controller.kernel.run import Run

T = TypeVar("T")
Function = Callable[[Any, "Run"], T]
Parameter: TypeAlias = T | Callable[[Any, "Run"], T]
Time = Parameter[float | Distribution | Source]


def function(parameter: Parameter[T]) -> Function[T]:
    return parameter if callable(parameter) else lambda entity, run: parameter


def duration(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < math.inf:
        raise BadInput(f"a time is a number from 0 up, or a distribution, not {value!r}")
    return float(value)


def planned(time: Time, label: str) -> Function[Source | float]:
    """The time before it is drawn. A distribution gets the stream that the label names."""
    if not callable(time):
        return function(_fixed(time, label))

    def plan(entity: Any, run: Run) -> Source | float:
        value = time(entity, run)
        if isinstance(value, Distribution):
            return Source(label, value, varies=True)
        return value if isinstance(value, Source) else duration(value)

    return plan


def drawn(time: Time, label: str) -> Function[float]:
    if callable(time):
        return _drawn_anew(time, label)
    fixed = _fixed(time, label)
    if not isinstance(fixed, Source):
        return function(fixed)
    name = fixed.name

    def draw(entity: Any, run: Run) -> float:
        try:
            return run.streams.drawn[name].pop()
        except LookupError:
            return run.streams.refill(fixed)

    return draw


def _drawn_anew(time: Function[Any], label: str) -> Function[float]:
    def draw(entity: Any, run: Run) -> float:
        value = time(entity, run)
        if type(value) is Source:
            return run.streams.draw(value)
        if type(value) is float and 0.0 <= value < math.inf:
            return value
        return run.draw(label, value) if isinstance(value, Distribution) else duration(value)

    return draw


def _fixed(time: float | Distribution | Source, label: str) -> Source | float:
    if isinstance(time, Distribution):
        return source(label, time)
    return time if isinstance(time, Source) else duration(time)
