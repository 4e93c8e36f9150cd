"""Turns a block's parameters, which are values or functions, into functions of entity and run."""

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
    """Return the parameter as a function of the entity and the run."""
    return parameter if callable(parameter) else lambda entity, run: parameter


def duration(value: Any) -> float:
    """Return a time as a float. Raise `BadInput` unless it is a finite number from 0 up."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < math.inf:
        raise BadInput(f"A time must be a number from 0 up, or a distribution, not {value!r}.")
    return float(value)


def planned(time: Time, label: str) -> Function[Source | float]:
    """Return a function that gives the time undrawn. `label` names a distribution's stream."""
    if not callable(time):
        return function(_fixed(time, label))

    def plan(entity: Any, run: Run) -> Source | float:
        value = time(entity, run)
        if isinstance(value, Distribution):
            return Source(label, value, varies=True)
        return value if isinstance(value, Source) else duration(value)

    return plan


def drawn(time: Time, label: str) -> Function[float]:
    """Return a function that draws the time. `label` names a distribution's stream."""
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


def stream(time: Time, label: str) -> str | None:
    """Return the name of the time's stream, if it always has the same. Hot paths pop from it."""
    fixed = None if callable(time) else _fixed(time, label)
    return fixed.name if isinstance(fixed, Source) else None


def _drawn_anew(time: Function[Any], label: str) -> Function[float]:
    def draw(entity: Any, run: Run) -> float:
        value = time(entity, run)
        if type(value) is Source:
            try:  # a stream that `varies` has no batch under its own name
                return run.streams.drawn[value.name].pop()
            except LookupError:
                return run.streams.draw(value)
        if type(value) is float and 0.0 <= value < math.inf:
            return value
        return run.draw(label, value) if isinstance(value, Distribution) else duration(value)

    return draw


def _fixed(time: float | Distribution | Source, label: str) -> Source | float:
    if isinstance(time, Distribution):
        return source(label, time)
    return time if isinstance(time, Source) else duration(time)
