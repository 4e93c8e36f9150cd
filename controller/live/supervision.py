"""Turning what the devices and the run show into alarms."""

from collections import defaultdict
from collections.abc import Sequence
from typing import get_args

from controller.kernel.entity import Task
from controller.kernel.messages import Input, Overdue, Stopped
from controller.kernel.run import Run
from controller.live.alarms import Alarms
from controller.live.channel import Channel
from controller.live.device import FaultCondition, Reading

_BY_REASON = {"fault": "fault", "doubt": "in doubt", "cancelled": "aborted"}
TASK_KINDS = (*_BY_REASON.values(), "overdue")


def _data(channel: Channel) -> tuple[int, ...]:
    """A device whose own words are all 0, as after a restart, says as little as a silent one."""
    return channel.reading.data if channel.reading and any(channel.reading.data) else ()


class Supervisor:
    def __init__(self, alarms: Alarms, channels: list[Channel]) -> None:
        self.alarms = alarms
        self.misplaced: set[str] = set()
        self.silent: set[Channel] = set()  # those that can take no command, for now
        self.causes: dict[int, str] = {}  # why a task stopped, where its PLC did not say so
        self._by_device: dict[str, list[Channel]] = defaultdict(list)
        for channel in channels:
            self._by_device[channel.name].append(channel)
        subjects = {"cell", *self._by_device, *(channel.resource for channel in channels)}
        self._troubled: set[int] = set()
        for kind, subject in list(alarms.listed):
            if kind in TASK_KINDS:
                self._troubled.add(int(subject.split()[-1]))
            elif subject not in subjects:
                alarms.set(kind, subject, None)  # its device has left the config
            elif kind == "misplaced" and alarms.active(kind, subject):
                self.misplaced.add(subject)
        for channel in channels:
            channel.abandoned = alarms.active("abandoned", channel.resource)

    def observe(self, channel: Channel, reading: Reading | None) -> bool:
        """Take note of a read, or of its failure. True if there is news for the executive."""
        before = channel.reading
        if reading or channel.error:
            channel.reading = None if channel.error else reading
        now = channel.reading
        if before and now and now.conditions == before.conditions:
            return now.data != before.data
        self._check_link(channel)
        was_silent = channel in self.silent
        (self.silent.add if channel.error or (now and now.conditions) else self.silent.discard)(
            channel
        )
        return now is not before or was_silent != (channel in self.silent)

    def _check_link(self, channel: Channel) -> None:
        """A device's machines share one PLC, so its outage is one alarm."""
        machines = self._by_device[channel.name]
        siblings = [other for other in machines if not (other.unconfirmed or other.abandoned)]
        error = next((it.error for it in siblings if it.error), None)
        if error or all(it.reading for it in siblings):
            self.alarms.set("link down", channel.name, error)
        if channel.reading is None:
            return
        for kind in get_args(FaultCondition):
            if kind == "frozen heartbeat":
                texts = (it.reading.conditions.get(kind) for it in siblings if it.reading)
                self.alarms.set(kind, channel.name, next(filter(None, texts), None))
            else:
                self.alarms.set(kind, channel.resource, channel.reading.conditions.get(kind))

    def set_unconfirmed(self, channel: Channel) -> None:
        """Its address has changed, so the alarms about the old address are out of date."""
        channel.unconfirmed = True
        self.silent.add(channel)
        for kind in get_args(FaultCondition):
            self.alarms.set(kind, channel.resource, None)
        self._check_link(channel)

    def set_abandoned(self, channel: Channel, who: str | None) -> None:
        """Note that `who` has given up on a PLC, or with None that it may work again."""
        channel.abandoned = who is not None
        text = who and f"{who} has said that its PLC will not answer again"
        self.alarms.set("abandoned", channel.resource, text)
        self._check_link(channel)

    def audit(self, run: Run, channel: Channel) -> None:
        """Silence changes nothing: a vehicle that is switched off still stands in the way."""
        if data := _data(channel):
            complaint = run.model.audit(run, channel.name, channel.machine, data)
            self._set_misplaced(channel, complaint)

    def trust_operator(self, channel: Channel) -> None:
        """An operator's word stands for that of a silent device, until it answers again."""
        if not _data(channel):
            self._set_misplaced(channel, None)

    def _set_misplaced(self, channel: Channel, complaint: str | None) -> None:
        self.alarms.set("misplaced", channel.resource, complaint)
        (self.misplaced.add if complaint else self.misplaced.discard)(channel.resource)

    def check_tasks(
        self, run: Run, news: Sequence[Input] = (), operator: str | None = None
    ) -> None:
        """`operator` has just acted, and has seen the alarms of the tasks that this ended."""
        self._troubled.update(it.task for it in news if isinstance(it, Stopped | Overdue))
        for number in sorted(self._troubled):
            task, subject = run.tasks.get(number), f"task {number}"
            kind = task and (_BY_REASON[task.stopped] if task.stopped else "overdue")
            for other in TASK_KINDS:
                if other != kind and operator:
                    self.alarms.settle(other, subject, operator)
                elif other != kind:
                    self.alarms.set(other, subject, None)
            if task and kind:
                self.alarms.set(kind, subject, self._text(task))
            else:
                self._troubled.remove(number)
                self.causes.pop(number, None)

    def _text(self, task: Task) -> str:
        command = task.command
        what = f"{command.op} on {command.resource}" + (
            f" for {task.entity}" if task.entity else ""
        )
        if cause := self.causes.get(command.task):
            return f"{what} {cause}"
        return {
            "fault": f"{what} ended with fault code {task.code}",
            "doubt": f"{what} may or may not have run, and the PLC cannot say how far it got",
            "cancelled": f"{what} was {'aborted as it ran' if task.code else 'withdrawn'}",
            None: f"{what} is taking far longer than the {task.expected:g} expected",
        }[task.stopped]

    def check_deadlock(self, run: Run) -> list[str]:
        waits = [] if run.tasks or run.upcoming() else run.model.deadlocked(run)
        self.alarms.set("deadlock", "cell", "; ".join(waits[:10]) if waits else None)
        return waits
