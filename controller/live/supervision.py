"""Raises and clears the alarms about devices, tasks and deadlocks."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import get_args

from controller.kernel.entity import Task
from controller.kernel.messages import Input, Overdue, Stopped
from controller.kernel.run import Run
from controller.kernel.values import lacks_values, missing
from controller.kernel.whereabouts import DeviceData
from controller.live.alarm_policy import Origin
from controller.live.alarms import Alarms
from controller.live.channel import Channel
from controller.live.device import FaultCondition, Reading

_KIND_BY_STOP_REASON = {"fault": "fault", "doubt": "in doubt", "cancelled": "aborted"}
TASK_KINDS = (*_KIND_BY_STOP_REASON.values(), "no value", "overdue")
MODEL_KINDS = ("maintenance", "no way")  # those of `Model.operator_calls`
_WITH_CHANGING_CAUSE = ("request refused", "vehicle fault", "vehicle warning")


def _kind(task: Task) -> str:
    if lacks_values(task):
        return "no value"
    return _KIND_BY_STOP_REASON[task.stopped] if task.stopped else "overdue"


def _reported_data(channel: Channel) -> DeviceData:
    """Return the device's data. All zeros, as after a PLC's restart, count as no data."""
    return channel.reading.data if channel.reading and any(channel.reading.data) else ()


class Supervisor:
    """Compares the devices' readings and the run's tasks with the list of alarms."""

    def __init__(self, alarms: Alarms, channels: list[Channel], run: Callable[[], Run]) -> None:
        self.alarms, self._run = alarms, run
        self.misplaced: set[str] = set()  # vehicles whose PLC and model disagree on the position
        self.silent: set[Channel] = set()  # channels that can take no command at present
        self.causes: dict[int, str] = {}  # why a task stopped, where its PLC did not say so
        self._by_device: dict[str, list[Channel]] = defaultdict(list)
        for channel in channels:
            self._by_device[channel.name].append(channel)
        subjects = {"cell", *self._by_device, *(channel.resource for channel in channels)}
        self._tasks_with_alarm: set[int] = set()
        self._calls = {(kind, subject) for kind, subject in alarms.listed if kind in MODEL_KINDS}
        for kind, subject in list(alarms.listed):
            if kind in TASK_KINDS:
                self._tasks_with_alarm.add(int(subject.split()[-1]))
            elif subject not in subjects and kind not in MODEL_KINDS:
                alarms.set(kind, subject, None)  # its device has left the config
            elif kind == "misplaced" and alarms.active(kind, subject):
                self.misplaced.add(subject)
        for channel in channels:
            channel.abandoned = alarms.active("abandoned", channel.resource)

    def observe(self, channel: Channel, reading: Reading | None) -> bool:
        """Take in a reading, or None for a failure. Return whether a turn is needed."""
        before = channel.reading
        if reading and reading.outcome and reading.cause:
            self.causes[reading.outcome.task] = reading.cause
        if reading or channel.error:
            channel.reading = None if channel.error else reading
        present = channel.reading
        if before and present and present.conditions == before.conditions:
            return present.data != before.data
        self._check_link(channel)
        was_silent = channel in self.silent
        if channel.error or (present and present.is_faulty):
            self.silent.add(channel)
        else:
            self.silent.discard(channel)
        return present is not before or was_silent != (channel in self.silent)

    def _check_link(self, channel: Channel) -> None:
        """Update a device's alarms. Its machines share one PLC, so an outage is one alarm."""
        machines = self._by_device[channel.name]
        siblings = [other for other in machines if not (other.unconfirmed or other.abandoned)]
        error = next((other.error for other in siblings if other.error), None)
        if error or all(other.reading for other in siblings):
            self.alarms.set_cause("link down", channel.name, error, channel.device.link_remedy)
        if channel.reading is None:
            return
        for kind in get_args(FaultCondition):
            if kind == "frozen heartbeat":
                texts = (other.reading.conditions.get(kind) for other in siblings if other.reading)
                self.alarms.set(kind, channel.name, next(filter(None, texts), None))
            elif kind == "vehicle fault" and self._is_absent(channel):
                self.alarms.set(kind, channel.resource, None)
            elif kind in _WITH_CHANGING_CAUSE:
                self.alarms.set_cause(kind, channel.resource, channel.reading.conditions.get(kind))
            else:
                self.alarms.set(kind, channel.resource, channel.reading.conditions.get(kind))

    def _is_absent(self, channel: Channel) -> bool:
        run = self._run()
        return run.model.is_absent(run, channel.name, channel.machine)

    def set_unconfirmed(self, channel: Channel) -> None:
        """Mark a channel whose address has changed, and clear the old address's alarms."""
        channel.unconfirmed = True
        self.silent.add(channel)
        for kind in get_args(FaultCondition):
            self.alarms.set(kind, channel.resource, None)
        self._check_link(channel)

    def set_abandoned(self, channel: Channel, who: str | None) -> None:
        """Record that `who` has abandoned a PLC, or with None that the PLC may work again."""
        channel.abandoned = who is not None
        text = who and f"{who} has reported that this PLC will not answer again."
        self.alarms.set("abandoned", channel.resource, text)
        self._check_link(channel)

    def audit(self, run: Run, channel: Channel) -> None:
        """Let the model check a device's data, such as a vehicle's position.

        A silent device changes nothing, because a vehicle that is switched off still blocks the
        track.
        """
        if data := _reported_data(channel):
            mismatch = run.model.audit(run, channel.name, channel.machine, data)
            self._set_misplaced(channel, mismatch)

    def trust_operator(self, channel: Channel) -> None:
        """Accept the operator's position for a silent device, until it answers again."""
        if not _reported_data(channel):
            self._set_misplaced(channel, None)

    def note_location(self, channel: Channel) -> None:
        """Update a vehicle's alarms after `locate`. One that is off the floor has no fault."""
        self.trust_operator(channel)
        self._check_link(channel)

    def _set_misplaced(self, channel: Channel, mismatch: str | None) -> None:
        self.alarms.set_cause("misplaced", channel.resource, mismatch)
        (self.misplaced.add if mismatch else self.misplaced.discard)(channel.resource)

    def check_tasks(
        self, run: Run, inputs: Sequence[Input] = (), operator: str | None = None
    ) -> None:
        """Update the alarms of stopped and overdue tasks.

        If an `operator` has just acted, the alarms that this action ended are acknowledged too.
        """
        self._tasks_with_alarm.update(
            given.task for given in inputs if isinstance(given, Stopped | Overdue)
        )
        for number in sorted(self._tasks_with_alarm):
            task, subject = run.tasks.get(number), f"task {number}"
            kind = task and _kind(task)
            for other in TASK_KINDS:
                if other != kind and operator:
                    self.alarms.settle(other, subject, operator)
                elif other != kind:
                    self.alarms.set(other, subject, None)
            if task and kind:
                code = task.code if kind == "fault" and task.code else None
                origin = Origin(task.command.resource, code)
                self.alarms.set(kind, subject, self._text(task, run.model.time_unit), origin=origin)
            else:
                self._tasks_with_alarm.remove(number)
                self.causes.pop(number, None)

    def _text(self, task: Task, unit: str) -> str:
        command = task.command
        what = f"The operation {command.op} on {command.resource}"
        if base := command.details.get("base"):
            what += " from {} to {}".format(*base)
        if task.entity and str(task.entity) != command.resource:
            what += f" for {task.entity}"
        if cause := self.causes.get(command.task):
            return f"{what} {cause}"
        if lacks_values(task):
            names = ", ".join(missing(task.values or {}))
            return (
                f"{what} has ended without a valid value for {names}. The device gave none, or its"
                " counter did not show that the value belongs to this task."
            )
        return {
            "fault": f"{what} ended with fault code {task.code}.",
            "doubt": (
                f"{what} may or may not have run. The PLC cannot report how much of it was done."
            ),
            "cancelled": f"{what} was {'aborted while it ran' if task.code else 'withdrawn'}.",
            None: (
                f"{what} is taking much longer than its expected time of {task.expected:g} {unit}."
            ),
        }[task.stopped]

    def check_calls(self, run: Run) -> None:
        """Update the alarms with which the model calls for an operator."""
        calls = run.model.operator_calls(run)
        for kind, subject in sorted(self._calls | calls.keys()):
            self.alarms.set(kind, subject, calls.get((kind, subject)))
        self._calls = set(calls)

    def check_deadlock(self, run: Run) -> list[str]:
        """Update the deadlock alarm, and return what each deadlocked entity waits for."""
        waits = [] if run.tasks or run.model.expects_events(run) else run.model.deadlocked(run)
        self.alarms.set("deadlock", "cell", "; ".join(waits[:10]) if waits else None)
        return waits
