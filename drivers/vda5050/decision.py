"""Decides what follows from the memory and a vehicle's state. All of it is pure.

`decide` may be called at any time and any number of times. What a state shows under one of our ids
is true, however old the state is. What a state does not show counts only if the state is
`settled`, which means that it was made after all that was sent had had its time to arrive.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from controller.kernel.messages import Done, Stopped, StopReason
from drivers.vda5050.factsheet import Factsheet
from drivers.vda5050.inbox import Answer
from drivers.vda5050.memory import MOVE, Memory, Order, Task
from drivers.vda5050.messages import (
    CANCEL,
    DROP,
    FAILED,
    FINISHED,
    PICK,
    RUNNING,
    START_CHARGING,
    START_PAUSE,
    STOP_CHARGING,
    STOP_PAUSE,
    Error,
    State,
)
from drivers.vda5050.orders import Writer, action_id
from drivers.vda5050.places import Places

ORDER = "order"
TRANSFERS = {"load": PICK, "unload": DROP}
CHARGING = {"start-charging": START_CHARGING, "stop-charging": STOP_CHARGING}
MOST_FAILURES = 3  # orders for one task that a vehicle may reject or drop
_WHILE_RUNNING = 1  # the code of a task that was aborted after it had started
_LARGEST_HEADER_ID = 2**32 - 1


@dataclass(frozen=True, slots=True)
class View:
    """All that a decision needs, apart from the memory."""

    state: State
    settled: bool
    unsent: bool  # it is certain that the memory's order was never sent in its last update
    blocked: bool  # the vehicle can take no order now
    answers: Mapping[str, Answer]  # to the last instant action of each type
    factsheet: Factsheet
    new_id: str  # for the next order
    places: Places
    writer: Writer

    def status_of(self, instant_action: str) -> str | None:
        """Return how far the vehicle is with the last instant action of this type."""
        return self.answers[instant_action].status if instant_action in self.answers else None


class Step(NamedTuple):
    """A decision."""

    memory: Memory
    send: str | None = None  # ORDER, or the type of an instant action
    ask: bool = False  # only a settled state lets the work continue
    outcome: Done | Stopped | None = None
    cause: str | None = None  # completes "The operation load on vehicle.1 ..."


def decide(memory: Memory, view: View | None) -> Step:
    """Return the next step. `view` is None while the vehicle's state is not known."""
    if memory.task and memory.task.in_doubt:
        return _stop(memory, "doubt", "is in doubt, because an operator has run `resync`.")
    if view is None:
        return _without_state(memory)
    state, order = view.state, memory.open_order
    if order and not order.accepted and _shows(state, order):
        memory = replace(memory, order=replace(order, accepted=True))
    if done := _reported_done(memory, view):
        return done
    if memory.stopping:
        return _cancel(memory, view)
    if (task := memory.task) is None:
        return Step(memory)
    if order := memory.open_order:
        follow = _follow_transfer if order.action else _follow_route
        return follow(memory, task, order, view)
    return _begin(memory, task, view)


def decide_pause(memory: Memory, view: View, held: bool) -> Step:
    """Keep the vehicle paused while the cell is held. Never end a pause that began otherwise."""
    is_paused = view.state.paused
    if held:
        if is_paused or view.status_of(START_PAUSE) in (RUNNING, FINISHED, FAILED):
            return Step(memory)
        return Step(replace(memory, paused=True), START_PAUSE, ask=True)
    if not memory.paused:
        return Step(memory)
    if is_paused and view.status_of(STOP_PAUSE) != FAILED:
        return Step(memory, None if view.status_of(STOP_PAUSE) == RUNNING else STOP_PAUSE, ask=True)
    return Step(replace(memory, paused=not view.settled), ask=not view.settled)


def _without_state(memory: Memory) -> Step:
    """Withdraw an aborted task that no order is for. A silent vehicle may still hear a cancel."""
    task, order = memory.task, memory.open_order
    if task and memory.aborted and not (order and (order.action or task.op == MOVE)):
        return _stop(memory, "cancelled")
    return Step(memory, CANCEL if memory.stopping and memory.order else None)


# Outcomes


def _done(memory: Memory) -> Step:
    assert memory.task
    task, order = memory.task, memory.open_order
    goes_on = task.op == MOVE and bool(memory.way[2:] or task.horizon)
    memory = replace(memory, task=None, aborted=memory.aborted and goes_on)
    if task.op != MOVE:
        return Step(_closed(memory), outcome=Done(task.number))
    if order:
        memory = replace(
            memory, order=replace(order, nodes=order.nodes[1:], passed=order.passed + 1)
        )
    return Step(replace(memory, way=memory.way[1:]), outcome=Done(task.number))


def _stop(memory: Memory, reason: StopReason, cause: str | None = None, code: int = 0) -> Step:
    assert memory.task
    outcome = Stopped(memory.task.number, reason, code)
    return Step(replace(_closed(memory), task=None, aborted=False), outcome=outcome, cause=cause)


def _closed(memory: Memory) -> Memory:
    return replace(memory, order=memory.order and replace(memory.order, closed=True))


def _reported_done(memory: Memory, view: View) -> Step | None:
    """Return the outcome if the state shows that the order has done the task."""
    task, order, state = memory.task, memory.open_order, view.state
    if not (task and order):
        return None
    if order.action:
        action = state.actions.get(action_id(order))
        return _done(memory) if action and action.action_status == FINISHED else None
    is_ours = task.op == MOVE and order.nodes[:2] == memory.way[:2]
    # An update that the vehicle has not shown cannot have taken it beyond the stitch.
    is_known = order.accepted or order.stitch > order.passed
    has_passed = is_ours and is_known and view.places.passed_in_order(state, order)
    return _done(memory) if has_passed else None


def _try_again(memory: Memory, task: Task, view: View, cause: str) -> Step:
    """Close an order that has certainly not done the task, and make another if that may help."""
    has_work = bool(view.state.has_work and memory.order and view.state.order_id == memory.order.id)
    task = replace(task, failures=task.failures + 1)
    memory = replace(_closed(memory), task=task, stopping=has_work)
    if task.failures >= MOST_FAILURES:
        return _stop(memory, "fault", cause)
    return decide(memory, view)


# An order that is open


def _shows(state: State, order: Order) -> bool:
    return state.order_id == order.id and state.order_update_id >= order.update


def _is_awaited(state: State, order: Order) -> bool:
    """Return whether the vehicle is still as it was before this update, with no restart."""
    before = order.id if order.update else order.previous
    return not order.accepted and state.order_id == before and state.header_id >= order.header


def _rejection(state: State, order: Order) -> Error | None:
    ids, update = {order.id, action_id(order)}, str(order.update)
    about_order = (error for error in state.errors if ids & {*error.about.values()})
    return next((e for e in about_order if e.about.get("orderUpdateId", update) == update), None)


def _deliver(memory: Memory, task: Task, order: Order, view: View) -> Step:
    """Send an update that the vehicle certainly does not have."""
    if not view.unsent and (error := _rejection(view.state, order)):
        remedy = " Check `action_parameters` in the config." if order.action else ""
        return _try_again(memory, task, view, f"was rejected by the vehicle: {error}.{remedy}")
    return Step(memory, None if view.blocked else ORDER)


def _cancel(memory: Memory, view: View) -> Step:
    """Stop the vehicle. Only its state counts, so a cancel that gets no answer blocks nothing."""
    if view.state.is_busy:
        is_due = view.state.has_work and view.status_of(CANCEL) != RUNNING
        return Step(memory, CANCEL if is_due else None)
    if not view.settled:
        return Step(memory, ask=True)
    order = memory.open_order
    is_transfer = order and order.action and memory.task
    return decide(replace(memory if is_transfer else _closed(memory), stopping=False), view)


def _follow_transfer(memory: Memory, task: Task, order: Order, view: View) -> Step:
    state, id = view.state, action_id(order)
    if id in state.actions:
        if state.actions[id].action_status != FAILED:
            return Step(memory)
        if memory.aborted:
            return _stop(memory, "cancelled", code=_WHILE_RUNNING)
        return _stop(memory, "fault", f"has failed in the vehicle: {state.why_failed(id)}.")
    if not (view.settled or view.unsent):
        return Step(memory, ask=True)
    if _is_awaited(state, order) and not memory.aborted:
        return _deliver(memory, task, order, view)
    if view.unsent or _is_awaited(state, order):
        return decide(_closed(memory), view)
    if state.order_id == order.id and state.is_busy:
        return Step(memory)
    cause = "is in doubt, because the vehicle no longer knows its order."
    if state.loads is not None:
        cause += f" The vehicle reports {'a' if state.loads else 'no'} load."
    return _stop(memory, "doubt", cause)


def _follow_route(memory: Memory, task: Task, order: Order, view: View) -> Step:
    state = view.state
    if memory.way[: len(order.nodes)] != order.nodes:  # the model has the vehicle somewhere else
        return decide(replace(memory, stopping=True), view)
    if _shows(state, order) and state.has_work:
        return _extend(memory, task, order, view)
    if _shows(state, order) and len(order.nodes) == 1:
        return decide(_closed(memory), view)
    if not (view.settled or (view.unsent and not order.accepted)):
        return Step(memory, ask=True)
    if _is_awaited(state, order):
        return _deliver(memory, task, order, view)
    if state.is_busy:
        # With our order's id, the vehicle has lost an update, or its count of states has wrapped.
        is_ours = state.order_id == order.id and state.has_work
        return decide(replace(memory, stopping=True), view) if is_ours else Step(memory)
    if order.accepted and len(order.nodes) == 1 and order.passed:
        return decide(_closed(memory), view)
    if state.agv_position is None and view.places.passed_on(state, memory.way) is None:
        cause = "is in doubt, because the vehicle knows neither its order nor its position."
        return _stop(memory, "doubt", cause)
    if view.places.passed_on(state, memory.way):
        return decide(_closed(memory), view)
    return _try_again(memory, task, view, "has failed, because the vehicle drops each order.")


def _extend(memory: Memory, task: Task, order: Order, view: View) -> Step:
    """Give the order the model's base and horizon. Without a horizon, the order can end."""
    stitch = order.passed + len(order.nodes) - 1
    blank = replace(order, update=order.update + 1, stitch=stitch, accepted=False)
    update = _filled(blank, memory.way, task.horizon, view)
    if view.blocked or (update.nodes, update.horizon) == (order.nodes, order.horizon):
        return Step(memory)
    return Step(replace(memory, order=replace(update, header=view.state.header_id)), ORDER)


def _filled(order: Order, base: list[str], horizon: list[str], view: View) -> Order:
    """Return the order with as much of the base and the horizon as the vehicle can take."""

    def from_the_longest() -> Iterator[Order]:
        least = max(len(order.nodes), min(2, len(base)))
        most = min(len(base) + len(horizon), view.factsheet.most_nodes or _LARGEST_HEADER_ID)
        for size in range(max(least, most), least - 1, -1):
            yield replace(order, nodes=base[:size], horizon=horizon[: max(0, size - len(base))])

    limit = view.factsheet.strings.msg_len
    for filled in from_the_longest():
        body = limit and view.writer.order(filled, view.factsheet)
        if not body or len(view.writer.encode(body, _LARGEST_HEADER_ID)) <= limit:
            break
    return filled


# A task with no open order


def _begin(memory: Memory, task: Task, view: View) -> Step:
    state, way = view.state, memory.way
    if state.is_busy:
        if memory.aborted:
            return _stop(memory, "cancelled")
        is_ours = memory.order and state.order_id in (memory.order.id, memory.order.previous)
        return (
            _cancel(replace(memory, stopping=True), view)
            if is_ours and state.has_work
            else Step(memory)
        )
    passed = view.places.passed_on(state, way)
    if passed:
        return _done(memory) if view.settled else Step(memory, ask=True)
    if task.op in CHARGING:
        return _switch_charging(memory, CHARGING[task.op], view)
    if memory.aborted:
        has_run = task.op == MOVE and memory.order and memory.order.nodes[:2] == way[:2]
        return _stop(memory, "cancelled", code=_WHILE_RUNNING if has_run else 0)
    if view.places.is_astray(state, way):  # `locate` is refused until the task has stopped
        if not view.settled:
            return Step(memory, ask=True)
        if task.op == MOVE:
            cause = "is in doubt, because the vehicle is not on its released way."
            return _stop(memory, "doubt", cause)
        return _stop(memory, "fault", "was not sent, because the vehicle is not at its node.")
    is_elsewhere = passed is None and (state.agv_position or view.places.node_at(state))
    if view.blocked or is_elsewhere:
        return Step(memory)
    if state.battery_state.charging and view.status_of(STOP_CHARGING) != FAILED:
        return _instant(memory, STOP_CHARGING, view)
    order = Order(view.new_id, way[:1], state.order_id, state.header_id)
    if task.op == MOVE or not (memory.order and memory.order.id == state.order_id):
        # Before a transfer, this is an order with one node, so that the vehicle shows an id of
        # ours. While it still shows that id, it has neither got the transfer nor restarted.
        order = replace(order, deviation=view.places.deviation_to_start(state, way))
        return Step(replace(memory, order=_filled(order, way, task.horizon, view)), ORDER)
    action = TRANSFERS[task.op]
    if action == PICK and any(load.load_id == task.job for load in state.loads or ()):
        return _stop(memory, "fault", "was not sent, because the vehicle already has this load.")
    parameters = view.writer.parameters(action, task, view.factsheet)
    return Step(replace(memory, order=replace(order, action=action, parameters=parameters)), ORDER)


def _switch_charging(memory: Memory, action: str, view: View) -> Step:
    status, is_charging = view.status_of(action), view.state.battery_state.charging
    # A vehicle with a full battery may stop charging before a state has shown it.
    if action == START_CHARGING and (is_charging or status == FINISHED):
        return _done(memory)
    if action == STOP_CHARGING and not is_charging:
        return _done(memory) if view.settled else Step(memory, ask=True)
    if status == FAILED:
        return _stop(memory, "fault", f"has failed in the vehicle: {view.answers[action].why}.")
    if memory.aborted:
        return _stop(memory, "cancelled")
    return (
        Step(memory)
        if view.blocked and action == START_CHARGING
        else _instant(memory, action, view)
    )


def _instant(memory: Memory, action: str, view: View) -> Step:
    if view.status_of(action) == RUNNING:
        return Step(memory)
    return Step(memory, action) if view.settled else Step(memory, ask=True)
