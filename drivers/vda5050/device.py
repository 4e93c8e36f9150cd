"""One vehicle of a fleet, for which the controller is the master control of VDA 5050.

The protocol gives no guarantee of its own. A message may be lost, a state has no history, a
restarted vehicle forgets its order, and a vehicle runs an earlier order again if it gets it again.
These rules make each pick and drop happen at most once all the same:

1. An order is in `memory`, and so in the journal, before it is sent. Only the last order is ever
   sent. Its id is random, so no state from before can show it.
2. Moves share one order, which updates extend. A pick or a drop is an order of its own, with one
   node. It is made only while the vehicle shows the id of our previous order.
3. An order is sent again only on proof that the vehicle has neither got it nor restarted: a state
   that was made after the last sending still shows that previous id. `inbox` finds such proof.
   After a restart of the controller, the order in `memory` counts as just sent.
4. If such a state shows neither id, the vehicle has forgotten its order. A pick or a drop is then
   in doubt. A move continues with a new order, if the vehicle stands on what is released to it.
   If it stands elsewhere, the move is in doubt.
5. Instant actions do no harm if they are repeated, so they are not journalled. Their effect counts,
   as the state shows it, and no answer to them is ever awaited.

`decision` applies these rules without I/O, `radio` keeps the times, and `monitor` describes the
vehicle to the model and the operators. This module joins them.
"""

from dataclasses import replace
from typing import Any

from controller.kernel.messages import Command
from controller.live.alarm_kinds import CHECK_BROKER
from controller.live.device import Device, Reading
from drivers.handshakes.observation import Observable, Observation
from drivers.vda5050 import troubles
from drivers.vda5050.decision import CHARGING, ORDER, TRANSFERS, Step, View, decide, decide_pause
from drivers.vda5050.memory import MOVE, Memory, Order, Task
from drivers.vda5050.monitor import Monitor
from drivers.vda5050.orders import Writer
from drivers.vda5050.places import Places
from drivers.vda5050.radio import URGENT, Radio

IGNORED_SENDINGS = 10  # of one order, after which a warning is raised


class VehicleDevice(Device, Observable):
    """Carries out the model's commands with one vehicle."""

    handshake = "vda5050"
    link_remedy = CHECK_BROKER

    def __init__(self, radio: Radio, writer: Writer, places: Places, pauses: bool) -> None:
        self.memory = {}
        self._radio, self._writer, self._places, self._pauses = radio, writer, places, pauses
        self._known = self.memory, Memory()  # the stored form, and what it means
        self._step = Step(Memory())  # the last decision
        self._held: bool | None = None  # as of the last `write`
        self._sendings: int | None = None  # of the order's last update; None if not known
        self._has_unsent = False
        self._monitor = Monitor(radio, places)

    @property
    def _memory(self) -> Memory:
        if self._known[0] is not self.memory:
            self._known = self.memory, Memory.of(self.memory)
        return self._known[1]

    def _remember(self, memory: Memory) -> None:
        if memory != (before := self._memory):
            if _version(memory.order) != _version(before.order):
                self._sendings = 0
            self.memory = memory.stored()
            self._known = self.memory, memory

    @property
    def task(self) -> int | None:
        return task.number if (task := self._memory.task) else None

    @property
    def ready(self) -> bool:
        # The first task must wait until the model has been told where the vehicle is.
        return self.task is None and (bool(self._memory.way) or self._monitor.is_fit)

    @property
    def status(self) -> dict[str, Any] | None:
        return self._monitor.status(is_new=not self._memory.way)

    def start(self, command: Command) -> None:
        details = command.details
        if command.op not in (MOVE, *TRANSFERS, *CHARGING):
            raise ValueError(f"A vehicle has no operation {command.op!r}.")
        way = list(details["base"]) if command.op == MOVE else [details["node"]]
        station, job = details.get("station", ""), str(details.get("job", ""))
        task = Task(command.task, command.op, list(details.get("horizon", ())), station, job)
        aborted = self._memory.aborted and command.op == MOVE
        begins_order = command.op == MOVE and not self._memory.open_order
        if self._memory.way and (begins_order or self._memory.way[0] != way[0]):
            self._radio.unsettle()  # a person may have moved the vehicle since its last state
        self._remember(replace(self._memory, task=task, way=way, aborted=aborted))
        self._radio.start_afresh()
        # So that the task and its order share one commit. Only `read` can give an outcome.
        if not (step := decide(self._memory, self._view())).outcome:
            self._remember(step.memory)

    def cancel(self) -> None:
        self._remember(replace(self._memory, stopping=True, aborted=True))
        self._radio.start_afresh()

    def halt(self) -> None:
        if self._memory.open_order:
            self._remember(replace(self._memory, stopping=True))
            self._radio.start_afresh()

    def resync(self) -> None:
        task = self._memory.task
        self._remember(replace(self._memory, task=task and replace(task, in_doubt=True)))
        self._cancel_any_order()

    def forget_task(self) -> None:
        self._remember(replace(self._memory, task=None, aborted=False))
        self._cancel_any_order()

    def _cancel_any_order(self) -> None:
        order = self._memory.order
        order = order and replace(order, closed=True)
        self._remember(replace(self._memory, order=order, stopping=True))
        self._radio.start_afresh()

    async def read(self) -> Reading:
        try:
            await self._radio.connect()
        finally:
            self._monitor.update(self._memory)
        view = self._view()
        step = decide(self._memory, view)
        pause = self._decide_pause(step.memory, view)
        self._remember(pause.memory)
        self._step = step._replace(ask=step.ask or pause.ask)
        self._radio.ask(self._step.ask)
        self._monitor.update(self._memory)
        order, place = self._memory.open_order, self._monitor.place
        is_ignored = order and not order.accepted and (self._sendings or 0) >= IGNORED_SENDINGS
        return Reading(
            step.outcome,
            running=bool(order and order.accepted and not self._memory.paused),
            conditions=self._monitor.conditions(bool(is_ignored)),
            data=(place,) if place else (),
            cause=step.cause,
        )

    async def write(self, held: bool) -> None:
        if held != self._held:
            self._held = held
            if self._pauses or self._memory.paused:
                self._radio.start_afresh()
        memory, view, self._has_unsent = self._memory, self._view(), False
        for step in (decide(memory, view), self._decide_pause(memory, view)):
            # A step that changes the memory must first go through `read` and the journal.
            if step.memory != memory:
                self._radio.stir()
            elif step.send and (step.send in URGENT or not held):
                self._send(step.send, memory)

    def _send(self, what: str, memory: Memory) -> None:
        if what != ORDER:
            self._radio.send_action(what)
        elif memory.order and self._radio.send_order(memory.order):
            self._sendings = (self._sendings or 0) + 1
        else:
            self._has_unsent = True
        self._step = self._step._replace(ask=True)

    async def pause(self) -> None:
        await self._radio.wait(self._step.ask, self._has_unsent)

    async def close(self) -> None:
        await self._radio.close()

    def _decide_pause(self, memory: Memory, view: View | None) -> Step:
        if view is None or self._held is None:
            return Step(memory)
        return decide_pause(memory, view, self._held and self._pauses)

    def _view(self) -> View | None:
        if (state := self._radio.state) is None:
            return None
        radio = self._radio
        is_halted = bool(state.paused) or state.safety_state.field_violation
        return View(
            state,
            radio.settled,
            self._sendings == 0,
            is_halted or troubles.trouble_in(state, self._memory, self._places) is not None,
            radio.inbox.answers,
            radio.factsheet,
            radio.new_id(),
            self._places,
            self._writer,
        )

    async def observe(self) -> Observation:
        return await self._monitor.observe()

    @property
    def adaptations(self) -> list[str]:
        inbox = self._radio.inbox
        if inbox.factsheet:
            return inbox.factsheet.described()
        return ["The vehicle has sent no factsheet."] if inbox.state else []


def _version(order: Order | None) -> tuple[str, int] | None:
    return (order.id, order.update) if order else None
