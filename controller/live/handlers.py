"""Carries out the operators' actions that `actions.py` declares.

The handler of an action is the method `do_NAME`, which gets the action's arguments by name, except
its reason (see `reasons.py`). An action that has no such method goes to the model.

A handler runs inside one turn of the executive, so it must not await, and all its changes reach
the journal in one commit. It raises `Refused` before it changes anything, or `Busy` to be called
again when the model's bulk work is done.
"""

from typing import Any

from controller.errors import Refused, unknown
from controller.kernel.messages import CONTINUE, Action, Busy, Input, Resolution, Resolve, Stopped
from controller.live import sliced_work
from controller.live.actions import ACTIONS
from controller.live.channel import Channel
from controller.live.confirming import Confirmation, confirm
from controller.live.device_reports import give_up_task
from controller.live.executive import Executive
from controller.live.identity import refuse_another_machine
from controller.live.manual import ManualDevice


class ActionHandlers:
    """Carries out actions for one operator, whose name `who` is recorded with the alarms."""

    def __init__(self, executive: Executive, who: str) -> None:
        self._executive, self._who = executive, who

    def handle(self, name: str, args: dict[str, Any]) -> None:
        """Call the handler of the named action, or else pass the action to the model."""
        rejects, args = self._executive.history.rejects, dict(args)
        is_listed = any(argument.is_reason for argument in ACTIONS[name].arguments)
        with rejects.reason_given(args.pop("reason", None) if is_listed else None):
            if handler := getattr(self, f"do_{name.replace('-', '_')}", None):
                handler(**args)
            else:
                self._tell_model(name, **args)

    def do_hold(self) -> None:
        """Keep all new commands back."""
        self._executive.hold.begin()

    def do_resume(self, draining: bool) -> None:
        """End the hold and its alarms. After a model error, first try the model again."""
        executive = self._executive
        executive.engine.refuse_while_damaged()
        if executive.hold.model_failed:
            executive.hold.set_model_failed(False)
            executive.catch_up()
            sliced_work.do_slice(executive)
            if executive.hold.model_failed:
                cause = executive.alarms.listed["model error", "cell"].text
                raise Refused(f"The model still fails, so the cell stays held: {cause}")
        if executive.run.model.is_draining(executive.run) and not draining:
            self.step(Action("drain", {"on": False}))
        executive.hold.end(self._who)

    def do_drain(self) -> None:
        """Tell the model to start no new job."""
        self.step(Action("drain", {"on": True}))

    def do_abort(self, task: int) -> None:
        """Cancel the task at its device, or withdraw it if no device has it yet."""
        executive = self._executive
        if task not in executive.run.tasks:
            raise Refused(
                f"Task {task} is not on the pending list. It has ended, or has never existed."
            )
        command = executive.run.tasks[task].command
        channel = executive.channels.get(command.resource)
        if channel and channel.device.task == task:
            channel.device.cancel()
        elif executive.outbox.take_back(command):
            if channel and channel.device.task is None:
                channel.device.halt()
            executive.report(Stopped(task, "cancelled"))
            executive.catch_up()
        else:
            raise Refused(f"Task {task} has stopped already. Use `shopfloor resolve` for it.")

    def do_stop_vehicle(self, vehicle: str) -> None:
        """Abort whatever task the vehicle has now, and keep it from getting the next one."""
        executive = self._executive
        vehicles = [channel.resource for channel in self._channels_named("vehicle")]
        if vehicle not in vehicles:
            raise Refused(unknown("vehicle", vehicle, vehicles))
        for number, task in list(executive.run.tasks.items()):
            if task.command.resource == vehicle and not task.stopped:
                self.do_abort(number)
        self._tell_model("service", resource=vehicle, on=False)

    def do_resolve(self, task: int, how: Resolution, values: dict[str, float] | None) -> None:
        """Give the run the operator's decision on a stopped task."""
        self.step(Resolve(task, how, dict(values or {})))

    def do_confirm(
        self,
        task: int,
        result: str | None,
        serial: str | None,
        values: dict[str, float] | None,
        pieces: int | None,
    ) -> None:
        """End a manual task with the result that this operator reports."""
        given = Confirmation(task, result or "done", serial, values or {}, pieces or 1)
        confirm(self._executive, given, self._who)

    def do_set_reason(self, kind: str, id: str) -> None:
        """Correct a reject's reason. That of a stop is read from this action's row in `acts`."""
        if kind != "downtime":
            self._executive.history.rejects.correct(kind, id)

    def do_prioritize(self, order: str, priority: int) -> None:
        """Change the priority in the model, and in the journal's table of orders."""
        self._tell_model("prioritize", order=order, priority=priority)
        self._executive.history.set_priority(order, priority)

    def do_service(self, resource: str, on: bool) -> None:
        """Change the model's service state. A machine that returns is no longer abandoned."""
        self._tell_model("service", resource=resource, on=on)
        if on:
            for channel in self._channels_named(resource):
                self._end_abandonment(channel)

    def do_maintained(self, resource: str) -> None:
        """End the maintenance in the model, and its alarm. A next maintenance has a new alarm."""
        self._tell_model("maintained", resource=resource)
        for name in (resource, f"{resource}.1"):
            self._executive.alarms.settle("maintenance", name, self._who)

    def do_locate(self, vehicle: str, at: str) -> None:
        """Move the vehicle in the model, and trust that position while its PLC gives none."""
        self._tell_model("locate", vehicle=vehicle, at=at)
        if channel := self._executive.channels.get(vehicle):
            self._executive.supervisor.note_location(channel)

    def do_resync(self, resource: str) -> None:
        """Confirm a changed address, or else make the driver accept the PLC's state."""
        executive, chosen = self._executive, self._known_channels(resource)
        for channel in chosen:
            refuse_another_machine(channel, executive.channels.values())
        for channel in chosen:
            if channel.unconfirmed:  # a PLC that knows its own number may still be the wrong one
                channel.unconfirmed = False
                executive.addresses.confirm(channel)
                executive.alarms.settle("changed address", channel.resource, self._who)
            else:
                channel.device.resync()
            self._end_abandonment(channel)
            executive.supervisor.trust_operator(channel)

    def do_abandon(self, resource: str) -> None:
        """Take a silent device out of service, and put its task in doubt."""
        executive, chosen = self._executive, self._known_channels(resource)
        if alive := [channel.resource for channel in chosen if channel.answers]:
            raise Refused(
                f"{alive[0]} still answers, so it can report how its task ends. Use `shopfloor"
                f" abort` to stop the task, or `shopfloor service {alive[0]} off` to give the"
                " machine no more work."
            )
        for channel in chosen:
            try:
                self._tell_model("service", resource=channel.resource, on=False)
            except Refused as refusal:  # a carousel, or a block model, has no service state
                if isinstance(refusal, Busy):
                    raise
        for channel in chosen:
            executive.supervisor.set_abandoned(channel, self._who)
            give_up_task(executive, channel, "its PLC was abandoned")
        executive.catch_up()

    def do_acknowledge(self, alarm: int | None) -> None:
        """Mark one alarm, or all alarms, as seen by this operator."""
        self._executive.alarms.acknowledge(alarm, self._who)

    def do_shelve(self, alarm: int, minutes: int, reason: str) -> None:
        """Hide an alarm for a limited time. The hold and the commands do not depend on this."""
        self._executive.alarms.shelve(alarm, minutes, reason, self._who)

    def do_unshelve(self, alarm: int) -> None:
        """Show a shelved alarm again."""
        self._executive.alarms.unshelve(alarm)

    def step(self, given: Input) -> None:
        """Step the run with one input, and raise the model's refusal if there is one."""
        executive = self._executive
        output = executive.step([given])
        if executive.hold.model_failed and isinstance(output.refusals.get(0), Busy):
            # A rule may fail as the last slice ends. This lets a cancel remove the job before that.
            executive.history.record_notes(output.notes)
            output = executive.step([Action(CONTINUE), given])
        executive.history.record_notes(output.notes)
        executive.supervisor.check_tasks(executive.run, operator=self._who)
        if output.refusals:
            raise next(iter(output.refusals.values()))

    def _tell_model(self, name: str, /, **args: Any) -> None:
        unsent = tuple(self._executive.outbox.tasks(self._executive.run))
        self.step(Action(name, args, unsent))

    def _channels_named(self, name: str) -> list[Channel]:
        """Return the channel of one machine, or the channels of all machines of a device."""
        channels = self._executive.channels.values()
        return [channel for channel in channels if name in (channel.name, channel.resource)]

    def _known_channels(self, name: str) -> list[Channel]:
        """Return the channels of a name that stands for PLCs."""
        if not (chosen := self._channels_named(name)):
            raise Refused(unknown("device", name, self._executive.channels))
        if isinstance(chosen[0].device, ManualDevice):
            raise Refused(
                f"{name} is manual, so it has no PLC. Use `shopfloor abort` to withdraw its task,"
                " or `shopfloor service` to take it out of service or to put it back."
            )
        return chosen

    def _end_abandonment(self, channel: Channel) -> None:
        if channel.abandoned:
            self._executive.alarms.settle("abandoned", channel.resource, self._who)
            self._executive.supervisor.set_abandoned(channel, None)
