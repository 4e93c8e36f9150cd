"""The one step function of every mode: inputs go in, commands come out."""

import math
from collections.abc import Sequence

from controller.errors import ModelError, Refused, ShopfloorError
from controller.kernel.entity import Task
from controller.kernel.messages import Action, Done, Input, Output, Overdue, Resolve, Stopped
from controller.kernel.pending import Pending
from controller.kernel.run import Run


def step(run: Run, time: float, inputs: Sequence[Input] = ()) -> Output:
    """Bring the run to `time`, where the inputs happen.

    Timed events happen at their own times, however late this call is. Finished tasks take the
    places among the instant's events that they would have had in simulation. The other inputs
    follow in order, and only then does the model decide. An input that does not fit is refused,
    and changes nothing. After a `ModelError` the run is unusable.
    """
    if run.commands is None:
        run.commands, run.notes = [], []
    time = max(time, run.now)
    while run.next_time() < time:  # more than once only past a `run.stop()`
        run.advance(math.nextafter(time, -math.inf))
    run.now = time
    refusals: dict[int, Refused] = {}
    for early in (True, False):
        for index, given in enumerate(inputs):
            if isinstance(given, Done) == early and (refusal := _apply(run, given)):
                refusals[index] = refusal
        run.advance(time, settle=not early)
    output = Output(run.commands, run.notes or [], refusals)
    run.commands, run.notes = [], []
    return output


def _apply(run: Run, given: Input) -> Refused | None:
    try:
        match given:
            case Done():
                _finish(run, _running(run, given.task))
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
        what = (
            f"the act {given.name!r}" if isinstance(given, Action) else given
        )  # its args are long
        raise ModelError(f"at time {run.now:g}, on {what}: {kind}{error}") from error
    run.unsettled = True
    run.advance(run.now, settle=False)
    return None


def _task(run: Run, number: int) -> Task:
    if number not in run.tasks:
        raise Refused(f"task {number} is not on the pending list")
    return run.tasks[number]


def _running(run: Run, number: int) -> Task:
    task = _task(run, number)
    if task.stopped or (run.live and task.entity and task.entity.event):
        raise Refused(f"task {number} has ended already")
    return task


def _block(run: Run, at: int) -> Pending:
    block = run.program.blocks[at]
    assert isinstance(block, Pending)
    return block


def _finish(run: Run, task: Task) -> None:
    if entity := task.entity:
        _leave_calendar(run, task)
        run.schedule(entity, 0.0, entity.at + 1, task.order)
    else:
        run.withdraw(task)


def _leave_calendar(run: Run, task: Task) -> None:
    """In a simulated run, an input overrides the answer that the calendar was to give."""
    if task.entity:
        run.unschedule(task.entity)
        run.paused.pop(task.entity, None)
    task.rest = 0.0


def _stop(run: Run, task: Task, stopped: Stopped) -> None:
    _leave_calendar(run, task)
    task.stopped, task.code = stopped.reason, stopped.code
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
        raise Refused(f"task {resolve.task} has not stopped; abort it first, or wait for its end")
    if resolve.how == "scrap":
        run.model.scrap(run, task)
    elif resolve.how == "done":
        _finish(run, task)
    else:
        retry(run, task)


def retry(run: Run, task: Task) -> None:
    """Withdraw a task that no device is working on, and send its entity round again."""
    entity = task.entity
    if entity is None:
        run.withdraw(task)
        return
    label = _block(run, entity.at).retry_from or run.program.labels[entity.at]
    run.withdraw(task)
    run.insert(entity, label)
