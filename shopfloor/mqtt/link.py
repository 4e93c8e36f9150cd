"""Keeps the cell connected to the MQTT broker. The executive never waits for this link.

`Link` connects, and connects again after each failure, with a growing pause. An outage of more
than a second raises an alarm. While the link is connected, these tasks run side by side:

    state     publishes each retained topic of `state.py` when its value changes
    orders    publishes each order's topic and end, from the journal (`order_feed.py`)
    events    publishes jobs, tasks, alarms and actions, from a short queue in memory
    intake    takes orders from the request topic, and answers each message (`intake.py`)
    resend    sends refused retained messages again (`connection.py`)

If one task fails, the link cuts the connection, and the broker publishes the will, "offline". The
next connection publishes the state and the orders again, because the broker may have lost them.
The end of an order is delivered at least once. Other events are delivered at most once.

At a stop, the link gets a few seconds to publish what is left, and then publishes "offline".
"""

import asyncio
import math
import time
from collections import deque
from collections.abc import AsyncIterator, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import aiomqtt
import structlog

from controller.errors import ShopfloorError
from controller.live.history import Event
from drivers.mqtt.broker import Broker, topic_level
from emulator.servers.mosquitto import Mosquitto
from shopfloor.config.mqtt import MqttTable
from shopfloor.daemon.payloads import event_payload
from shopfloor.daemon.running_cell import RunningCell
from shopfloor.daemon.tasks import in_background
from shopfloor.mqtt.connection import STATUS, Connection, Denied, Disconnects, connect
from shopfloor.mqtt.intake import REQUESTS, Intake
from shopfloor.mqtt.order_feed import OrderFeed
from shopfloor.mqtt.state import retained_state

EVENTS = ("job", "task", "alarm", "act")  # the events of orders come from the journal
_DRIVEN_EDGE: tuple[str, list[int], str] = "move", [], "done"  # a move on a track has arguments
WAITING_EVENTS = 1000  # a further event replaces the oldest
ROUND_S = 0.1  # changes are collected for this long, so that a busy cell causes no more work
CANCEL_AGAIN_S = 0.1  # on Python 3.11, aiomqtt can swallow a cancellation
FIRST_RETRY_S, LAST_RETRY_S = 0.25, 5.0
ALARM_AFTER_S = 1.0
CLOSE_S = 3.0  # counted from the stop, because a large run's last commit uses part of this time
SHORTEST_CLOSE_S = 0.2
ALARM = "broker", "mqtt"
REFUSAL_ALARM = "broker", "mqtt messages"
REFUSAL_REMEDY = (
    "Change the broker's settings. The log names each refused message, and the cell keeps running."
)

log = structlog.get_logger()


@asynccontextmanager
async def connected(
    cell: RunningCell, section: MqttTable, config_path: Path
) -> AsyncIterator[None]:
    """Keep the link up for a config with `[mqtt]`. This is a service of the daemon."""
    root = section.topic or f"shopfloor/{topic_level(cell.model.name)}"
    async with AsyncExitStack() as stack:
        if cell.mode == "control":
            link = Link(cell, section, section.broker(config_path), root)
            await stack.enter_async_context(link.running())
        elif private := await _private_broker(stack):
            await stack.enter_async_context(
                Link(cell, section, private, f"dry-run/{root}").running()
            )
        yield


async def _private_broker(stack: AsyncExitStack) -> Broker | None:
    """Start a broker for a dry run, which must not connect to any configured address."""
    server = Mosquitto(Path(stack.enter_context(TemporaryDirectory(prefix="shopfloor-"))))
    stack.callback(server.stop)
    try:
        await asyncio.to_thread(server.start)
    except ShopfloorError as error:
        log.warning("this dry run has no mqtt link", cause=str(error))
        return None
    return Broker(server.host, server.port)


class Link:
    """The cell's link to one broker. All its topics are below `root`."""

    def __init__(self, cell: RunningCell, section: MqttTable, broker: Broker, root: str) -> None:
        self._cell, self._broker, self._root = cell, broker, root
        self._orders = OrderFeed(cell.executive, section.retain_days)
        self._intake = Intake(cell) if section.take_orders else None
        self._events: deque[Event] = deque(maxlen=WAITING_EVENTS)
        self._state: dict[str, Any] = {}  # as the broker has it
        self._disconnects: Disconnects = {}
        self._closing = asyncio.Event()
        self._stopped_at_s = math.inf
        self._down_since_s: float | None = time.monotonic()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Run the link in the background. At the end, let it publish what is left."""
        self._cell.executive.history.retention_limits.append(self._orders.prunable)
        work = self._stay_connected(), self._note_stop()
        try:
            async with in_background(*work, repeat_s=CANCEL_AGAIN_S) as (link, _):
                try:
                    yield
                finally:
                    await self._close(link)
        finally:
            if self._intake:
                self._intake.close()

    async def _close(self, link: asyncio.Task[None]) -> None:
        self._closing.set()
        if self._cell.started.is_set():
            left_s = min(CLOSE_S, self._stopped_at_s + CLOSE_S - time.monotonic())
            await asyncio.wait([link], timeout=max(left_s, SHORTEST_CLOSE_S))

    async def _note_stop(self) -> None:
        await self._cell.executive.stopping.wait()
        self._stopped_at_s = time.monotonic()

    async def _stay_connected(self) -> None:
        await self._cell.started.wait()
        pause_s = FIRST_RETRY_S
        while True:
            last_try = self._closing.is_set()
            try:
                async with connect(
                    self._broker,
                    self._root,
                    self._on_message,
                    self._disconnects,
                    self._report_refusal,
                ) as connection:
                    await self._serve(connection)
                return
            except Exception as error:
                if self._down_since_s is None:
                    pause_s = FIRST_RETRY_S
                self._report_down(error)
            if last_try:
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(pause_s):
                    await self._closing.wait()
            pause_s = min(2 * pause_s, LAST_RETRY_S)

    def _on_message(self, message: aiomqtt.Message) -> None:
        # The broker may remember a subscription from before `take_orders` was turned off.
        if self._intake:
            self._intake.on_message(message)

    def _on_event(self, event: Event) -> None:
        self._orders.on_event(event)
        if event.kind in EVENTS and not _is_driven_edge(event):
            self._events.append(event)

    async def _serve(self, connection: Connection) -> None:
        listeners = self._cell.executive.history.listeners
        self._events.clear()
        self._state.clear()
        self._orders.start()
        listeners.append(self._on_event)
        try:
            work = [self._publish_all(connection), self._publish_events(connection)]
            work += [connection.watch(), connection.resend_refused()]
            if self._intake:
                work.append(self._intake.answer(connection))
            await _until_first_ends(work)
        finally:
            listeners.remove(self._on_event)
        await connection.publish(STATUS, "offline", retain=True)  # a clean exit sends no will

    async def _publish_all(self, connection: Connection) -> None:
        if self._intake:
            await connection.subscribe(REQUESTS)
        await self._publish_state(connection)
        await connection.publish(STATUS, "online", retain=True)
        # Two tasks, so that the state stays current while orders have a backlog or are refused.
        await _until_first_ends(
            [self._publish_orders(connection), self._keep_publishing_state(connection)]
        )
        await self._publish_state(connection)

    async def _publish_orders(self, connection: Connection) -> None:
        while True:
            closing = self._closing.is_set()
            await self._orders.publish_changes(connection)
            await self._orders.publish_backlog(connection)
            if not self._orders.behind and closing and not self._events:
                return
            self._report_up(connection)
            await asyncio.sleep(ROUND_S / 10 if self._orders.behind or closing else ROUND_S)

    async def _keep_publishing_state(self, connection: Connection) -> None:
        began_s = time.monotonic()
        while True:
            await asyncio.sleep(ROUND_S)
            await self._publish_state(connection)
            if time.monotonic() - began_s >= ALARM_AFTER_S:
                self._report_up(connection)

    async def _publish_state(self, connection: Connection) -> None:
        for topic, data in retained_state(self._cell).items():
            if self._state.get(topic) != data:
                await connection.publish(topic, data, retain=True)
                self._state[topic] = data

    async def _publish_events(self, connection: Connection) -> None:
        while True:
            while self._events:
                event = self._events.popleft()
                await connection.publish(f"events/{event.kind}", event_payload(event))
            await asyncio.sleep(ROUND_S)

    def _report_up(self, connection: Connection) -> None:
        if self._down_since_s is not None:
            self._down_since_s = None
            log.info(
                "mqtt online", host=self._broker.host, port=self._broker.port, topic=self._root
            )
            self._cell.set_alarm(*ALARM, None)
            limits = connection.limits
            for feature, present in (("QoS 1", limits.qos), ("retained messages", limits.retains)):
                if not present:
                    log.warning("the mqtt broker lacks a feature", feature=feature)

    def _report_refusal(self, cause: str | None) -> None:
        self._cell.set_alarm(*REFUSAL_ALARM, cause and f"{self._broker}: {cause}", REFUSAL_REMEDY)

    def _report_down(self, error: Exception) -> None:
        cause = self._cause(error)
        if self._down_since_s is None:
            self._down_since_s = time.monotonic()
            log.warning("mqtt offline", cause=cause)
        if self._closing.is_set():
            log.warning("mqtt could not publish the stop", cause=cause)
        elif time.monotonic() - self._down_since_s >= ALARM_AFTER_S:
            self._cell.set_alarm(*ALARM, cause)

    def _cause(self, error: Exception) -> str:
        if isinstance(error, Denied):
            return f"{self._broker}: {error}"
        if isinstance(error, ShopfloorError):
            return str(error)
        return self._broker.explain(error)


async def _until_first_ends(work: list[Coroutine[None, None, None]]) -> None:
    async with in_background(*work, repeat_s=CANCEL_AGAIN_S) as tasks:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()


def _is_driven_edge(event: Event) -> bool:
    """Return whether a vehicle has driven one edge of a layout. These would crowd out the rest."""
    data = event.data
    return event.kind == "task" and (data["op"], data["args"], data["outcome"]) == _DRIVEN_EDGE
