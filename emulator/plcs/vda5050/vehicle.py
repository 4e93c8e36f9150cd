"""A vehicle that obeys a master control by VDA 5050.

A server passes each message to `receive`, and publishes what the vehicle gives to its `listeners`.
After each change, `_proceed` starts the next action or the next edge of the order, and the vehicle
reports its state once for all changes of that instant.

A violation in an action fails that action. A violation on the way stops the vehicle with a fatal
error, until its order is cancelled or a person moves it. An action that the emulator does not know,
such as a layout's own action, finishes at once.

The last two groups of methods inject faults, and do what an operator would do by hand.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from controller.errors import Refused
from emulator.equipment.agvs import Agv
from emulator.equipment.floor import Violation
from emulator.equipment.timeline import Event
from emulator.plcs.mailbox import JAM, CellContext
from emulator.plcs.vda5050 import messages, reports
from emulator.plcs.vda5050.messages import Action, Element, Malformed, Order
from emulator.plcs.vda5050.motion import Motion
from emulator.plcs.vda5050.orders import CurrentOrder, Rejected

TOLERANCE_M = 0.01  # of a position, if the order allows no greater deviation


@dataclass(frozen=True, slots=True)
class Traits:
    """The choices that the specification leaves to a vehicle's manufacturer."""

    reports_loads: bool = True
    stops_at_once: bool = True  # otherwise `cancelOrder` waits for the next node, or the action
    remembers_node: bool = True  # whether `lastNodeId` survives a restart


class Vda5050Vehicle:
    """Plays one vehicle. Each public method first runs the due events."""

    def __init__(self, context: CellContext, body: Agv) -> None:
        self.body, self.traits = body, Traits()
        self.sender = reports.Sender("emulator", str(body.number))
        # Each gets the last level of a topic and a message, and must not call the vehicle.
        self.listeners: list[Callable[[str, bytes], None]] = []
        self.order = CurrentOrder(body.node or "")
        self._context, self._timeline = context, context.timeline
        self._motion = Motion(context, body, self._changed)
        self._errors: dict[str, dict[str, Any]] = {}  # the warnings, by their type
        self._fatal: dict[str, Any] | None = None
        self._cancels: list[Action] = []  # that wait for the vehicle to stop
        self._jam_code: int | None = None
        self._is_paused = self._is_blocked = self._is_manual = self._is_silent = False
        self._next_state: Event | None = None

    def receive(self, topic: str, payload: bytes) -> None:
        """Take a message. `topic` is "order" or "instantActions"."""
        self._timeline.advance()
        if self._is_silent:
            return
        try:
            message = messages.read_message(payload)
            if topic == "order":
                self._take(messages.read_order(message))
            else:
                for action in messages.read_instant_actions(message):
                    self._act_instantly(action)
        except Malformed as error:
            self._report(f"{topic}: {error}")
            self._warn("validationError", str(error), topic=topic)
        self._timeline.advance()

    def connection(self, state: str) -> bytes:
        """Return a message for the topic `connection`, such as the last will."""
        return self.sender.message("connection", self._timeline.now, {"connectionState": state})

    def announce(self) -> None:
        """Publish what a vehicle publishes when it has connected to the broker."""
        self._timeline.advance()
        self._publish("connection", {"connectionState": "ONLINE"})
        self._publish_state()

    # Orders

    def _take(self, order: Order) -> None:
        if self.order.is_repeated_by(order):
            return
        self._check_positions(order)
        try:
            if self.body.is_charging:
                raise Rejected("orderError", "The vehicle is charging.")
            if self._is_manual or self._fatal or self._cancels:
                raise Rejected("orderError", "The vehicle is not ready for an order.")
            self.order.accept(order, self._is_within_reach)
        except Rejected as error:
            self._warn(error.kind, str(error), orderId=order.id, orderUpdateId=order.update)
        else:
            self._errors.clear()
            self._proceed()

    def _check_positions(self, order: Order) -> None:
        for node in order.nodes:
            given, true = node.position, self.body.roads.nodes.get(node.id)
            if given and true and math.dist(given[:2], true[:2]) > TOLERANCE_M:
                raise Malformed(f"The node {node.id} has another position than in the layout.")

    def _is_within_reach(self, node: Element) -> bool:
        here, there = self._motion.position, node.position or self.body.roads.nodes.get(node.id)
        if here is None or there is None or here.map != there.map:
            return False
        return math.dist(here[:2], there[:2]) <= max(node.deviation, TOLERANCE_M)

    def _proceed(self) -> None:
        """Start whatever can start now."""
        self._changed()
        if self._motion.is_busy:
            return
        if self._cancels:
            self._drop_order()
        while self.order.due and not (self._motion.is_busy or self._is_paused or self._fatal):
            self._start(self.order.due[0])
        is_held = self._is_paused or self._is_blocked or self._fatal or self.body.is_charging
        if (node := self.order.next_node) and not (self.order.due or is_held):
            self._drive_to(node.id)

    def _drive_to(self, goal: str) -> None:
        body = self.body
        if body.towards == self.order.last_node and goal != body.node:
            goal = self.order.last_node  # the order began at the end of the vehicle's edge

        def arrived() -> None:
            if (node := self.order.next_node) and node.id == body.node:
                self.order.traverse()
            self._proceed()

        try:
            self._motion.drive(goal, arrived)
        except Violation as violation:
            self._report(str(violation))
            self._fatal = reports.error("violation", str(violation), "FATAL", orderId=self.order.id)

    def _drop_order(self) -> None:
        self._motion.stop()
        self.order.delete()
        for action in self._cancels:
            action.status = "FINISHED"
        self._cancels, self._fatal = [], None

    # Actions

    def _start(self, action: Action) -> None:
        """Start the order's next action."""
        try:
            if action.type not in ("pick", "drop"):
                self._switch_charging(action)
                self._end_action()
            elif (code := self._jam_code) is not None:
                self._jam_code = None
                self._end_action(f"The load handling has jammed, with the fault code {code}.")
            else:
                job, station = self._job_and_station(action)
                self._motion.transfer(action.type == "pick", job, station, self._transferred)
                action.status = "RUNNING"
        except Violation as violation:
            self._report(f"{action.type}: {violation}")
            self._end_action(str(violation))

    def _transferred(self) -> None:
        self._end_action()
        self._proceed()

    def _end_action(self, failure: str = "") -> None:
        action = self.order.due.popleft()
        action.status, action.result = "FAILED" if failure else "FINISHED", failure
        if failure:
            self._warn("orderActionError", failure, orderId=self.order.id, actionId=action.id)

    def _job_and_station(self, action: Action) -> tuple[int, str]:
        load, station = str(action.parameters.get("loadId")), action.parameters.get("stationName")
        if not (load.isascii() and load.isdigit() and len(load) <= 10):
            raise Violation("The action's `loadId` is not the number of a job.")
        if isinstance(station, str) and station in self.body.station_numbers:
            return int(load), station
        stops = self.body.roads.picks if action.type == "pick" else self.body.roads.drops
        here = [name for name, nodes in stops.items() if self.body.node in nodes]
        if len(here) != 1:  # the layout may give the vehicles other names for the stations
            raise Violation("Neither the action's `stationName` nor its node identifies a station.")
        return int(load), here[0]

    def _switch_charging(self, action: Action) -> None:
        if action.type == "startCharging":
            self._motion.start_charging()
        elif action.type == "stopCharging":
            self._motion.stop_charging()

    def _act_instantly(self, action: Action) -> None:
        self.order.instant_actions.append(action)
        action.status = "FINISHED"
        match action.type:
            case "cancelOrder":
                self._cancel(action)
            case "startPause" | "stopPause":
                self._is_paused = action.type == "startPause"
                self._brake(self._is_paused)
            case "factsheetRequest":
                self._publish("factsheet", reports.factsheet(self.body.roads.actions))
            case kind if kind not in reports.INSTANT_ACTIONS:
                action.status, action.result = "FAILED", "The vehicle has no such instant action."
        try:
            self._switch_charging(action)
        except Violation as violation:
            if self.body.node is not None:  # otherwise a person took it away from its charger
                self._report(f"{action.type}: {violation}")
            action.status, action.result = "FAILED", str(violation)
        self._proceed()

    def _cancel(self, action: Action) -> None:
        if not self.order.is_active:
            action.status = "FAILED"
            self._warn("noOrderToCancel", "The vehicle has no order.", actionId=action.id)
            return
        action.status = "RUNNING"
        self._cancels.append(action)
        if self.traits.stops_at_once:
            self._motion.stop()

    def _brake(self, is_needed: bool) -> None:
        if is_needed and self._motion.is_driving:
            self._motion.stop()

    # Reports

    def _report(self, violation: str) -> None:
        self._context.violations.append(f"{self.body.name}: {violation}")

    def _warn(self, kind: str, text: str, **references: object) -> None:
        self._errors[kind] = reports.error(kind, text, "WARNING", **references)
        self._changed()

    def _changed(self, delay_s: float = 0) -> None:
        if self._next_state:
            self._next_state.action = None
        self._next_state = self._timeline.after(delay_s, self._publish_state)

    def _publish_state(self) -> None:
        body = self.body
        state = reports.order_state(self.order) | {
            "driving": self._motion.is_driving,
            "paused": self._is_paused,
            "operatingMode": "MANUAL" if self._is_manual else "AUTOMATIC",
            "agvPosition": reports.position(self._motion.position),
            "batteryState": {"batteryCharge": body.battery, "charging": body.is_charging},
            "errors": [*self._errors.values(), *filter(None, [self._fatal])],
            "safetyState": {"eStop": "NONE", "fieldViolation": self._is_blocked},
        }
        if self.traits.reports_loads:
            state["loads"] = [] if body.job is None else [{"loadId": str(body.job)}]
        self._publish("state", state)
        self._changed(reports.STATE_EVERY_S)

    def _publish(self, topic: str, fields: dict[str, Any]) -> None:
        if not self._is_silent:
            message = self.sender.message(topic, self._timeline.now, fields)
            for listener in self.listeners:
                listener(topic, message)

    # Injected faults

    def jam(self, code: int = JAM) -> None:
        """Fail the running pick or drop. If none is running, fail the next."""
        self._timeline.advance()
        self._jam_code = code
        if self._motion.handled_job is not None:
            self._motion.stop()
            self._go_on()

    def freeze(self, frozen: bool = True) -> None:
        """Neither hear nor send any message. The vehicle still drives to the end of its base."""
        self._timeline.advance()
        self._is_silent = frozen
        self._go_on()

    def block(self, blocked: bool = True) -> None:
        """Put an obstacle in the vehicle's way, or remove it."""
        self._timeline.advance()
        self._is_blocked = blocked
        self._brake(blocked)
        self._go_on()

    def warm_restart(self) -> None:
        """Restart the software. The vehicle stops, keeps its load, and forgets its order."""
        self._restart(self.traits.remembers_node)

    def cold_start(self) -> None:
        """Restart the software, which also forgets its last node."""
        self._restart(remembers_node=False)

    def _restart(self, remembers_node: bool) -> None:
        self._timeline.advance()
        self._drop_order()
        self._motion.stop_charging()
        self.order = CurrentOrder(self.order.last_node if remembers_node else "")
        self._errors, self._is_paused = {}, False
        self._publish("connection", {"connectionState": "CONNECTIONBROKEN"})  # the last will
        self.sender.sent.clear()
        self.announce()

    def _go_on(self) -> None:
        self._proceed()
        self._timeline.advance()

    # An operator's actions at the vehicle

    def switch_to_manual(self, manual: bool = True) -> None:
        """Enter or leave the manual mode, in which the vehicle has no order."""
        self._timeline.advance()
        self._is_manual = manual
        if manual:
            self._drop_order()
        self._go_on()

    def put(self, node: str | None) -> None:
        """Put the vehicle on a node, which ends its order. None takes it off the layout."""
        self._timeline.advance()
        self.body.require_free(node)
        self._drop_order()
        if node != self.body.node:
            self._motion.stop_charging()
        self.body.put(node)
        if node != self.order.last_node:
            self.order.last_node, self.order.last_sequence = node or "", 0
        self._go_on()

    def give_up(self, job: int) -> None:
        """Let go of a job that a person takes off the floor."""
        self._timeline.advance()
        if job == self._motion.handled_job:
            self._motion.stop()
            self._end_action("A person has taken the load away.")
            self._go_on()
        elif job == self.body.job:
            self._changed()

    def transfer_by_hand(self, is_pick: bool, job: int, station: str) -> None:
        """Put a job on the vehicle or take it off, unless that has happened already."""
        self.give_up(job)
        try:
            if is_pick != (self.body.job == job):
                self._motion.transfer_by_hand(is_pick, job, station)
        except Violation as violation:
            raise Refused(
                f"{self.body.name}: The task cannot be finished by hand. {violation}"
            ) from None
        finally:
            self._go_on()

    def charge_by_hand(self, charging: bool) -> None:
        """Connect the vehicle to its charger, or disconnect it."""
        self._timeline.advance()
        try:
            self._motion.start_charging() if charging else self._motion.stop_charging()
        except Violation as violation:
            raise Refused(f"{self.body.name}: {violation}") from None
        self._go_on()
