"""The Repeat block, for arrivals that need no entity of their own."""

from __future__ import annotations

from collections.abc import Iterator
from heapq import heappush
from typing import TYPE_CHECKING

from controller.kernel.blocks import Create
from controller.kernel.chains import LEAVES
from controller.kernel.codec import stored_as
from controller.kernel.entity import Entity
from controller.kernel.parameters import Function, Time, drawn, planned, stream
from controller.kernel.program import WAIT, Instruction, Program

if TYPE_CHECKING:
    from controller.kernel.run import Run


@stored_as("Create")
class Repeat(Create):
    """Calls a function at intervals, in simulation only.

    It does the same as a simulated Create that is followed by the function. It is faster, because
    one entity stays on the calendar and stands for every arrival.
    """

    line = LEAVES

    def __init__(self, every: Time, action: Function[None], *, label: str) -> None:
        super().__init__(every, simulated=True, label=label)
        self.action = action

    def compile(self, at: int, program: Program) -> Iterator[Instruction]:
        interval, action = drawn(self.every, program.labels[at]), self.action
        program.plans[at] = planned(self.every, program.labels[at])
        name = stream(self.every, program.labels[at])

        def repeat(entity: Entity, run: Run) -> int:
            run.born += 1
            batch = name and run.streams.drawn.get(name)
            entity.drawn = wait = batch.pop() if batch else interval(entity, run)
            if not wait:
                run.count_jump()
            run.order = order = run.order + 1
            entity.event = event = (run.now + wait, order, entity, at)
            heappush(run.calendar, event)
            action(entity, run)
            return WAIT

        yield repeat
