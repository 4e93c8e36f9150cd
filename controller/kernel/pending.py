"""The Pending block: a delay in simulation, and a command to a device in control."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from heapq import heappush
from typing import TYPE_CHECKING, Any

from controller.errors import BadInput
from controller.kernel.chains import LEAVES
from controller.kernel.entity import Entity, Task
from controller.kernel.messages import Command, words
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

ARGUMENTS = 6


class Pending(Block):
    """Makes a machine do an operation, and makes the entity wait until it is done.

    In simulation this is a delay. In a dry run or in control, the block sends a command and waits
    for the device's answer. `device`, `op`, `takes`, `machine`, `args` and `overdue_after` may each
    be a function of the entity and the run.

    Args:
        device: The device's name in the config.
        op: The operation's name.
        takes: The operation's time in simulation: a number or a distribution.
        machine: The number of the device's machine, from 1.
        args: Up to six 16-bit words for the PLC. The default is the entity's number in two words,
            followed by a 1.
        overdue_after: The time after which the task is overdue. The entity continues to wait,
            because the machine may still be moving.
        on_overdue: A function of the entity and the run, which is called when the task becomes
            overdue.
        on_fault: The label to which the entity jumps after a fault, with the fault code in
            `params["fault"]`. Without it, the entity waits until an operator decides.
        retry_from: The label at which the entity starts again when an operator retries the task.
            The default is this block.
        label: The block's name, for jumps and for saved runs.
    """

    size = 2  # the second instruction takes a finished task off the pending list
    line = LEAVES

    def __init__(
        self,
        device: Parameter[str],
        op: Parameter[str],
        *,
        takes: Time,
        machine: Parameter[int] = 1,
        args: Parameter[Sequence[int]] | None = None,
        overdue_after: Parameter[float] | None = None,
        on_overdue: Function[object] | None = None,
        on_fault: str | None = None,
        retry_from: str | None = None,
        label: str | None = None,
    ) -> None:
        super().__init__(label)
        self.device = device
        self.op = op
        self.takes = takes
        # A simulation makes no commands, so what can be checked is checked now.
        self.machine = machine if callable(machine) else _machine(machine)
        self.args: Parameter[Sequence[int]] | None = (
            args if args is None or callable(args) else _words(args)
        )
        self.overdue_after = overdue_after
        self.on_overdue = on_overdue
        self.on_fault = on_fault
        self.retry_from = retry_from
        self.nc_program: Function[str] | None = None  # only the steps of a plant have one
        self.measures: Function[tuple[str, ...]] | None = None  # see values.py
        self.details: Function[dict[str, Any]] | None = None  # see `Command.details`

    def __repr__(self) -> str:
        device, op = ("..." if callable(part) else part for part in (self.device, self.op))
        return f"Pending({device}, {op})"

    def compile(self, at: int, program: Program) -> Iterator[Instruction]:
        for target in filter(None, (self.on_fault, self.retry_from)):
            program.position(target)
        time, onward = drawn(self.takes, program.labels[at]), at + 2
        plan, command = planned(self.takes, program.labels[at]), self._command()
        program.plans[at] = plan
        name = stream(self.takes, program.labels[at])
        limit = None if self.overdue_after is None else function(self.overdue_after)

        def open_task(entity: Entity, run: Run) -> int:
            entity.at = at
            run.order += 1
            run.issued += 1
            allowed = None if limit is None else duration(limit(entity, run))
            task = Task(command(entity, run), entity, run.order, plan(entity, run), allowed)
            entity.wait = run.tasks[run.issued] = task
            if run.commands is not None:
                run.commands.append(task.command)
            if run.script is not None:
                replay_task(run, task)
            elif not run.live:
                entity.drawn = run.time(task.takes)
                simulate_task(run, task, entity, entity.drawn)
            return WAIT

        def pending(entity: Entity, run: Run) -> int:
            if run.commands is not None:
                return open_task(entity, run)
            entity.at = at  # nothing reads the commands, so no task is made
            batch = name and run.streams.drawn.get(name)
            entity.drawn = wait = batch.pop() if batch else time(entity, run)
            run.order = order = run.order + 1
            entity.event = event = (run.now + wait, order, entity, onward)
            heappush(run.calendar, event)
            return WAIT

        def close_task(entity: Entity, run: Run) -> int:
            task = entity.wait
            assert isinstance(task, Task)
            if task.rest:
                run.schedule(entity, task.rest, at + 1, task.order)
                task.rest = 0.0
                self.mark_overdue(task, run)
                return WAIT
            del run.tasks[task.command.task]
            entity.wait = None
            return onward

        yield open_task if limit else pending
        yield close_task

    def mark_overdue(self, task: Task, run: Run) -> None:
        """Mark the task as overdue, and call `on_overdue`."""
        task.overdue = True
        if self.on_overdue and task.entity:
            self.on_overdue(task.entity, run)

    def explain(self, entity: Entity, run: Run) -> str:
        task = entity.wait
        if not isinstance(task, Task):
            return "a machine to finish"
        name = f"task {task.command.task} ({task.command.op} on {task.command.resource})"
        return f"a decision on {name}, stopped: {task.stopped}" if task.stopped else name

    def _command(self) -> Function[Command]:
        device, op, machine = function(self.device), function(self.op), function(self.machine)
        args = _default_args if self.args is None else function(self.args)

        def command(entity: Entity, run: Run) -> Command:
            given, number = _words(args(entity, run)), _machine(machine(entity, run))
            name, verb = _text("a device", device(entity, run)), _text("an op", op(entity, run))
            program = self.nc_program(entity, run) if self.nc_program else ""
            details = self.details(entity, run) if self.details else {}
            return Command(run.issued, run.now, name, number, verb, given, program, details)

        return command


def _words(args: Sequence[int]) -> tuple[int, ...]:
    given = tuple(args)
    if len(given) > ARGUMENTS or not all(type(w) is int and 0 <= w < 65536 for w in given):
        raise BadInput(f"args must be at most six whole numbers from 0 to 65535, not {given}.")
    return given


def _text(what: str, name: str) -> str:
    if not isinstance(name, str):
        raise BadInput(f"The name of {what} must be text, not {name!r}.")
    return name


def _machine(number: int) -> int:
    if type(number) is not int or number < 1:
        raise BadInput(f"A machine's number must be a whole number from 1, not {number!r}.")
    return number


def _default_args(entity: Entity, run: Run) -> Sequence[int]:
    return (*words(entity.id), 1)


def replay_task(run: Run, task: Task) -> None:
    """Answer the task from the calendar, at the time that the run's script gives, if any."""
    end, entity = (run.script or {}).get(task.command.task), task.entity
    if entity and end is not None:
        entity.event = (end, task.order, entity, entity.at + 1)
        heappush(run.calendar, entity.event)


def simulate_task(run: Run, task: Task, entity: Entity, time: float) -> None:
    """Schedule the task's end after `time`, with an earlier event if it will be overdue."""
    if task.limit is not None and not task.overdue:
        allowed = max(0.0, task.limit - (run.now - task.command.time))
        if time > allowed:
            time, task.rest = allowed, time - allowed
    run.schedule(entity, time, entity.at + 1, task.order)
