"""One connection to the broker, with what aiomqtt leaves out put in."""

import asyncio
import json
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from hashlib import sha256
from typing import Any

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from drivers.broker import Broker

PACKET_BYTES = 2**20  # the broker drops a larger one
SESSION_S = 86_400  # for which the broker keeps orders while we are away
STATUS = "status"


class Denied(Exception):
    """The broker answered, and said no."""


class Connection:
    """Topics are given below the cell's `tree`."""

    def __init__(self, client: aiomqtt.Client, tree: str) -> None:
        self._client, self._tree = client, tree
        self._refusal: str | None = None
        # aiomqtt takes any acknowledgement for a success, also "not authorized".
        paho = client._client
        acknowledged: Any = paho.on_publish

        def check(*given: Any) -> None:
            if given[3].is_failure:
                self._refusal = str(given[3])
            acknowledged(*given)

        paho.on_publish = check

    async def publish(
        self, topic: str, data: object, *, retain: bool = False, correlation: bytes | None = None
    ) -> None:
        """Returns once the broker has it. Text goes as it is, None as nothing, the rest as JSON."""
        payload = data if data is None or isinstance(data, str) else json.dumps(data)
        properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
        if correlation:
            properties.CorrelationData = correlation
        await self._client.publish(f"{self._tree}/{topic}", payload, 1, retain, properties)
        if self._refusal:
            raise Denied(f"it refuses a message under {self._tree}/ ({self._refusal})")

    async def subscribe(self, topic: str) -> None:
        options = SubscribeOptions(qos=1, retainHandling=SubscribeOptions.RETAIN_DO_NOT_SEND)
        codes: Any = await self._client.subscribe(f"{self._tree}/{topic}", options=options)
        if codes[0].is_failure:
            raise Denied(f"it refuses a subscription to {self._tree}/{topic} ({codes[0]})")

    async def watch(self) -> None:
        """Raises when the connection is lost."""
        await anext(self._client.messages)


@asynccontextmanager
async def connect(
    broker: Broker, tree: str, hear: Callable[[aiomqtt.Message], None]
) -> AsyncIterator[Connection]:
    """Leaving by an exception cuts the connection, so that the broker sends the will."""

    class Forward(asyncio.Queue[aiomqtt.Message]):
        """The broker has been told that a message arrived, so it must outlast the connection."""

        def put_nowait(self, item: aiomqtt.Message) -> None:
            hear(item)

    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.MaximumPacketSize, properties.SessionExpiryInterval = PACKET_BYTES, SESSION_S
    client = broker.client(
        identifier=f"shopfloor{sha256(tree.encode()).hexdigest()[:14]}",
        clean_start=False,
        properties=properties,
        will=aiomqtt.Will(f"{tree}/{STATUS}", "offline", qos=1, retain=True),
        queue_type=Forward,
    )
    # Nobody else may look at how the connection ended, and asyncio would then print that.
    client._disconnected.add_done_callback(lambda ended: ended.cancelled() or ended.exception())
    try:
        await client.__aenter__()
        yield Connection(client, tree)
        await client.__aexit__(None, None, None)
    finally:
        _cut(client)


def _cut(client: aiomqtt.Client) -> None:
    """aiomqtt would wait for a stalled broker, and leaves a half-made connection open."""
    if isinstance(link := client._client.socket(), socket.socket):
        with suppress(OSError):
            socket.socket.shutdown(link, socket.SHUT_RDWR)  # below TLS; paho then closes it
