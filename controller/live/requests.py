"""Where orders and operators' acts come in. Each is answered only once the journal has it."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Any

from controller.errors import Refused, ShopfloorError, unknown
from controller.kernel import messages
from controller.kernel.messages import CONTINUE, Action, Busy, Input, Stopped
from controller.kernel.waits import listed
from controller.live import actions, engine, sliced_work
from controller.live.alarms import ENDED_BY_RESUME
from controller.live.channel import Channel
from controller.live.executive import Executive
from controller.live.history import NewOrder, command_data
from controller.live.identity import refuse_another_machine

STOPPING_ACTS = ("hold", "abort")  # these work while the journal cannot be written


def unknown_orders(orders: list[NewOrder], known: dict[str, str]) -> list[NewOrder]:
    """Those whose ids are not `known`. Refuses if a known id has another fingerprint."""
    clashes = [
        repr(order.fields["id"])
        for order in orders
        if known.get(order.fields["id"], order.fingerprint) != order.fingerprint
    ]
    if clashes:
        raise Refused(
            f"a different order was accepted before as {listed(clashes)}; an id names one order"
            " for ever, so give a new one. If only the time zone of its dates has changed, it is"
            " the same order, so leave it out. No order was taken"
        )
    return [order for order in orders if order.fields["id"] not in known]


def _pieces(orders: list[NewOrder]) -> list[Action]:
    """Split the act that takes the orders. None is taken before the last piece."""
    size = engine.JOBS_A_STEP
    given = [order.fields | {"fingerprint": order.fingerprint} for order in orders]
    return [
        Action(
            "orders",
            {"orders": given[at : at + size], "before": at, "more": at + size < len(given)},
        )
        for at in range(0, len(given), size)
    ]


class RequestHandler:
    def __init__(self, executive: Executive) -> None:
        self.executive = executive
        self._booking = asyncio.Lock()  # an id is looked up and taken as one act

    async def add_orders(self, orders: list[NewOrder], who: str) -> list[str]:
        """Take all the orders or none. Returns the new ids: a repeat changes nothing."""
        # A caller that gives up must not free the ids before they are on disk.
        return await asyncio.shield(self._book(orders, who))

    async def _book(self, orders: list[NewOrder], who: str) -> list[str]:
        history = self.executive.history
        self._check_open()
        async with self._booking:
            await self._until_idle()  # an earlier intake may still be writing its ids
            await history.journal.flush()
            known = await history.fingerprints([order.fields["id"] for order in orders])
            new = await asyncio.to_thread(unknown_orders, orders, known)
            if new:
                await self._take(new, who)
            return [order.fields["id"] for order in new]

    async def _take(self, orders: list[NewOrder], who: str) -> None:
        executive = self.executive
        carry_out = partial(self._carry_out, who, "orders", {"count": len(orders)})
        *first, last = await asyncio.to_thread(_pieces, orders)

        def check() -> None:
            executive.run.model.check_orders(executive.run, [order.fields for order in orders])

        if first:  # so that orders which are refused do not fill the journal
            await carry_out(check, final=False)
        for piece in first:
            await carry_out(partial(self._step, piece, who), final=False)
        await carry_out(partial(self._step, last, who))
        await sliced_work.until_listed(executive)

    async def _until_idle(self) -> None:
        if not await sliced_work.until_idle(self.executive):
            self._check_open()
            raise ShopfloorError(
                "the model has failed while it has work on many jobs left; correct the model and"
                " restart the service if need be, run `shopfloor resume`, and try again"
            )

    async def perform(self, request: actions.Request, who: str) -> None:
        """Raises `Refused` if the act does not fit, and then nothing has changed."""
        args = request.model_dump()
        if task := self.executive.run.tasks.get(args.get("task", 0)):
            args |= command_data(task.command)
        name = type(request).__name__.lower()
        await self._carry_out(who, name, args, lambda: self._do(request, name, who))

    def _check_open(self, *, needs_journal: bool = True) -> None:
        executive = self.executive
        if executive.engine.difference:
            raise Refused("the replay differs, so nothing can be changed; see `shopfloor status`")
        if executive.stopping.is_set():
            raise ShopfloorError("the controller is stopping; try again once it is back")
        journal = executive.journal
        if journal.failure and (needs_journal or journal.lost):
            raise ShopfloorError(
                f"the journal cannot be written ({journal.failure}); {journal.remedy}"
            )

    async def _carry_out(
        self, who: str, name: str, args: dict[str, Any], act: Callable[[], None], final: bool = True
    ) -> None:
        """Unless this is the `final` part of an act, only its refusal is recorded."""
        executive = self.executive
        stops = name in STOPPING_ACTS
        self._check_open(needs_journal=not stops)

        def recorded() -> None:
            try:
                act()
            except Busy:
                raise
            except ShopfloorError as refusal:
                executive.history.act(who, name, args, str(refusal))
                raise
            if final:
                executive.history.act(who, name, args)

        while isinstance(refusal := executive.turn(recorded), Busy):
            await self._until_idle()
            self._check_open()
        if refusal:
            raise refusal
        journal = executive.journal
        if stops:
            await executive.hold_mark.flush_or_set()
        elif not await journal.flush_unless_failing():
            raise ShopfloorError(
                f"the journal cannot be written ({journal.failure}); {journal.remedy}. This counts"
                " only if the journal is written before the next restart, so look and try again"
            )

    def _do(self, request: actions.Request, name: str, who: str) -> None:
        match request:
            case actions.Hold():
                self.executive.set_held(True)
            case actions.Resume():
                self._resume(request.draining, who)
            case actions.Drain():
                self._step(Action("drain", {"on": True}), who)
            case actions.Abort():
                self._abort(request.task)
            case actions.Resolve():
                self._step(messages.Resolve(request.task, request.how), who)
            case actions.Resync():
                self._resync(request.resource, who)
            case actions.Abandon():
                self._abandon(request.resource, who)
            case actions.Acknowledge():
                self.executive.alarms.acknowledge(request.alarm, who)
            case _:
                self._tell_model(name, request.model_dump(), who)
        if isinstance(request, actions.Service) and request.on:
            for channel in self._channels_named(request.resource):
                self._take_back_into_use(channel, who)
        if isinstance(request, actions.Locate) and request.vehicle in self.executive.channels:
            self.executive.supervisor.vouch_for(self.executive.channels[request.vehicle])

    def _tell_model(self, name: str, args: dict[str, Any], who: str) -> None:
        unsent = tuple(self.executive.outbox.tasks(self.executive.run))
        self._step(Action(name, args, unsent), who)

    def _step(self, given: Input, who: str) -> None:
        executive = self.executive
        output = executive.step([given])
        if executive.broken and isinstance(output.refusals.get(0), Busy):
            # A rule may fail as the last slice ends. This lets a cancel remove the job before that.
            executive.history.notes(output.notes)
            output = executive.step([Action(CONTINUE), given])
        executive.history.notes(output.notes)
        executive.supervisor.check_tasks(executive.run, operator=who)
        if output.refusals:
            raise next(iter(output.refusals.values()))

    def _resume(self, draining: bool, who: str) -> None:
        executive = self.executive
        if executive.engine.damaged:
            raise Busy("the run is being rebuilt after a model error; try again")
        if executive.broken:
            executive.set_broken(False)
            executive.catch_up()
            sliced_work.do_slice(executive)
            if executive.broken:
                cause = executive.alarms.listed["model error", "cell"].text
                raise Refused(f"the model still fails, so the cell stays held: {cause}")
        if executive.run.model.is_draining(executive.run) and not draining:
            self._step(Action("drain", {"on": False}), who)
        executive.set_held(False)
        for kind, subject in list(executive.alarms.listed):
            if kind in ENDED_BY_RESUME:
                executive.alarms.settle(kind, subject, who)

    def _abort(self, number: int) -> None:
        executive = self.executive
        if (task := executive.run.tasks.get(number)) is None:
            raise Refused(f"task {number} is not on the pending list")
        channel = executive.channels.get(task.command.resource)
        if channel and channel.device.task == number:
            channel.device.cancel()
        elif executive.outbox.take_back(task.command):
            executive.report(Stopped(number, "cancelled"))
            executive.catch_up()
        else:
            raise Refused(f"task {number} has stopped already; `shopfloor resolve` decides on it")

    def _channels_named(self, name: str) -> list[Channel]:
        """One machine, or all the machines of a device."""
        channels = self.executive.channels.values()
        return [channel for channel in channels if name in (channel.name, channel.resource)]

    def _known_channels(self, name: str) -> list[Channel]:
        if chosen := self._channels_named(name):
            return chosen
        raise Refused(unknown("device", name, self.executive.channels))

    def _resync(self, name: str, who: str) -> None:
        executive, chosen = self.executive, self._known_channels(name)
        for channel in chosen:
            refuse_another_machine(channel, executive.channels.values())
        for channel in chosen:
            if channel.unconfirmed:  # a PLC that knows its own number may still be the wrong one
                channel.unconfirmed = False
                executive.addresses.confirm(channel)
                executive.alarms.settle("changed address", channel.resource, who)
            else:
                channel.device.resync()
            self._take_back_into_use(channel, who)
            executive.supervisor.vouch_for(channel)

    def _take_back_into_use(self, channel: Channel, who: str) -> None:
        if channel.abandoned:
            self.executive.alarms.settle("abandoned", channel.resource, who)
            self.executive.supervisor.set_abandoned(channel, None)

    def _abandon(self, name: str, who: str) -> None:
        executive, chosen = self.executive, self._known_channels(name)
        if alive := [channel.resource for channel in chosen if channel.answers]:
            raise Refused(
                f"{alive[0]} still answers, so it can say how its task ends. Use `shopfloor abort`"
                f" to stop the task, or `shopfloor service {alive[0]} off` to give it no more work"
            )
        for channel in chosen:
            try:
                self._tell_model("service", {"resource": channel.resource, "on": False}, who)
            except Refused as refusal:  # a carousel, or a block model, has no service state
                if isinstance(refusal, Busy):
                    raise
        for channel in chosen:
            executive.supervisor.set_abandoned(channel, who)
            executive.give_up_task(channel, "its PLC was abandoned")
        executive.catch_up()
