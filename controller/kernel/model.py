"""A model: flows of blocks, and the resources that they share. It never changes once it runs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import is_dataclass
from functools import cached_property
from inspect import iscoroutinefunction, isgeneratorfunction
from typing import TYPE_CHECKING, Any

from controller.errors import BadInput, Refused
from controller.kernel.blocks import Create, End, Python, ReturnTo
from controller.kernel.entity import Entity
from controller.kernel.parameters import Function
from controller.kernel.pending import Pending
from controller.kernel.program import Block, Program
from controller.kernel.waits import stuck, waits

if TYPE_CHECKING:
    from controller.kernel.entity import Task
    from controller.kernel.messages import Action, Question
    from controller.kernel.run import Run

SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0}
LISTED_ENTITIES = 200


class Model:
    """Flows and subroutines of blocks, with Python functions between them.

    `devices` gives the number of machines of each device that a Pending chooses by a function.
    `records` lists the dataclasses that entities or `run.state` hold, so that they can be saved.

    The methods after `program` are how a plant joins in the run's life. A plain block model
    needs none of them.
    """

    fixed: tuple[type, ...] = ()  # the records that never change, which forks may share

    def __init__(
        self,
        name: str,
        *,
        resources: Mapping[str, int] | None = None,
        time_unit: str = "s",
        devices: Mapping[str, int] | None = None,
        records: Iterable[type] = (),
    ) -> None:
        if time_unit not in SECONDS:
            raise BadInput(f"time_unit is one of {', '.join(SECONDS)}, not {time_unit!r}")
        for resource, capacity in (resources or {}).items():
            if not isinstance(capacity, int) or capacity < 1:
                raise BadInput(f"resource {resource!r} needs a capacity from 1, not {capacity!r}")
        self.name = name
        self.resources = dict(resources or {})
        self.time_unit = time_unit
        self.unit_s = SECONDS[time_unit]
        self.records = tuple(map(_record, records))
        self._devices = dict(devices or {})
        self._flows: dict[str, list[Block]] = {}
        self._subroutines: set[str] = set()

    def flow(self, *steps: Block | Function[object], name: str | None = None) -> None:
        """Add a flow. Entities come from a Create at its head, or from `run.insert`."""
        number = len(self._flows) - len(self._subroutines) + 1
        self._add(name or f"flow {number}", steps, End())

    def subroutine(self, name: str, *steps: Block | Function[object]) -> None:
        """Add a flow that GoSub calls. Its end returns, as a ReturnTo does."""
        self._add(name, steps, ReturnTo(f"{name}: end"))
        self._subroutines.add(name)

    def _add(self, name: str, steps: tuple[object, ...], last: Block) -> None:
        if "program" in vars(self):
            raise BadInput(f"model {self.name!r} has run, and cannot change; build another")
        if name in self._flows:
            raise BadInput(f"{name!r} names two flows or subroutines; rename one")
        blocks = [_block(step) for step in steps]
        if any(isinstance(block, Create) for block in blocks[1:]):
            raise BadInput(f"in {name!r}: Create must come first; give it a flow of its own")
        self._flows[name] = [*blocks, last]

    @cached_property
    def program(self) -> Program:
        return Program(self._flows, self._subroutines, self.resources)

    @cached_property
    def devices(self) -> dict[str, int]:
        """Everything that gets commands, with its number of machines."""
        found = dict(self._devices)
        for _, block in self.program.each(Pending):
            if isinstance(block.device, str):
                machine = 1 if callable(block.machine) else block.machine
                found[block.device] = max(found.get(block.device, 1), machine)
        return found

    def start(self, run: Run) -> None:
        """Fill `run.state` and put the first entities in place."""

    def start_simulated(self, run: Run) -> None:
        """Start what stands in for the outside world, such as breakdowns. Never in control."""

    def adopt(self, run: Run) -> None:
        """Fit a restored run to this model, which may have been edited, or raise `Refused`."""

    def settle(self, run: Run) -> None:
        """Decide. Called after all the events of an instant in which `run.unsettled` was set."""

    def restart_statistics(self, run: Run) -> None:
        """Forget what the model itself has measured: the warm-up is over."""

    def apply_action(self, run: Run, act: Action) -> None:
        """Carry out an act, or raise `Refused` before changing anything."""
        raise Refused(f"{act.name!r} is for plants, and {self.name!r} is a block model")

    def check_orders(self, run: Run, orders: list[dict[str, Any]]) -> None:
        """Raise `Refused` if the act "orders" would refuse these. Changes nothing."""
        raise Refused(f"orders are for plants, and {self.name!r} is a block model")

    def deferred_orders(self, run: Run) -> dict[str, str]:
        """Return the fingerprints, by id, of the orders that are taken and wait in bulk work."""
        return {}

    def has_bulk_work(self, run: Run) -> bool:
        """Whether an act or an event has left work for the act `CONTINUE`."""
        return False

    def size(self, run: Run) -> int:
        """Estimate the number of the run's entities, without a look at each."""
        queues = (resource.queue for resource in run.resources.values())
        return sum(map(len, (run.calendar, run.tasks, *run.holds.values(), *queues)))

    def free_memory(self, run: Run) -> None:
        """Empty a run that is no longer used, entity by entity.

        Python's cycle collector would free a large one in a single long pause.
        """
        while run.calendar:
            run.calendar.pop()[2].event = None
        for hold in run.holds.values():
            while hold:
                hold.popitem()

    def scrap(self, run: Run, task: Task) -> None:
        """The operator has taken away the part of a stopped task."""
        entity = task.entity
        run.withdraw(task)
        if entity:
            run.dispose(entity)

    def audit(self, run: Run, device: str, machine: int, data: tuple[int, ...]) -> str | None:
        """Where a device's own data contradicts the run, say how. Changes nothing."""
        return None

    def describe(self, run: Run) -> dict[str, Any]:
        """The state of the floor as JSON data, for people."""
        entities = run.entities()
        shown = waits(run, entities[:LISTED_ENTITIES])
        return {
            "entity_count": len(entities),
            "entities": [{"who": wait.who} | wait.data() for wait in shown],
        }

    def deadlocked(self, run: Run) -> list[str]:
        """Who waits for what, if they will wait for ever."""
        return [str(wait) for wait in waits(run, stuck(run))]

    def question(self, run: Run) -> Question | None:
        return None

    def is_draining(self, run: Run) -> bool:
        return False

    def finished(self, run: Run) -> bool:
        """Whether all the work that the run knows of is done."""
        return not run.tasks and not run.upcoming() and not any(map(self.is_stuck, run.parked()))

    def is_stuck(self, entity: Entity) -> bool:
        """Whether it is wrong for an entity that waits for others to be left waiting for ever."""
        return not getattr(self.program.blocks[entity.at], "idle", False)


def _record(kind: type) -> type:
    """Only declared fields are saved, so any other class would come back empty."""
    is_entity = isinstance(kind, type) and issubclass(kind, Entity)
    if not isinstance(kind, type) or (kind.__dictoffset__ if is_entity else not is_dataclass(kind)):
        raise BadInput(f"records are dataclasses, or Entity classes with __slots__; {kind} is not")
    return kind


def _block(step: object) -> Block:
    if isinstance(step, Block):
        return step
    if isinstance(step, type) and issubclass(step, Block):
        raise BadInput(f"{step.__name__} lacks its brackets; write {step.__name__}(...)")
    if not callable(step):
        raise BadInput(f"{step!r} is neither a block nor a function of the entity and the run")
    if isgeneratorfunction(step) or iscoroutinefunction(step):
        raise BadInput(f"{Python(step)} cannot yield or await; split it, and wait in a block")
    return Python(step)
