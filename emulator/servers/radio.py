"""Carries the messages of an emulated VDA 5050 vehicle to a broker and back, with link faults."""

import asyncio
from collections import deque
from collections.abc import Callable
from functools import partial

from emulator.cell import Cell
from emulator.plcs.vda5050.vehicle import Vda5050Vehicle
from emulator.servers.broker import Exchange
from emulator.servers.faults import Faults

Publish = Callable[[str, bytes, bool], None]  # gets a topic, a message and the retain flag

HEARD = "order", "instantActions"  # the last level of the topics to which a vehicle subscribes
RETAINED = "connection", "factsheet"
DROPPED_S = 0.1


class Pacer:
    """Advances a cell whenever something is due, because the cell moves only when asked."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._timer: asyncio.Handle | None = None
        self._is_woken = self._is_stopped = False

    def wake(self) -> None:
        """Look at the cell soon. A vehicle's listener may call this."""
        if not (self._is_woken or self._is_stopped):
            self._is_woken = True
            self._replace_timer(asyncio.get_running_loop().call_soon(self._catch_up))

    def stop(self) -> None:
        """Leave the cell alone from now on."""
        self._is_stopped = True
        self._replace_timer(None)

    def _catch_up(self) -> None:
        self._is_woken = True
        self._cell.advance()
        self._is_woken = False
        if (due := self._cell.next_event_time) is not None:
            self._timer = asyncio.get_running_loop().call_later(
                due - self._cell.time, self._catch_up
            )

    def _replace_timer(self, timer: asyncio.Handle | None) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = timer


class _Lane:
    """One direction of a link. As in MQTT, no message overtakes another."""

    def __init__(self) -> None:
        self._waiting: deque[Callable[[], None]] = deque()
        self._last_due = 0.0

    def send(self, delay_s: float, deliver: Callable[[], None]) -> None:
        loop = asyncio.get_running_loop()
        self._waiting.append(deliver)
        self._last_due = max(self._last_due, loop.time() + delay_s)
        loop.call_at(self._last_due, lambda: self._waiting.popleft()())


class Radio:
    """Connects one vehicle, whose topics begin with `root`. Each message may meet a fault."""

    def __init__(self, vehicle: Vda5050Vehicle, root: str, pacer: Pacer, faults: Faults) -> None:
        self.vehicle, self.root, self.faults = vehicle, root, faults
        self._pacer = pacer
        self._publish: Publish | None = None  # None while there is no connection
        self._is_dropped = False
        self._up, self._down = _Lane(), _Lane()
        vehicle.listeners.append(self._send)

    @property
    def topics(self) -> list[str]:
        """Return the topics to which the vehicle subscribes."""
        return [f"{self.root}/{leaf}" for leaf in HEARD]

    def attach(self, exchange: Exchange) -> None:
        """Connect to a broker in this process."""
        for topic in self.topics:
            exchange.subscribe(topic, self.hear)
        self.connect(exchange.publish)

    def connect(self, publish: Publish | None) -> None:
        """Begin to use a new connection, or None when it has ended."""
        self._publish = publish
        if publish:
            self.vehicle.announce()
            self._pacer.wake()

    def drop(self, seconds: float = DROPPED_S) -> None:
        """Lose the connection for this time. The broker publishes the vehicle's last will."""
        if self._publish and not self._is_dropped:
            will = self.vehicle.connection("CONNECTIONBROKEN")
            self._up.send(0, partial(self._to_broker, "connection", will))
            self._is_dropped = True
            asyncio.get_running_loop().call_later(seconds, self._recover)

    def hear(self, topic: str, payload: bytes, retained: bool = False) -> None:
        """Take a message from the broker. A retained message may be of any age."""
        if not retained:
            self._carry(self._down, partial(self._to_vehicle, topic.rpartition("/")[2]), payload)

    def _recover(self) -> None:
        self._is_dropped = False
        self.connect(self._publish)

    def _send(self, leaf: str, payload: bytes) -> None:
        self._pacer.wake()
        self._carry(self._up, partial(self._to_broker, leaf), payload, leaf == "connection")

    def _carry(
        self, lane: _Lane, deliver: Callable[[bytes], None], payload: bytes, is_sure: bool = False
    ) -> None:
        """Pass a message on. One that `is_sure` has QoS 1, so MQTT repeats it after a fault."""
        if self._is_dropped or not self._publish:
            return
        fault = None if is_sure else self.faults.next_fault()
        if fault in ("short", "garbled") and lane is self._up:
            payload = payload[:-1]  # JSON has no checksum, so only its punctuation is damaged
        elif fault not in (None, "late", "dropped", "doubled"):
            return
        for _ in range(2 if self.faults.echo or fault == "doubled" else 1):
            lane.send(self.faults.late_s if fault == "late" else 0, partial(deliver, payload))
        if fault == "dropped":
            self.drop()

    def _to_broker(self, leaf: str, payload: bytes) -> None:
        if self._publish:
            self._publish(f"{self.root}/{leaf}", payload, leaf in RETAINED)

    def _to_vehicle(self, leaf: str, payload: bytes) -> None:
        self.vehicle.receive(leaf, payload)
        self._pacer.wake()
