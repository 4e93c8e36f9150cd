"""The blocks that seize and release resources.

One unit of one resource is the most common request, so it has its own faster instructions.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

from controller.errors import BadInput
from controller.kernel import resources
from controller.kernel.entity import Entity, Wants
from controller.kernel.parameters import Function, Parameter, function
from controller.kernel.program import WAIT, Block, Instruction, Program

if TYPE_CHECKING:
    from controller.kernel.run import Run

Units = Parameter[str | Iterable[str] | Mapping[str, int]]


class _ResourceBlock(Block):
    def __init__(self, units: tuple[Units, ...], label: str | None) -> None:
        super().__init__(label)
        if not units:
            raise BadInput(f"{type(self).__name__} needs the name of a resource.")
        self.units = units
        self.fixed = None if any(map(callable, units)) else _wants(units)

    def __repr__(self) -> str:
        names = ", ".join(name for name, _ in self.fixed) if self.fixed is not None else "..."
        return f"{type(self).__name__}({names})"

    def _wanted(self, program: Program) -> Function[Wants]:
        def checked(wants: Wants) -> Wants:
            if problem := resources.check(program.capacities, wants):
                raise BadInput(problem)
            return wants

        if self.fixed is not None:
            return function(checked(self.fixed))
        parts = [function(units) for units in self.units]
        return lambda entity, run: checked(_wants([part(entity, run) for part in parts]))

    def _single(self) -> str | None:
        if self.fixed and len(self.fixed) == 1 and self.fixed[0][1] == 1:
            return self.fixed[0][0]
        return None


def _wants(parts: Iterable[object]) -> Wants:
    total: Counter[str] = Counter()
    for part in parts:
        if not isinstance(part, Iterable):
            raise BadInput(
                f'{part!r} is not a resource. Give a name, or give units as {{"name": 2}}.'
            )
        total.update([part] if isinstance(part, str) else part)
    return tuple(total.items())


class QueSeize(_ResourceBlock):
    """Makes the entity wait until all the resources are free together, and then seizes them.

    Args:
        *resources: Each is a resource's name, a list of names, a dict of units such as `{"pallet":
            2}`, or a function of the entity and the run that returns one of these.
        priority: A number, or a function that returns one. A higher priority is served first, and
            equal priorities are served in order of arrival.
        label: The block's name, for jumps and for saved runs.
    """

    def __init__(
        self, *resources: Units, priority: Parameter[float] = 0, label: str | None = None
    ) -> None:
        super().__init__(resources, label)
        self.priority = priority

    def compile(self, at: int, program: Program) -> Iterator[Instruction]:
        wanted, priority, onward = self._wanted(program), function(self.priority), at + 1
        name, wants = self._single() or "", self.fixed or ()

        def seize(entity: Entity, run: Run) -> int:
            entity.at = at
            granted = resources.request(run, entity, wanted(entity, run), priority(entity, run))
            return onward if granted else WAIT

        def seize_one(entity: Entity, run: Run) -> int:
            resource = run.resources[name]
            level = resource.used
            if level.value < resource.capacity:
                level.value += 1.0
                level.moment += run.now
                held = entity.held
                held[name] = held[name] + 1 if name in held else 1
                return onward
            if resource.ranked:
                return seize(entity, run)
            entity.at = at
            run.order = order = run.order + 1
            entity.wait = (0, order, wants)
            resource.queue.append(entity)
            level = resource.waiting
            level.value += 1.0
            level.moment += run.now
            return WAIT

        yield seize_one if name and self.priority == 0 else seize

    def explain(self, entity: Entity, run: Run) -> str:
        wants = resources.place(entity)[2]
        return " and ".join(name if units == 1 else f"{units} of {name}" for name, units in wants)


class Release(_ResourceBlock):
    """Gives back resources that the entity holds.

    Args:
        *resources: The names or the units to give back, in the same forms as for QueSeize.
        label: The block's name, for jumps and for saved runs.
    """

    def __init__(self, *resources: Units, label: str | None = None) -> None:
        super().__init__(resources, label)

    def compile(self, at: int, program: Program) -> Iterator[Instruction]:
        wanted, onward = self._wanted(program), at + 1
        name = self._single() or ""

        def release(entity: Entity, run: Run) -> int:
            resources.release(run, entity, wanted(entity, run))
            return onward

        def release_one(entity: Entity, run: Run) -> int:
            resource, held = run.resources[name], entity.held
            if resource.ranked or held.get(name) != 1:
                return release(entity, run)
            del held[name]
            if resource.queue:  # the unit passes directly to the first entity in the queue
                level = resource.waiting
                successor = resource.queue.popleft()
                successor.wait = None
                held = successor.held
                held[name] = held[name] + 1 if name in held else 1
                run.ready.append((successor, successor.at + 1))
            else:
                level = resource.used
            level.value -= 1.0
            level.moment -= run.now
            return onward

        yield release_one if name else release
