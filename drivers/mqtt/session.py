"""One connection to a broker that several devices share."""

import asyncio
import contextlib
from collections.abc import Callable

from controller.live.device import LinkError
from drivers.mqtt.broker import CONNECT_S, NO_ANSWER, Broker
from drivers.mqtt.client import Client

RETRY_S = 0.25


class Session:
    """The one connection to a broker, made by the first request and kept up until `close`."""

    def __init__(self, broker: Broker, max_packet_bytes: int) -> None:
        self.broker, self._max_packet_bytes = broker, max_packet_bytes
        # By topic; all are added before the first request. Each gets a message, and whether the
        # broker had retained it.
        self.listeners: dict[str, Callable[[bytes, bool], None]] = {}
        self.connections = 0  # that were made so far
        self._client: Client | None = None
        self._cause = f"{broker}: {NO_ANSWER}"
        self._tried = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    async def connected(self) -> Client:
        """Return the client, after the first try to connect. Raise `LinkError` if there is none."""
        self._task = self._task or asyncio.create_task(self._keep_connected())
        if not self._tried.is_set():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(CONNECT_S):
                    await self._tried.wait()
        if self._client is None:
            raise LinkError(self._cause)
        return self._client

    def publish_now(self, topic: str, payload: bytes) -> None:
        """Send a message at most once. Without a connection, the message is lost."""
        if self._client:
            self._client.send_once(topic, payload)

    async def _keep_connected(self) -> None:
        # On Python 3.11 a cancellation can be swallowed inside aiomqtt.
        while self._task is asyncio.current_task():
            try:
                async with self.broker.client(self._max_packet_bytes) as client:
                    await self._listen(client)
            except Exception as error:
                self._cause = self.broker.explain(error)
            self._tried.set()
            await asyncio.sleep(RETRY_S)

    async def _listen(self, client: Client) -> None:
        await client.subscribe([(topic, 0) for topic in self.listeners])
        if self._task is not asyncio.current_task():
            return
        self._client = client
        self.connections += 1
        self._tried.set()
        try:
            async for message in client.messages:
                if listener := self.listeners.get(message.topic.value):
                    listener(message.payload, message.retain)
        finally:
            self._client = None

    async def close(self) -> None:
        """End the connection. A later request makes a new one."""
        task, self._task = self._task, None
        if task:
            task.cancel()
            await asyncio.wait([task])
            self._tried.clear()
