"""A model: flows of blocks, and the resources that they share. It is fixed once it has run."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import is_dataclass
from functools import cached_property
from inspect import iscoroutinefunction, isgeneratorfunction
from typing import TYPE_CHECKING, Any

from controller.errors import BadInput, Refused
from controller.kernel.blocks import Create, End, Python, ReturnTo
from controller.kernel.entity import Entity
from controller.kernel.messages import Resolve
from controller.kernel.parameters import Function
from controller.kernel.pending import Pending
from controller.kernel.program import Block, Program
from controller.kernel.waits import stuck, waits
from controller.kernel.whereabouts import DeviceData
from controller.kernel.work import Work

if TYPE_CHECKING:
    from controller.kernel.entity import Task
    from controller.kernel.messages import Action, Input, Question
    from controller.kernel.run import Run

SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0}
LISTED_ENTITIES = 200


class Model:
    """A block model: flows and subroutines of blocks, with Python functions between the blocks.

    Build it with `flow` and `subroutine`. The other methods are private hooks, through which a
    plant takes part in a run. A block model needs none of them.

    Args:
        name: The model's name, as results and the console show it.
        resources: The capacity of each resource that QueSeize and Release use, by its name.
        time_unit: The unit of all times in the model: "s", "min" or "h".
        devices: The number of machines of each device. It is needed only where a Pending chooses
            its device or its machine with a function.
        records: The dataclasses that entities or `run.state` hold, so that a run can be saved and
            forked.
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
            raise BadInput(f"time_unit must be one of {', '.join(SECONDS)}, not {time_unit!r}.")
        for resource, capacity in (resources or {}).items():
            if not isinstance(capacity, int) or capacity < 1:
                raise BadInput(
                    f"The resource {resource!r} needs a capacity from 1, not {capacity!r}."
                )
        self.name = name
        self.resources = dict(resources or {})
        self.time_unit = time_unit
        self.unit_s = SECONDS[time_unit]
        self.records = tuple(map(_record, records))
        self._devices = dict(devices or {})
        self._flows: dict[str, list[Block]] = {}
        self._subroutines: set[str] = set()

    def flow(self, *steps: Block | Function[object], name: str | None = None) -> None:
        """Add a flow. Its entities come from a Create at its start, or from `run.insert`.

        Args:
            *steps: Blocks, and functions of the entity and the run. If a function returns a label,
                the entity jumps there.
            name: The flow's name, which is also a label for its start. The default is "flow 1",
                "flow 2" and so on.
        """
        number = len(self._flows) - len(self._subroutines) + 1
        self._add(name or f"flow {number}", steps, End())

    def subroutine(self, name: str, *steps: Block | Function[object]) -> None:
        """Add a flow that GoSub can call. At its end, the entity returns to the caller.

        Args:
            name: The name that GoSub takes.
            *steps: Blocks and functions, as for `flow`.
        """
        self._add(name, steps, ReturnTo(f"{name}: end"))
        self._subroutines.add(name)

    def _add(self, name: str, steps: tuple[object, ...], last: Block) -> None:
        if "program" in vars(self):
            raise BadInput(
                f"The model {self.name!r} has run, and cannot change. Build a new model."
            )
        if name in self._flows:
            raise BadInput(f"{name!r} names two flows or subroutines. Rename one of them.")
        blocks = [_block(step) for step in steps]
        if any(isinstance(block, Create) for block in blocks[1:]):
            raise BadInput(
                f"In {name!r}, Create must come first. Give that Create a flow of its own."
            )
        self._flows[name] = [*blocks, last]

    @cached_property
    def program(self) -> Program:
        """Return the compiled flows. After the first call, no flow can be added."""
        return Program(self._flows, self._subroutines, self.resources)

    @cached_property
    def devices(self) -> dict[str, int]:
        """Return the number of machines of each device that gets commands."""
        found = dict(self._devices)
        for _, block in self.program.each(Pending):
            if isinstance(block.device, str):
                machine = 1 if callable(block.machine) else block.machine
                found[block.device] = max(found.get(block.device, 1), machine)
        return found

    def start(self, run: Run) -> None:
        """Fill `run.state` and put the first entities in place."""

    def start_simulated(self, run: Run) -> None:
        """Start what stands for the outside world, such as breakdowns. Live runs skip this."""

    def adopt(self, run: Run) -> None:
        """Reconcile a restored run with this model, which may be edited, or raise `Refused`."""

    def settle(self, run: Run) -> None:
        """Make decisions, after all events of an instant in which `run.unsettled` was set."""

    def restart_statistics(self, run: Run) -> None:
        """Reset the model's own measurements at the end of the warm-up."""

    def apply_action(self, run: Run, action: Action) -> None:
        """Carry out an action, or raise `Refused` before changing anything."""
        raise Refused(
            f"The action {action.name!r} is for plants, and {self.name!r} is a block model."
        )

    def check_orders(self, run: Run, orders: list[dict[str, Any]]) -> None:
        """Raise `Refused` if the action "orders" would refuse these orders. Change nothing."""
        raise Refused(f"Orders are for plants, and {self.name!r} is a block model.")

    def deferred_orders(self, run: Run) -> dict[str, str]:
        """Return the fingerprints, by id, of the orders that are taken and wait in bulk work."""
        return {}

    def has_bulk_work(self, run: Run) -> bool:
        """Return whether an action or an event has left work for the action `CONTINUE`."""
        return False

    def size(self, run: Run) -> int:
        """Estimate the number of the run's entities, without visiting each one."""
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
        """Remove the entity of a stopped task, because an operator has taken its part away."""
        entity = task.entity
        run.withdraw(task)
        if entity:
            run.dispose(entity)

    def describe_task(self, run: Run, task: Task) -> Work:
        """Describe a task for the person who does it. Change nothing."""
        return Work()

    def coming_work(self, run: Run, device: str, most: int) -> list[Work]:
        """Describe the first jobs that wait for a device. Change nothing."""
        return []

    def rejection(self, task: int, verdict: str) -> Input:
        """Return the input that follows a person's result "scrap" or "rework", in the same step."""
        return Resolve(task, "scrap" if verdict == "scrap" else "retry")

    def audit(self, run: Run, device: str, machine: int, data: DeviceData) -> str | None:
        """Return an alarm's text if a device's data contradicts the run. Change nothing."""
        return None

    def is_absent(self, run: Run, device: str, machine: int) -> bool:
        """Return whether an operator has taken this machine off the floor. Change nothing."""
        return False

    def needs_date(self, run: Run) -> bool:
        """Return whether a live run waits for the action "date", which gives the date of time 0."""
        return False

    def keeps_back(self, run: Run, task: Task, now: float, grace: float) -> str | None:
        """Return why the task's command must not be sent now, if it must not. Change nothing.

        It is normal for a command to wait for as long as `grace` before it is sent.
        """
        return None

    def closed_time(self, run: Run, task: Task, start: float, end: float) -> float:
        """Return how much of the time between two times does not count for an overdue task."""
        return 0.0

    def expects_events(self, run: Run) -> bool:
        """Return whether a timed event is to come that may let a waiting entity go on."""
        return run.upcoming() > 0

    def describe(self, run: Run) -> dict[str, Any]:
        """Return the state of the floor as JSON data, for the status and the console."""
        entities = run.entities()
        shown = waits(run, entities[:LISTED_ENTITIES])
        return {
            "entity_count": len(entities),
            "entities": [{"who": wait.who} | wait.data() for wait in shown],
        }

    def operator_calls(self, run: Run) -> dict[tuple[str, str], str]:
        """Return the text of each alarm that the model raises, by its kind and its subject."""
        return {}

    def deadlocked(self, run: Run) -> list[str]:
        """Return a line for each entity that will wait for ever, with what it waits for."""
        return [str(wait) for wait in waits(run, stuck(run))]

    def question(self, run: Run) -> Question | None:
        """Return the look-ahead decision that the run is waiting for, if there is one."""
        return None

    def is_draining(self, run: Run) -> bool:
        """Return whether an operator has told the model to start no new job."""
        return False

    def finished(self, run: Run) -> bool:
        """Return whether all the work that the run knows of is done."""
        return not run.tasks and not run.upcoming() and not any(map(self.is_stuck, run.parked()))

    def is_stuck(self, entity: Entity) -> bool:
        """Return whether it would be a deadlock if this entity waited for ever."""
        return not getattr(self.program.blocks[entity.at], "idle", False)


def _record(kind: type) -> type:
    """Check a record's class. Only declared fields are saved, so other classes would lose data."""
    is_entity = isinstance(kind, type) and issubclass(kind, Entity)
    if not isinstance(kind, type) or (kind.__dictoffset__ if is_entity else not is_dataclass(kind)):
        raise BadInput(
            f"{kind} cannot be a record. Records are dataclasses, or Entity classes with __slots__."
        )
    return kind


def _block(step: object) -> Block:
    if isinstance(step, Block):
        return step
    if isinstance(step, type) and issubclass(step, Block):
        raise BadInput(f"{step.__name__} lacks its brackets. Write {step.__name__}(...).")
    if not callable(step):
        raise BadInput(f"{step!r} is neither a block nor a function of the entity and the run.")
    if isgeneratorfunction(step) or iscoroutinefunction(step):
        raise BadInput(
            f"The function {Python(step)} cannot yield or await. Split it in two, and wait in a"
            " block between them."
        )
    return Python(step)
