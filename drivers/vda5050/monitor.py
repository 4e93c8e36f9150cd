"""Keeps what the model, the alarms and `probe` are told about one vehicle."""

import asyncio
from typing import Any

from controller.kernel.whereabouts import Whereabouts
from controller.live.device import FaultCondition, LinkError
from drivers.handshakes.observation import Observation
from drivers.vda5050 import troubles
from drivers.vda5050.factsheet import Factsheet
from drivers.vda5050.memory import Memory
from drivers.vda5050.messages import State, shown
from drivers.vda5050.places import Places
from drivers.vda5050.radio import Radio, now_s
from drivers.vda5050.troubles import Trouble

OBSTACLE_S = 3.0  # a person who walks past a vehicle raises no alarm
PROBE_S = 0.8  # the time that a vehicle has to answer one look of `probe`
_PROBE_STEP_S = 0.005
_CHECK_THE_NAME = (
    "Check that the vehicle is switched on, and check the spelling of its name in `vehicles`."
    " Upper and lower case must match."
)
_LOST = Whereabouts("The vehicle moves without an order, and does not know its position.")


class Monitor:
    """Watches one vehicle. A short interruption changes neither its status nor its alarm."""

    def __init__(self, radio: Radio, places: Places) -> None:
        self.place: str | Whereabouts | None = None  # a node, if one describes it
        self._radio, self._places = radio, places
        self._trouble: Trouble | None = None
        self._battery: int | None = None
        self._charging: bool | None = None  # None until the first state
        self._obstacle_s: float | None = None  # since when the protective field is violated
        self._misfits: tuple[Factsheet | None, list[str]] = None, []

    @property
    def is_fit(self) -> bool:
        """Whether the vehicle has been heard, and can work."""
        return self._charging is not None and not self._trouble

    def status(self, is_new: bool) -> dict[str, Any] | None:
        """Return the status for the model. A vehicle `is_new` until its first command."""
        if not (self.is_fit or self._trouble):
            # A new vehicle could be in the way of any other vehicle.
            return {"problem": "not yet connected"} if is_new else None
        return {
            "problem": self._trouble and self._trouble.problem,
            "battery": self._battery,
            "node": self.place if is_new and isinstance(self.place, str) else None,
            "charging": self._charging,  # a vehicle may stop by itself, as when it restarts
        }

    def conditions(self, ignores_orders: bool) -> dict[FaultCondition, str]:
        """Return the vehicle's one alarm, if it has any."""
        if self._trouble:
            return {self._trouble.alarm: self._trouble.text}
        warnings = self._warnings()
        if ignores_orders:
            warnings.append(f"The vehicle ignores the orders on {self._radio.topic}/order.")
        return {"vehicle warning": " ".join(warnings)} if warnings else {}

    def update(self, memory: Memory) -> None:
        """Take in the vehicle's newest state, or its lack of one."""
        if (state := self._radio.state) is None:
            self.place, self._trouble = None, self._link_trouble() or self._trouble
            return
        obstacle = self._obstacle(state)
        trouble = troubles.trouble_in(state, memory, self._places)
        self._trouble = trouble or self._link_trouble() or obstacle
        level, self._charging = state.battery_state.battery_charge, state.battery_state.charging
        if level is None or not 0 <= level <= 100:
            self._battery = None
        elif self._battery is None or abs(level - self._battery) >= 1:  # so that noise is ignored
            self._battery = int(level)
        self.place = self._place_in(state, memory)

    def _place_in(self, state: State, memory: Memory) -> str | Whereabouts | None:
        """Return where the vehicle is. Only the model knows whether it may be there."""
        places, order, way = self._places, memory.order, memory.way
        position = state.agv_position
        known = position if position and position.position_initialized else None
        works = state.is_busy and state.operating_mode in troubles.TAKES_ORDERS
        is_ours = order and works and state.order_id == order.id
        if order and is_ours and (known is None or places.is_near(known, order.nodes)):
            return None if order.closed else order.nodes[places.passed_in_order(state, order)]
        node = places.node_at(state, way[:1])
        if known is None:
            return _LOST if position and state.driving else node
        # An edge of its own way may pass close to another node.
        if node and (node in way or places.passed_on(state, way) is None):
            return node
        return places.whereabouts(known)

    async def observe(self) -> Observation:
        """Ask for a new state, and describe it. Raise `LinkError` if none comes."""
        radio, inbox = self._radio, self._radio.inbox
        await radio.connect()
        inbox.interrupt(asked_s := now_s())
        while not inbox.current and now_s() < asked_s + PROBE_S:
            radio.ask(needs_proof=True)
            await asyncio.sleep(_PROBE_STEP_S)
        if (state := inbox.state) is None or inbox.heard_s < asked_s:
            silence = troubles.silence(radio.topic, inbox.damage)
            text = (troubles.OFFLINE if inbox.is_offline else silence).text
            was_heard = state or inbox.is_offline or inbox.damage
            raise LinkError(text if was_heard else f"{text} {_CHECK_THE_NAME}")
        values = {
            "node": self._places.node_at(state),
            "battery": state.battery_state.battery_charge,
            "order": shown(state.order_id),
            "loads": None if state.loads is None else len(state.loads),
        }
        # With `stopping`, an order is no trouble. It may be that of the running cell.
        if trouble := troubles.trouble_in(state, Memory(stopping=True), self._places):
            return Observation(trouble.problem, values, problem=trouble.text)
        activity = "charging" if state.battery_state.charging else "idle"
        activity = "driving" if state.driving else "working" if state.has_work else activity
        return Observation(activity, values, problem=" ".join(self._warnings()) or None)

    def _link_trouble(self) -> Trouble | None:
        radio = self._radio
        if radio.inbox.is_offline:
            return troubles.OFFLINE
        if radio.is_silent:
            return troubles.silence(radio.topic, radio.inbox.damage)
        return troubles.deafness(radio.topic) if radio.is_deaf else None

    def _obstacle(self, state: State) -> Trouble | None:
        if not state.safety_state.field_violation:
            self._obstacle_s = None
            return None
        if self._obstacle_s is None:
            self._obstacle_s = now_s()
        return troubles.FIELD_VIOLATED if now_s() - self._obstacle_s >= OBSTACLE_S else None

    def _warnings(self) -> list[str]:
        inbox, site = self._radio.inbox, self._places.site
        if inbox.factsheet and inbox.factsheet is not self._misfits[0]:
            self._misfits = inbox.factsheet, list(troubles.misfits(inbox.factsheet, site))
        reported = troubles.warnings_in(inbox.state, site, inbox.sent) if inbox.state else ()
        return [*reported, *self._misfits[1]]
