"""The blocks that create, delay, hold and route entities.

Their instructions are the simulation's inner loop, so some push onto the calendar directly.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy
from heapq import heappush
from typing import TYPE_CHECKING, Any, cast

from controller.errors import BadInput, ModelError, unknown
from controller.kernel import limits
from controller.kernel.chains import ENDS, HOLDS, LEAVES, MAY_JUMP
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
    stream,
)
from controller.kernel.program import WAIT, Block, Instruction, Program

if TYPE_CHECKING:
    from controller.kernel.run import Run


class Create(Block):
    """Creates entities at intervals. It must be the first block of its flow.

    Args:
        every: The time between two entities: a number, a distribution, or a function of the entity
            and the run that returns either.
        first: The time until the first entity. The default is one interval.
        limit: The number of entities to create. By default there is no limit.
        simulated: If true, the block stands for the outside world, and creates nothing in a dry run
            or in control.
        label: The block's name, for jumps and for saved runs.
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
            raise BadInput(f"Create's limit must be a whole number from 1, not {limit!r}.")
        if limit is None and every in (0, Constant(0)):
            raise BadInput("Create(every=0) would never let time pass. Give it a limit.")
        self.every = every
        self.first = None if first is None else duration(first)
        self.limit = limit
        self.simulated = simulated

    def start(self, at: int, run: Run) -> None:
        """Put the first entity on the calendar. Each new entity then schedules the next one."""
        next_entity = Entity()
        next_entity.at = at
        label = run.program.labels[at]
        run.made[label] = 0
        if self.first is None:
            next_entity.drawn = drawn(self.every, label)(next_entity, run)
        run.schedule(next_entity, self.first or next_entity.drawn, at)

    def compile(self, at: int, program: Program) -> Iterator[Instruction]:
        label, onward = program.labels[at], at + 1
        interval, limit = drawn(self.every, label), self.limit
        program.plans[at] = planned(self.every, label)

        name, allocate = stream(self.every, label), object.__new__

        def create(entity: Entity, run: Run) -> int:
            if entity.id:  # sent here by a jump, and not created here
                return onward
            run.born = entity.id = run.born + 1
            entity.created = now = run.now
            if limit:
                run.made[label] += 1
                if run.made[label] >= limit:
                    return onward
            batch = name and run.streams.drawn.get(name)
            wait = batch.pop() if batch else interval(entity, run)
            if not wait and not limit:
                run.count_jump()
            new = allocate(Entity)  # `Entity.__init__` is written out here, for speed
            new.id, new.created, new.wait = 0, 0.0, None
            new.attrs, new.params, new.held = {}, {}, {}
            new.at, new.drawn, new.stack = at, wait, []
            run.order = order = run.order + 1
            new.event = event = (now + wait, order, new, at)
            heappush(run.calendar, event)
            return onward

        yield create


class Delay(Block):
    """Makes the entity wait for a time: simulated time in simulation, and real time in control.

    Args:
        time: A number, a distribution, or a function of the entity and the run that returns either.
        label: The block's name, for jumps and for saved runs.
    """

    line = LEAVES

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
    """Makes the entity wait until a function calls `run.signal` or `run.proceed`, or moves it.

    Args:
        label: The block's name, which `run.signal` and `run.waiting` take.
        why: What the entity waits for, as the status and a deadlock's message show it: a text, or a
            function of the entity and the run.
        idle: If true, entities that stay here for ever do not count as a deadlock.
    """

    label: str
    line = HOLDS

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
    """Names the place before the next block, so that entities can jump there.

    Args:
        label: The name, which a function returns or gives to `run.insert`.
    """

    size = 0

    def __init__(self, label: str) -> None:
        super().__init__(label)

    def compile(self, at: int, program: Program) -> Iterator[Instruction]:
        yield from ()


class GoSub(Block):
    """Calls a subroutine. When the subroutine returns, the entity continues after this block.

    Args:
        subroutine: The name that was given to `Model.subroutine`.
        label: The block's name, for jumps and for saved runs.
        **params: The entity's `params` during the call. Each is a value, or a function of the
            entity and the run. The caller's `params` are restored on return.
    """

    line = LEAVES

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
                    f"More than {limits.GOSUB_DEPTH:,} calls are open. Check that the recursion"
                    " ends."
                )
            own = {name: value(entity, run) for name, value in params}
            entity.stack.append((at, entity.params))
            entity.params = own
            return start

        yield go_sub


def _argument(value: Any) -> Function[Any]:
    """Copy a list or a dict for each call, so that one call cannot change the model."""
    if isinstance(value, list | dict):
        return lambda entity, run: deepcopy(value)
    return function(value)


class ReturnTo(Block):
    """Returns from a subroutine: the entity continues after the GoSub that called it.

    Args:
        label: The block's name, for jumps and for saved runs.
    """

    line = LEAVES

    def compile(self, at: int, program: Program) -> Iterator[Instruction]:
        def return_to(entity: Entity, run: Run) -> int:
            if not entity.stack:
                raise ModelError("There is no GoSub to return to.")
            caller, entity.params = entity.stack.pop()
            return caller + 1

        yield return_to


class Python(Block):
    """Calls a function between two blocks. If it returns a label, the entity jumps there."""

    line = MAY_JUMP

    def __init__(self, step: Function[object]) -> None:
        super().__init__()
        self.step = step

    def __repr__(self) -> str:
        return getattr(self.step, "__name__", type(self.step).__name__)

    def compile(self, at: int, program: Program) -> Iterator[Instruction]:
        yield cast(Instruction, self.step)  # its line turns the result into a position


class End(Block):
    """Ends every flow, and releases the resources that the entity still holds."""

    line = ENDS

    def compile(self, at: int, program: Program) -> Iterator[Instruction]:
        def end(entity: Entity, run: Run) -> int:
            if entity.held:
                run.release(entity)
            entity.at = NOWHERE
            return WAIT

        yield end
