"""The step function, through which a run gets its inputs and gives its commands.

Control, a dry run and a replay all call `step`. It reads no clock and no device, so the same run,
time and inputs always give the same output. One step has this order:

1. The timed events before `time` happen, each at its own time, however late the call is.
2. Each finished task (`Done`) is put among the events of this instant, in the same order as in a
   simulation. Then those events happen.
3. The other inputs are applied, in the given order.
4. The model makes its decisions, with all of this instant's inputs known.

So a live run makes the same decisions as a simulation in which the tasks take the same times.
"""

import math
from collections.abc import Sequence

from controller.errors import ModelError, Refused, ShopfloorError
from controller.kernel import values
from controller.kernel.entity import Task
from controller.kernel.messages import (
    Action,
    Done,
    Input,
    Output,
    Overdue,
    Resolve,
    Stopped,
    Values,
)
from controller.kernel.pending import Pending
from controller.kernel.run import Run


def step(run: Run, time: float, inputs: Sequence[Input] = ()) -> Output:
    """Advance the run to `time`, apply the inputs there, and return the commands and notes.

    An input that does not fit is refused, and changes nothing. After a `ModelError`, the run is
    half changed and must not be used.
    """
    if run.commands is None:
        run.commands, run.notes = [], []
    time = max(time, run.now)
    while run.next_time() < time:  # this repeats only if `run.stop()` ends `advance` early
        run.advance(math.nextafter(time, -math.inf))
    run.now = time
    refusals: dict[int, Refused] = {}
    for index, given in enumerate(inputs):
        if isinstance(given, Done) and (refusal := _apply(run, given)):
            refusals[index] = refusal
    run.advance(time, settle=False)
    for index, given in enumerate(inputs):
        if not isinstance(given, Done) and (refusal := _apply(run, given)):
            refusals[index] = refusal
    run.advance(time, settle=True)  # the model decides
    output = Output(run.commands, run.notes or [], refusals)
    run.commands, run.notes = [], []
    return output


def _apply(run: Run, given: Input) -> Refused | None:
    try:
        if isinstance(given, Done | Stopped):
            given = values.screened(run, given)
        match given:
            case Done():
                _finish(run, _running(run, given.task), given.values)
                return None
            case Stopped():
                _stop(run, _running(run, given.task), given)
            case Overdue():
                _mark_overdue(run, _running(run, given.task))
            case Resolve():
                _resolve(run, _task(run, given.task), given)
            case Action():
                run.model.apply_action(run, given)
    except Refused as refusal:
        return refusal
    except Exception as error:
        kind = "" if isinstance(error, ShopfloorError) else f"{type(error).__name__}: "
        # An action's arguments may be very long, so the message gives only its name.
        what = f"the action {given.name!r}" if isinstance(given, Action) else given
        raise ModelError(f"at time {run.now:g}, on {what}: {kind}{error}") from error
    run.unsettled = True
    run.advance(run.now, settle=False)
    return None


def _task(run: Run, number: int) -> Task:
    if number not in run.tasks:
        raise Refused(
            f"Task {number} is not on the pending list. It has ended, or has never existed."
        )
    return run.tasks[number]


def _running(run: Run, number: int) -> Task:
    task = _task(run, number)
    if task.stopped or (run.live and task.entity and task.entity.event):
        raise Refused(f"Task {number} has ended already.")
    return task


def _block(run: Run, at: int) -> Pending:
    block = run.program.blocks[at]
    assert isinstance(block, Pending)
    return block


def _finish(run: Run, task: Task, measured: Values) -> None:
    if entity := task.entity:
        if measured:
            task.values = measured
            values.hand_over(task)
        _leave_calendar(run, task)
        run.schedule(entity, 0.0, entity.at + 1, task.order)
    else:
        run.withdraw(task)


def _leave_calendar(run: Run, task: Task) -> None:
    """Cancel the task's simulated end, because an input overrides it."""
    if task.entity:
        run.unschedule(task.entity)
        run.paused.pop(task.entity, None)
    task.rest = 0.0


def _stop(run: Run, task: Task, stopped: Stopped) -> None:
    _leave_calendar(run, task)
    task.stopped, task.code = stopped.reason, stopped.code
    task.values = stopped.values or None
    entity = task.entity
    if entity and stopped.reason == "fault" and (handler := _block(run, entity.at).on_fault):
        entity.params["fault"] = stopped.code
        run.insert(entity, handler)


def _mark_overdue(run: Run, task: Task) -> None:
    if task.entity and not task.overdue:
        _block(run, task.entity.at).mark_overdue(task, run)
    task.overdue = True


def _resolve(run: Run, task: Task, resolve: Resolve) -> None:
    if not task.stopped:
        raise Refused(
            f"Task {resolve.task} has not stopped. Abort it first, or wait until it ends."
        )
    if resolve.values and resolve.how != "done":
        raise Refused("Measured values belong only to the decision done. Leave them out.")
    if resolve.how == "scrap":
        run.model.scrap(run, task)
    elif resolve.how == "done":
        _finish(run, task, values.typed(run, task, resolve.values))
    else:
        retry(run, task)


def retry(run: Run, task: Task) -> None:
    """Withdraw a task that no device is working on, and let its entity issue a new task."""
    entity = task.entity
    if entity is None:
        run.withdraw(task)
        return
    label = _block(run, entity.at).retry_from or run.program.labels[entity.at]
    run.withdraw(task)
    run.insert(entity, label)
