"""Turns what the channels read into inputs for the run, and decides when a turn is needed."""

from controller.kernel.entity import Task
from controller.kernel.messages import DEVICE_STATUS, Action, Overdue, Stopped
from controller.kernel.streams import Source
from controller.live.channel import Channel
from controller.live.device import Reading
from controller.live.executive import Executive
from controller.live.manual import ManualDevice

GRACE_S = 5.0  # is added to the time after which a task is overdue


def on_reading(executive: Executive, channel: Channel, reading: Reading | None) -> None:
    """Handle the result of one read, or None for a failure. Most readings change nothing."""
    if reading and reading.late_result:
        executive.hold.with_alarm("late result", channel.resource, reading.late_result)
    if reading and reading.late_write:
        executive.hold.with_alarm("late write", channel.resource, reading.late_write)
    if reading and reading.outcome:
        executive.inbox.start_times[reading.outcome.task] = channel.started
        executive.report(reading.outcome)
        if reading.person:
            executive.history.note_person(reading.outcome.task, reading.person)
    elif reading and (task := channel.device.task) is not None:
        _check_overdue(executive, channel, task, reading)
    if (status := channel.device.status) != channel.status:
        channel.status = status
        args = {"resource": channel.resource, **(status or {})}
        executive.report(Action(DEVICE_STATUS, args, tuple(executive.outbox.tasks(executive.run))))
    changed = executive.supervisor.observe(channel, reading) or channel in executive.not_yet_polled
    executive.not_yet_polled.discard(channel)
    if (
        changed
        or channel.changed
        or (channel in executive.outbox and not executive.paused and channel.ready)
    ):
        executive.wake(channel)


def give_up_task(executive: Executive, channel: Channel, cause: str) -> None:
    """Put a device's task in doubt, without a report from its PLC."""
    if (task := channel.device.task) is not None:
        text = f"is in doubt, and may still be running, because {cause}."
        executive.supervisor.causes[task] = text
        executive.inbox.start_times[task] = channel.started
        executive.report(Stopped(task, "doubt"))
    channel.device.forget_task()
    executive.wake(channel)


def _check_overdue(executive: Executive, channel: Channel, number: int, reading: Reading) -> None:
    if not reading.running:
        executive.hold.check_for_stall()
    now = executive.clock.now()
    if not reading.running and executive.paused:
        channel.started = now  # the controller keeps the task from starting, so it is not late
    elif now - channel.started > channel.allowed and (task := executive.run.tasks.get(number)):
        if task.limit is None and isinstance(channel.device, ManualDevice):
            return  # a person may have other work or a break, so only an explicit limit counts
        closed = executive.run.model.closed_time(executive.run, task, channel.started, now)
        channel.allowed = _allowed_time(task, executive.clock.unit_s) + closed
        late = now - channel.started > channel.allowed
        if late and not task.overdue and Overdue(number) not in executive.inbox.inputs:
            executive.report(Overdue(number))


def _allowed_time(task: Task, unit_s: float) -> float:
    """Return how long a task may run before it is overdue, in model time."""
    if task.limit is not None:
        return task.limit
    variance = task.takes.distribution.moments()[1] if isinstance(task.takes, Source) else 0.0
    return float(2 * task.expected + 4 * variance**0.5 + GRACE_S / unit_s)
