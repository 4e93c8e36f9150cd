"""Keeping the link up beside the executive, which never waits for it."""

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
from shopfloor.mqtt.connection import STATUS, Connection, Denied, HangUps, connect
from shopfloor.mqtt.intake import REQUESTS, Intake
from shopfloor.mqtt.order_feed import OrderFeed
from shopfloor.mqtt.state import retained_state

EVENTS = ("job", "task", "alarm", "act")  # those of orders come from the journal
WAITING_EVENTS = 1000  # one more pushes out the oldest
ROUND_S = 0.1  # news is gathered for this long, so that a busy cell makes no more work
FIRST_RETRY_S, LAST_RETRY_S = 0.25, 5.0
ALARM_AFTER_S = 1.0
GOODBYE_S = 3.0  # from the stop on, since a large run needs part of that time for its last commit
SHORTEST_GOODBYE_S = 0.2
ALARM = "broker", "mqtt"
REFUSAL_ALARM = "broker", "mqtt messages"
REFUSAL_REMEDY = (
    "Change the broker's settings. The log names each refused message, and the cell runs on."
)

log = structlog.get_logger()


@asynccontextmanager
async def linked(cell: RunningCell, table: MqttTable, config_path: Path) -> AsyncIterator[None]:
    """The daemon's companion for a config with `[mqtt]`."""
    tree = table.topic or f"shopfloor/{topic_level(cell.model.name)}"
    async with AsyncExitStack() as stack:
        if cell.mode == "control":
            link = Link(cell, table, table.broker(config_path), tree)
            await stack.enter_async_context(link.running())
        elif private := await _private_broker(stack):
            await stack.enter_async_context(Link(cell, table, private, f"dry-run/{tree}").running())
        yield


async def _private_broker(stack: AsyncExitStack) -> Broker | None:
    """A dry run opens no configured address."""
    server = Mosquitto(Path(stack.enter_context(TemporaryDirectory(prefix="shopfloor-"))))
    stack.callback(server.stop)
    try:
        await asyncio.to_thread(server.start)
    except ShopfloorError as error:
        log.warning("this dry run has no mqtt link", cause=str(error))
        return None
    return Broker(server.host, server.port)


class Link:
    def __init__(self, cell: RunningCell, table: MqttTable, broker: Broker, tree: str) -> None:
        self._cell, self._broker, self._tree = cell, broker, tree
        self._orders = OrderFeed(cell.executive, table.retain_days)
        self._intake = Intake(cell) if table.take_orders else None
        self._events: deque[Event] = deque(maxlen=WAITING_EVENTS)
        self._state: dict[str, Any] = {}  # as the broker has it
        self._hang_ups: HangUps = {}
        self._leaving = asyncio.Event()
        self._stopped_at_s = math.inf
        self._down_since_s: float | None = time.monotonic()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self._cell.executive.history.keepers.append(self._orders.prunable)
        task, noting = asyncio.create_task(self._keep_up()), asyncio.create_task(self._note_stop())
        try:
            yield
        finally:
            self._leaving.set()
            if self._cell.started.is_set():
                left_s = min(GOODBYE_S, self._stopped_at_s + GOODBYE_S - time.monotonic())
                await asyncio.wait([task], timeout=max(left_s, SHORTEST_GOODBYE_S))
            await _cancel(task, noting)
            if self._intake:
                self._intake.close()

    async def _note_stop(self) -> None:
        await self._cell.executive.stopping.wait()
        self._stopped_at_s = time.monotonic()

    async def _keep_up(self) -> None:
        await self._cell.started.wait()
        pause_s = FIRST_RETRY_S
        while True:
            last_try = self._leaving.is_set()
            try:
                async with connect(
                    self._broker, self._tree, self._hear, self._hang_ups, self._report_refusal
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
                    await self._leaving.wait()
            pause_s = min(2 * pause_s, LAST_RETRY_S)

    def _hear(self, message: aiomqtt.Message) -> None:
        # The broker may remember a subscription from before `take_orders` was turned off.
        if self._intake:
            self._intake.hear(message)

    def _see(self, event: Event) -> None:
        self._orders.see(event)
        if event.kind in EVENTS:
            self._events.append(event)

    async def _serve(self, connection: Connection) -> None:
        listeners = self._cell.executive.history.listeners
        self._events.clear()
        self._state.clear()
        self._orders.start()
        listeners.append(self._see)
        try:
            work = [self._tell(connection), self._tell_events(connection)]
            work += [connection.watch(), connection.resend_refused()]
            if self._intake:
                work.append(self._intake.answer(connection))
            await _until_first_ends(work)
        finally:
            listeners.remove(self._see)
        await connection.publish(STATUS, "offline", retain=True)  # a clean exit sends no will

    async def _tell(self, connection: Connection) -> None:
        if self._intake:
            await connection.subscribe(REQUESTS)
        await self._tell_state(connection)
        await connection.publish(STATUS, "online", retain=True)
        # Apart, so that the state stays fresh while the orders have a backlog or are refused.
        await _until_first_ends([self._tell_orders(connection), self._keep_state(connection)])
        await self._tell_state(connection)

    async def _tell_orders(self, connection: Connection) -> None:
        while True:
            leaving = self._leaving.is_set()
            await self._orders.tell_news(connection)
            await self._orders.keep_house(connection)
            if not self._orders.behind and leaving and not self._events:
                return
            self._report_up(connection)
            await asyncio.sleep(ROUND_S / 10 if self._orders.behind or leaving else ROUND_S)

    async def _keep_state(self, connection: Connection) -> None:
        began_s = time.monotonic()
        while True:
            await asyncio.sleep(ROUND_S)
            await self._tell_state(connection)
            if time.monotonic() - began_s >= ALARM_AFTER_S:
                self._report_up(connection)

    async def _tell_state(self, connection: Connection) -> None:
        for topic, data in retained_state(self._cell).items():
            if self._state.get(topic) != data:
                await connection.publish(topic, data, retain=True)
                self._state[topic] = data

    async def _tell_events(self, connection: Connection) -> None:
        while True:
            while self._events:
                event = self._events.popleft()
                await connection.publish(f"events/{event.kind}", event_payload(event))
            await asyncio.sleep(ROUND_S)

    def _report_up(self, connection: Connection) -> None:
        if self._down_since_s is not None:
            self._down_since_s = None
            log.info(
                "mqtt online", host=self._broker.host, port=self._broker.port, topic=self._tree
            )
            self._cell.executive.alarms.set(*ALARM, None)
            limits = connection.limits
            for feature, present in (("QoS 1", limits.qos), ("retained messages", limits.retains)):
                if not present:
                    log.warning("the mqtt broker lacks a feature", feature=feature)

    def _report_refusal(self, cause: str | None) -> None:
        if not self._leaving.is_set():  # the journal has closed by then
            text = cause and f"{self._broker}: {cause}"
            self._cell.executive.alarms.set(*REFUSAL_ALARM, text, REFUSAL_REMEDY)

    def _report_down(self, error: Exception) -> None:
        cause = self._cause(error)
        if self._down_since_s is None:
            self._down_since_s = time.monotonic()
            log.warning("mqtt offline", cause=cause)
        if self._leaving.is_set():
            log.warning("mqtt could not be told of the stop", cause=cause)
        elif time.monotonic() - self._down_since_s >= ALARM_AFTER_S:
            self._cell.executive.alarms.set(*ALARM, cause)

    def _cause(self, error: Exception) -> str:
        if isinstance(error, Denied):
            return f"{self._broker}: {error}"
        if isinstance(error, ShopfloorError):
            return str(error)
        return self._broker.explain(error)


async def _until_first_ends(work: list[Coroutine[None, None, None]]) -> None:
    tasks = [asyncio.create_task(it) for it in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
    finally:
        await _cancel(*tasks)


async def _cancel(*tasks: asyncio.Task[None]) -> None:
    # On Python 3.11 a cancellation can be swallowed inside aiomqtt.
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=ROUND_S)
    await asyncio.gather(*tasks, return_exceptions=True)
