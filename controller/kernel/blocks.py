"""The blocks that make, delay, hold and steer entities.

The instructions are the simulation's inner loop, so they push onto the calendar in place.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy
from heapq import heappush
from typing import TYPE_CHECKING, Any

from controller.errors import BadInput, ModelError, unknown
from controller.kernel import limits
from controller.kernel.distributions import Constant
from controller.kernel.entity import NOWHERE, Entity
from controller.kernel.parameters import (
    Function,
    Parameter,
    Time,
    drawn,
    duration,
    function,
    planned,
)
from controller.kernel.program import WAIT, Block, Instruction, Program

if TYPE_CHECKING:
    from controller.kernel.run import Run


class Create(Block):
    """Makes an entity `every` so often, the first at `first` or else after one interval.

    A `simulated` one stands in for the outside world, and makes nothing in control mode.
    """

    def __init__(
        self,
        every: Time,
        *,
        first: float | None = None,
        limit: int | None = None,
        simulated: bool = False,
        label: str | None = None,
    ) -> None:
        super().__init__(label)
        if limit is not None and (not isinstance(limit, int) or limit < 1):
            raise BadInput(f"Create's limit is a whole number from 1, not {limit!r}")
        if limit is None and every in (0, Constant(0)):
            raise BadInput("Create(every=0) would never let time pass; give it a limit")
        self.every = every
        self.first = None if first is None else duration(first)
        self.limit = limit
        self.simulated = simulated

    def start(self, at: int, run: Run) -> None:
        """Put the first entity on the calendar. Each one, as it is born, puts the next there."""
        unborn = Entity()
        unborn.at = at
        label = run.program.labels[at]
        run.made[label] = 0
        if self.first is None:
            unborn.drawn = drawn(self.every, label)(unborn, run)
        run.schedule(unborn, self.first or unborn.drawn, at)

    def compile(self, at: int, program: Program) -> Iterator[Instruction]:
        label, onward = program.labels[at], at + 1
        interval, limit = drawn(self.every, label), self.limit
        program.plans[at] = planned(self.every, label)

        def create(entity: Entity, run: Run) -> int:
            if entity.id:  # sent here by a jump, and not born here
                return onward
            run.born = entity.id = run.born + 1
            entity.created = now = run.now
            if limit:
                run.made[label] += 1
                if run.made[label] >= limit:
                    return onward
            wait = interval(entity, run)
            if not wait and not limit:
                run.count_jump()
            unborn = Entity()
            unborn.at, unborn.drawn = at, wait
            run.order = order = run.order + 1
            unborn.event = event = (now + wait, order, unborn, at)
            heappush(run.calendar, event)
            return onward

        yield create


class Delay(Block):
    """Waits for a time: simulated time in simulation, real time in control."""

    def __init__(self, time: Time, *, label: str | None = None) -> None:
        super().__init__(label)
        self.time = time

    def compile(self, at: int, program: Program) -> Iterator[Instruction]:
        time, onward = drawn(self.time, program.labels[at]), at + 1
        program.plans[at] = planned(self.time, program.labels[at])

        def delay(entity: Entity, run: Run) -> int:
            entity.at = at
            entity.drawn = time(entity, run)
            run.schedule(entity, entity.drawn, onward)
            return WAIT

        yield delay


class Hold(Block):
    """Waits until Python calls `run.signal` or `run.proceed`, or moves the entity.

    `why` says what it waits for. Entities left at an `idle` hold are not a deadlock.
    """

    label: str

    def __init__(self, label: str, *, why: Parameter[str] = "a signal", idle: bool = False) -> None:
        super().__init__(label)
        self.why = function(why)
        self.idle = idle

    def compile(self, at: int, program: Program) -> Iterator[Instruction]:
        label = self.label

        def hold(entity: Entity, run: Run) -> int:
            entity.at = at
            run.holds[label][entity] = None
            return WAIT

        yield hold

    def explain(self, entity: Entity, run: Run) -> str:
        return self.why(entity, run)


class Label(Block):
    """Names the place before the next block."""

    size = 0

    def __init__(self, label: str) -> None:
        super().__init__(label)

    def compile(self, at: int, program: Program) -> Iterator[Instruction]:
        yield from ()


class GoSub(Block):
    """Calls a subroutine with its own `params`. The caller's come back on return."""

    def __init__(self, subroutine: str, /, *, label: str | None = None, **params: Any) -> None:
        super().__init__(label)
        self.subroutine = subroutine
        self.params = params

    def __repr__(self) -> str:
        return f"GoSub({self.subroutine})"

    def compile(self, at: int, program: Program) -> Iterator[Instruction]:
        if self.subroutine not in program.subroutines:
            raise BadInput(unknown("subroutine", self.subroutine, sorted(program.subroutines)))
        start = program.position(self.subroutine)
        params = [(name, _argument(value)) for name, value in self.params.items()]

        def go_sub(entity: Entity, run: Run) -> int:
            if len(entity.stack) >= limits.GOSUB_DEPTH:
                raise ModelError(
                    f"more than {limits.GOSUB_DEPTH:,} calls are open; does the recursion end?"
                )
            own = {name: value(entity, run) for name, value in params}
            entity.stack.append((at, entity.params))
            entity.params = own
            return start

        yield go_sub


def _argument(value: Any) -> Function[Any]:
    """A list or dict is copied for each call, or one call could change the model for all."""
    if isinstance(value, list | dict):
        return lambda entity, run: deepcopy(value)
    return function(value)


class ReturnTo(Block):
    """Goes on after the GoSub that called this subroutine."""

    def compile(self, at: int, program: Program) -> Iterator[Instruction]:
        def return_to(entity: Entity, run: Run) -> int:
            if not entity.stack:
                raise ModelError("there is no GoSub to return to")
            caller, entity.params = entity.stack.pop()
            return caller + 1

        yield return_to


class Python(Block):
    """A function between two blocks. If it returns a label, the entity jumps there."""

    def __init__(self, step: Function[object]) -> None:
        super().__init__()
        self.step = step

    def __repr__(self) -> str:
        return getattr(self.step, "__name__", type(self.step).__name__)

    def compile(self, at: int, program: Program) -> Iterator[Instruction]:
        step, onward, positions = self.step, at + 1, program.positions

        def python(entity: Entity, run: Run) -> int:
            label = step(entity, run)
            if label is None or not isinstance(label, str):
                return onward
            target = positions[label] if label in positions else program.position(label)
            if target <= at:
                run.count_jump()
            return target

        yield python


class End(Block):
    """Closes every flow. What the entity still holds is released."""

    def compile(self, at: int, program: Program) -> Iterator[Instruction]:
        def end(entity: Entity, run: Run) -> int:
            if entity.held:
                run.release(entity)
            entity.at = NOWHERE
            return WAIT

        yield end
